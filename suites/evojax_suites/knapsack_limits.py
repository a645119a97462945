"""A knapsack's constraints, in arithmetic that no order of summation can change.

The repair adds weights one by one, and the inequalities add them as the compiler likes. They agree
on what fits because every sum up to the capacity is exact, and every larger one stays larger.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

_MOST_DECIMALS = 9
# Keeps every step far above the numbers that float32 flushes to zero.
_FINEST_STEP = 2.0**-80


def as_whole_numbers(numbers: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Short decimals times the least power of ten that makes them whole, and that power."""
    for decimals in range(_MOST_DECIMALS + 1):
        scale = 10.0**decimals
        whole = np.round(numbers * scale)
        if whole.sum() < 2**53 and (whole / scale == numbers).all():
            return whole, scale
    return None


class Grid(NamedTuple):
    """Weights [constraint, item] and capacities, as multiples of each capacity's last bit."""

    weights: np.ndarray
    capacities: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, capacities: np.ndarray, bits: int) -> "Grid":
        """Whatever must be rounded is rounded so that no overweight selection fits."""
        last_bit = np.ldexp(1.0, np.frexp(capacities)[1] - bits)
        step = np.maximum(np.where(capacities > 0, last_bit, 0), _FINEST_STEP)
        room = np.floor(capacities / step) * step
        loads = np.ceil(weights / step[:, None]) * step[:, None]
        # An item that fits alone still does, by taking all the room.
        fits = (weights <= capacities[:, None]) & (room[:, None] > 0)
        return cls(np.where(fits, np.minimum(loads, room[:, None]), loads), room)


class Limits(NamedTuple):
    """The constraints for each precision, each multiplied by its entry in `scales`."""

    single: Grid
    double: Grid
    scales: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, capacities: np.ndarray) -> "Limits":
        rows = np.column_stack([weights, capacities])
        scaled, scales = zip(*(as_whole_numbers(row) or (row, 1.0) for row in rows), strict=True)
        rows = np.array(scaled)
        single, double = (Grid.of(rows[:, :-1], rows[:, -1], bits) for bits in (24, 53))
        return cls(single, double, np.array(scales))

    def in_use(self) -> Grid:
        return self.double if jnp.result_type(float) == np.float64 else self.single


def overweight(limits: Limits, x: Array) -> Array:
    """W x - b."""
    weights, capacities = limits.in_use()
    # Not a matrix product, which a GPU may compute with fewer bits.
    return (jnp.sum(jnp.asarray(x, float) * weights, axis=-1) - capacities) / limits.scales
