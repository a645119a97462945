"""The default tolerance of an equality, which follows the size of its terms."""

from types import ModuleType
from typing import Any

import numpy as np

from evojax_opt.core import box

# That of the competitions, for terms of size 1 or more.
USUAL_TOLERANCE = 1e-4
# Large terms need this share of their size to be left for round-off.
_FINEST = 1e-11
# A smaller constant term, as a share of the others, is round-off.
_NO_CONSTANT = 1e-9
_POINTS = 4


def measuring_points(lower: Any, upper: Any, integrality: Any, xp: ModuleType = np) -> Any:
    """The point of the box that is nearest to 0, and then some varied ones."""
    low, high = box.usual(lower, upper, xp)
    shares = np.random.default_rng([2, 0x0D00_12]).uniform(size=(_POINTS, len(lower)))
    points = xp.vstack([xp.clip(0, lower, upper), low + shares * (high - low)])
    return xp.where(integrality, xp.round(points), points)


def default_tolerances(points: Any, h: Any, xp: ModuleType = np) -> Any:
    """For each equality, from a row of values at each of the `measuring_points`.

    It is 1e-4 of the equality's scale, rounded up to a power of ten, and at most 1e-4. The scale is
    its largest size in the box, unless its constant term is smaller: the other terms need be no
    larger than that at the answer, however wide the box is.
    """
    sizes = xp.where(xp.isfinite(h), xp.abs(h), 0)
    largest = sizes.max(axis=0)
    largest = xp.where(largest > 0, largest, 1)
    # Away from 0, the terms are large even where they cancel.
    reach = xp.abs(points).max(axis=0)
    offset = (xp.abs(points[0]) / xp.where(reach > 0, reach, 1)).max()
    constant = xp.minimum(sizes[0] + offset * largest, largest)
    has_constant = constant > _NO_CONSTANT * xp.minimum(largest, 1)
    scale = xp.where(has_constant, constant, xp.minimum(largest, 1))
    tolerance = xp.maximum(USUAL_TOLERANCE * xp.minimum(scale, 1), _FINEST * scale)
    digits = xp.floor(1e-3 - xp.log10(tolerance))
    return 1 / 10.0**digits


def in_short(tolerances: np.ndarray) -> float | np.ndarray:
    """One number, if they are all the same."""
    distinct = np.unique(tolerances)
    return tolerances if len(distinct) > 1 else float(next(iter(distinct), USUAL_TOLERANCE))
