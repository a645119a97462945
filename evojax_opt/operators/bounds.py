"""Bound repair: `(key, x, parent, lower, upper) -> x` inside the box."""

from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.core.catalog import Catalog
from evojax_opt.kernels import draws
from evojax_opt.kernels.barriers import materialised
from evojax_opt.kernels.forms import LONE_RUN

__all__ = ["RepairChoice", "clip", "midpoint", "reflect", "resample"]

REPAIRS = Catalog("bound repair")
RepairChoice = Annotated[Any, REPAIRS]
"""The type of an option that takes a repair, by its name or as a function."""


@REPAIRS.register("midpoint")
def midpoint(key: Array, x: Array, parent: Array, lower: Array, upper: Array) -> Array:
    """Go half way from the parent to the bound that was crossed."""
    below = x < lower
    return jnp.where(below | (x > upper), 0.5 * parent + 0.5 * jnp.where(below, lower, upper), x)


@REPAIRS.register("clip")
def clip(key: Array, x: Array, parent: Array, lower: Array, upper: Array) -> Array:
    """Stop at the bound."""
    return jnp.clip(x, lower, upper)


@REPAIRS.register("reflect")
def reflect(key: Array, x: Array, parent: Array, lower: Array, upper: Array) -> Array:
    """Bounce off the bound once, and stop at the far one."""
    bounced = jnp.where(x < lower, 2 * lower - x, jnp.where(x > upper, 2 * upper - x, x))
    return jnp.clip(bounced, lower, upper)


@REPAIRS.register("resample")
def resample(key: Array, x: Array, parent: Array, lower: Array, upper: Array) -> Array:
    """Draw the gene anew, as SciPy and pygmo do."""
    x = materialised(jnp.asarray(x, float)) if LONE_RUN.value else x
    outside = (x < lower) | (x > upper)

    def redrawn() -> Array:
        fresh = draws.uniform_between(key, lower, upper, x.shape)
        return jnp.where((x < lower) | (x > upper), fresh, x)

    # Soon no gene leaves the box, and the draws are most of the work.
    return lax.cond(outside.any(), redrawn, lambda: x) if LONE_RUN.value else redrawn()
