"""A cheap and an expensive objective, each written once for JAX and for NumPy."""

import functools
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np

from evojax_opt.core.problem import Problem

_ROWS = 20_000


def _rastrigin(x: Any, xp: ModuleType) -> Any:
    return xp.sum(x * x + 20 * xp.sin(np.pi * x) ** 2)


@functools.cache
def _data() -> tuple[np.ndarray, np.ndarray]:
    inputs = np.random.default_rng(0).normal(size=(_ROWS, 4))
    return inputs, np.sin(inputs.sum(axis=1))


def _network(weights: Any, xp: ModuleType) -> Any:
    inputs, targets = _data()
    hidden = xp.tanh(xp.matmul(inputs, weights[:32].reshape(4, 8)))
    return xp.mean((hidden @ weights[32:] - targets) ** 2)


def problem_of(objective: str) -> Problem:
    """Rastrigin's function of 30 variables, or the squared error of a network of 40 weights."""
    if objective == "cheap":
        return Problem(functools.partial(_rastrigin, xp=jnp), np.full(30, -5.12), 5.12)
    return Problem(functools.partial(_network, xp=jnp), np.full(40, -2), 2)


def has_true_values(objective: str, x: np.ndarray, f: np.ndarray) -> bool:
    """Whether NumPy, in float64, gives these values at these points."""
    function, slack = _rastrigin if objective == "cheap" else _network, np.finfo(f.dtype).eps ** 0.6
    return np.allclose(f, [function(point, np) for point in x.astype(float)], slack, slack)
