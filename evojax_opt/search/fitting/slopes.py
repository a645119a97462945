"""The Jacobian of a fit: of g, h and the residuals, in the real variables that can move."""

import numpy as np

from evojax_opt.core import box
from evojax_opt.search.state import Request, Search, Stage

# Five points on a line give a slope, and by the nearest three its error.
_AROUND, _BESIDE = np.array([-1, 1, -2, 2]), np.array([1, 2, 3, 4])
POINTS_A_SLOPE, MOST_STEPS = len(_AROUND), 3
# A column whose error is a larger share of it is measured again with another step.
_GOOD = 1e-6


def free_variables(search: Search) -> np.ndarray:
    is_free = (search.space.lower < search.space.upper) & ~search.space.integrality
    for field in () if search.space.space is None else search.space.space.fields:
        is_free[field.place] &= not field.is_whole
    return np.flatnonzero(is_free)


def source(search: Search) -> str:
    assert search.fit is not None
    if search.fit.derivatives is None:
        return "finite differences"
    return "autodiff" if search.fit.is_by_autodiff else "your jac"


def typical_sizes(search: Search, x: np.ndarray) -> np.ndarray:
    """Of the free variables. One that is near 0 takes its size from its range, or its start."""
    space = search.space
    assert search.origin is not None
    is_open = box.are_open(space.lower, space.upper)
    ranges = np.where(is_open, np.abs(search.origin), space.upper - space.lower)
    sizes = np.maximum(np.abs(x), np.where(ranges > 0, np.minimum(ranges, 1), 1) / 100)
    return np.minimum(sizes, space.upper - space.lower)[free_variables(search)]  # type: ignore[no-any-return]


def exact(search: Search, x: np.ndarray) -> np.ndarray | None:
    """By autodiff or the user's `jac`, if there is either and it gives numbers here."""
    assert search.fit is not None
    if search.fit.derivatives is None:
        return None
    matrix = search.fit.derivatives.jacobian(x)
    search.account.jacobians += 1
    matrix = (matrix.toarray() if hasattr(matrix, "toarray") else matrix)[
        1:, free_variables(search)
    ]
    return matrix if np.isfinite(matrix).all() else None


def with_errors(
    search: Search, x: np.ndarray, row: np.ndarray
) -> Stage[tuple[np.ndarray, np.ndarray] | None]:
    """The Jacobian and an estimate of its error. None if the budget does not reach."""
    if (matrix := exact(search, x)) is not None:
        return matrix, np.zeros_like(matrix)
    free = free_variables(search)
    first = search.eps**0.25 * typical_sizes(search, x)
    slopes, errors = np.zeros((2, len(row) - 1, len(free)))
    shares, wanted = np.full(len(free), np.inf), np.arange(len(free))
    # A solver's tolerance spoils a short step, and a narrow peak a long one.
    for factor in (1, 1e-2, 1e2):
        if POINTS_A_SLOPE * len(wanted) > search.budget - search.spent:
            return None if factor == 1 else (slopes, errors)
        slope, error = yield from _measured(search, x, row, free[wanted], factor * first[wanted])
        with np.errstate(all="ignore"):
            share = np.linalg.norm(error, axis=0) / np.linalg.norm(slope, axis=0)
        better = share < shares[wanted]
        slopes[:, wanted[better]], errors[:, wanted[better]] = slope[:, better], error[:, better]
        shares[wanted[better]] = share[better]
        if not len(wanted := np.flatnonzero(shares > _GOOD)):
            break
    return slopes, errors


def _measured(
    search: Search, x: np.ndarray, row: np.ndarray, moved: np.ndarray, steps: np.ndarray
) -> Stage[tuple[np.ndarray, np.ndarray]]:
    below, above = (x - search.space.lower)[moved], (search.space.upper - x)[moved]
    steps = np.minimum(steps, np.maximum(below, above) / 4.5)
    is_inside = (np.minimum(below, above) >= 2 * steps)[:, None]
    places = np.where(is_inside, _AROUND, np.where(above > below, 1, -1)[:, None] * _BESIDE)
    points = np.tile(x, (*places.shape, 1))
    points[np.arange(len(moved)), :, moved] += places * steps[:, None]
    rows = yield Request(points.reshape(-1, len(x)), competes=False, has_residuals=True)
    with np.errstate(all="ignore"):
        changes = (rows - row)[:, 1:].reshape(*places.shape, -1) / steps[:, None, None]

        def slope(count: int) -> np.ndarray:
            powers = places[:, :count, None] ** np.arange(1.0, count + 1)
            return np.einsum("vp,vpr->rv", np.linalg.inv(powers)[:, 0], changes[:, :count])  # type: ignore[no-any-return]

        # The second term is the round-off that equal values would hide.
        return slope(4), slope(4) - slope(2) + search.eps * np.abs(row[1:, None]) / steps
