"""Random members and rates, one for each of the `rows` that are being made.

`size` may change from one generation to the next. A member comes as a vector of indices. A rate
comes as a column, so it multiplies rows of variables as it stands.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.kernels import angles, draws
from evojax_opt.kernels.arrays import take
from evojax_opt.kernels.barriers import materialised

__all__ = ["by_rank", "cauchy", "distinct", "index", "normal", "p_best", "uniform"]


def index(key: Array, rows: Array, size: Any, avoid: Sequence[Array] = ()) -> Array:
    """Uniform under `size`, but none of the indices in `avoid`, while any other is left."""
    size = jnp.int32(size)
    ascending: list[Array] = []
    for taken in avoid:
        for place, earlier in enumerate(ascending):
            taken = jnp.where(taken == earlier, size, taken)
            ascending[place], taken = jnp.minimum(earlier, taken), jnp.maximum(earlier, taken)
        ascending.append(taken)
    left = size - sum((taken < size).astype(np.int32) for taken in ascending)
    drawn = draws.scaled(draws.bits(key, rows.shape), jnp.maximum(left, 1))
    for taken in ascending:
        drawn += drawn >= taken
    return materialised(jnp.minimum(drawn, size - 1))


def distinct(key: Array, rows: Array, *sizes: Any) -> list[Array]:
    """An index under each size. They differ from each other and from the row."""
    drawn = [rows]
    for each, size in zip(draws.split(key, len(sizes)), sizes, strict=True):
        drawn.append(index(each, rows, size, drawn))
    return drawn[1:]


def p_best(key: Array, rows: Array, best_first: Array, count: Any, avoid: Any = False) -> Array:
    """One of the `count` best members: p times the size, rounded, and at least 2.

    Args:
        best_first: as `Members.best_first` or `Members.shrunk` gives it.
        count: one number, or one for each row.
        avoid: where true, never the row itself.
    """
    count = jnp.maximum(jnp.round(count), 2).astype(np.int32)
    count = count.reshape(-1) if count.ndim else count
    first_key, second_key = draws.split(key)
    rank = index(first_key, rows, count)
    if avoid is not False:
        again = index(second_key, rows, count, [rank])
        rank = jnp.where(avoid & (take(best_first, rank) == rows), again, rank)
    return materialised(take(best_first, rank))


def by_rank(key: Array, rows: Array, best_first: Array, size: Any, pressure: Any) -> Array:
    """A member, where rank r (from 0) has the weight exp(-pressure r / size)."""
    pressure = jnp.maximum(jnp.asarray(pressure, np.float32), 1e-2)
    share = -jnp.log(1 + draws.coarse_uniform(key, rows.shape) * jnp.expm1(-pressure)) / pressure
    rank = jnp.clip((share * size).astype(np.int32), 0, size - 1)
    return materialised(take(best_first, materialised(rank)))


def uniform(key: Array, rows: Array, low: Any = 0, high: Any = 1) -> Array:
    """A rate drawn evenly between `low` and `high`."""
    return materialised(low + (high - low) * draws.uniform(key, (len(rows), 1)))


def normal(key: Array, rows: Array, mean: Any, deviation: Any) -> Array:
    """A normal rate, clipped to [0, 1]."""
    return materialised(jnp.clip(mean + deviation * draws.normal(key, (len(rows), 1)), 0, 1))


def cauchy(key: Array, rows: Array, location: Any, scale: Any) -> Array:
    """A Cauchy rate, drawn again until it is positive, and at most 1."""
    lowest = angles.arctangent(jnp.asarray(-location / scale, np.float32))
    share = draws.coarse_uniform(key, (len(rows), 1))
    angle = lowest + (0.9999 * math.pi / 2 - lowest) * share
    return materialised(jnp.clip(location + scale * angles.tangent(angle).astype(float), 1e-6, 1))
