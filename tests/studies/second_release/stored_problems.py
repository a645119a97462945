"""The problems of the store beside this file, which 985f7b1 wrote. Neither may be changed."""

import math

import jax
import jax.numpy as jnp
import numpy as np

import evojax_opt as eo

TIMES = np.linspace(0, 1, 9)


def misfit(x):
    decayed = jax.lax.scan(lambda y, _: (y * 0.9 + x[1], y), x[0], length=9)[1]
    return jnp.sum((decayed - 1.5 * TIMES) ** 2) + 0.25 * jax.nn.relu(x[0])


fit = eo.Problem(misfit, [-2, -2], [2, 2], name="fit")
ring = eo.Problem(
    lambda x: x[0] + x[1], [-2, -2], [2, 2], equalities=lambda x: x @ x - 2.0, name="ring"
)
plain = eo.Problem(lambda x: math.hypot(x[0] - 1, x[1]), [-2, -2], [2, 2], name="plain")
