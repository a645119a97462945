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
# Sizes that differ by more than this factor say nothing of that at the answer.
_ALIKE = 1e4
_POINTS = 4


def _logarithmic(problem: Any) -> Any:
    return problem.space is not None and problem.space.flags(lambda f: f.log_bounds is not None)


def measuring_points(problem: Any, xp: ModuleType = np) -> Any:
    """The point of the box whose variables are nearest to 0, and then some varied ones."""
    lower, upper = problem.lower, problem.upper
    low, high = box.usual(lower, upper, xp)
    shares = np.random.default_rng([2, 0x0D00_12]).uniform(size=(_POINTS, len(lower)))
    nearest = xp.where(_logarithmic(problem), low, xp.clip(0, lower, upper))
    points = xp.vstack([nearest, low + shares * (high - low)])
    return xp.where(problem.integrality, xp.round(points), points)


def magnitudes(problem: Any, points: Any, xp: ModuleType = np) -> Any:
    """The sizes of the user's own variables at some points."""
    is_log = _logarithmic(problem)
    return xp.where(is_log, xp.exp(xp.where(is_log, points, 0)), xp.abs(points))


def default_tolerances(problem: Any, points: Any, h: Any, xp: ModuleType = np) -> Any:
    """For each equality, from a row of values at each of the `measuring_points`.

    It is 1e-4 of the equality's scale, rounded up to a power of ten, and at most 1e-4. The scale is
    its largest size in the box, unless its constant term is smaller: the other terms need be no
    larger than that at the answer, however wide the box is. Only an equality that is large at every
    point, and about equally so, gets more room for round-off.
    """
    sizes, variables = xp.where(xp.isfinite(h), xp.abs(h), 0), magnitudes(problem, points, xp)
    largest, smallest = sizes.max(axis=0), sizes.min(axis=0)
    largest = xp.where(largest > 0, largest, 1)
    # Away from 0, the terms are large even where they cancel.
    reach = variables.max(axis=0)
    terms = (variables[0] / xp.where(reach > 0, reach, 1)).max() * xp.median(sizes, axis=0)
    constant = xp.minimum(sizes[0] + terms, largest)
    others = xp.min(sizes[1:], axis=0, initial=1)
    stands_out = (sizes[0] > 2 * terms) & (sizes[0] > _NO_CONSTANT * others)
    has_constant = stands_out | (constant > _NO_CONSTANT * xp.minimum(largest, 1))
    scale = xp.minimum(xp.where(has_constant, constant, largest), 1)
    round_off = xp.where(largest <= _ALIKE * smallest, _FINEST * smallest, 0)
    digits = xp.floor(1e-3 - xp.log10(xp.maximum(USUAL_TOLERANCE * scale, round_off)))
    return 1 / 10.0**digits


def in_short(tolerances: np.ndarray) -> float | np.ndarray:
    """One number, if they are all the same."""
    distinct = np.unique(tolerances)
    return tolerances if len(distinct) > 1 else float(next(iter(distinct), USUAL_TOLERANCE))
