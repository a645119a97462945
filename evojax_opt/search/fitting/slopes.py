"""The Jacobian of a fit: of g, h and the residuals, in the real variables that can move."""

import numpy as np

from evojax_opt.core import box
from evojax_opt.search.state import Request, Search, Stage

# Five points on a line give a slope, and by the nearest three its error.
_AROUND, _BESIDE = np.array([-1, 1, -2, 2]), np.array([1, 2, 3, 4])
POINTS_A_SLOPE, USUAL_TRIES = len(_AROUND), 5
# The first step, as a share of a variable's size. It is long enough for residuals in float32.
_STEP = 1e-4
# A slope is good if its error is this share of it, and says nothing of the right step past this.
_GOOD, _USELESS = 1e-6, 0.05
# Other steps to try. A narrow peak spoils a long one, and a solver's tolerance a short one.
_SHORTER, _LONGER = 100.0 ** -np.arange(1, 5), 100.0 ** np.arange(1, 3)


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


def steps_at(search: Search, x: np.ndarray) -> np.ndarray:
    """For differences. They are a guess until `with_errors` has tried others."""
    assert search.fit is not None
    steps = _STEP * search.fit.step_factors * typical_sizes(search, x)
    return np.maximum(steps, _shortest(x[free_variables(search)]))  # type: ignore[no-any-return]


def _shortest(x: np.ndarray) -> np.ndarray:
    return 16 * np.spacing(np.abs(x))  # type: ignore[no-any-return]


def with_errors(
    search: Search, x: np.ndarray, row: np.ndarray, until: int
) -> Stage[tuple[np.ndarray, np.ndarray] | None]:
    """The Jacobian by the best of several steps, and its error. None if it cannot be had."""
    assert search.fit is not None
    if (matrix := exact(search, x)) is not None:
        return matrix, np.zeros_like(matrix)
    free, first = free_variables(search), steps_at(search, x)
    rooms = np.array([x - search.space.lower, search.space.upper - x])[:, free]
    slopes, errors = np.zeros((2, len(row) - 1, len(free)))
    shares, chosen = np.full(len(free), np.inf), np.ones(len(free))
    is_level, has_failed = np.zeros((2, len(free)), bool)
    for factor in (1, *_SHORTER, *_LONGER):
        is_next = np.isclose(np.abs(np.log10(factor / chosen)), 2) | (shares > _USELESS)
        is_possible = factor >= 1 or ~is_level & (factor * first >= _shortest(x[free]))
        if not len(wanted := np.flatnonzero(is_next & is_possible & (shares > _GOOD))):
            continue
        if POINTS_A_SLOPE * len(wanted) > until - search.spent:
            if (shares[wanted] > _USELESS).any():
                return None
            break
        offsets = _offsets(x[free[wanted]], factor * first[wanted], rooms[:, wanted])
        changes = yield from _changes(search, x, row, free[wanted], offsets)
        failed = ~np.isfinite(changes).all(axis=2)
        # Where the model fails on one side only, the other must do.
        sides = np.array([(failed & (way * offsets > 0)).any(axis=1) for way in (-1, 1)])
        rooms[:, wanted] = np.where(
            sides & ~sides[::-1] & (rooms[::-1, wanted] > 0), 0, rooms[:, wanted]
        )
        has_failed[wanted] |= failed.any(axis=1)
        is_level[wanted] = (changes == 0).all(axis=(1, 2))
        with np.errstate(all="ignore"):
            slope, rough = (_slope(offsets[:, :n], changes[:, :n]) for n in (4, 2))
            # The last term is the round-off that equal values would hide.
            error = np.abs(slope - rough) + search.eps * np.abs(row[1:, None] / offsets[:, 0])
            share = np.linalg.norm(error, axis=0) / np.linalg.norm(slope, axis=0)
        kept = wanted[better := share < shares[wanted]]
        slopes[:, kept], errors[:, kept] = slope[:, better], error[:, better]
        shares[kept], chosen[kept] = share[better], factor
    search.fit.step_factors = search.fit.step_factors * np.where(shares > _USELESS, 1, chosen)
    return None if (has_failed & (shares > _USELESS)).any() else (slopes, errors)


def _offsets(x: np.ndarray, steps: np.ndarray, rooms: np.ndarray) -> np.ndarray:
    """For each variable, to both sides if there is room; and as they are after rounding."""
    steps = np.minimum(steps, rooms.max(axis=0) / 4.5)[:, None]
    beside = np.where(rooms[1] > rooms[0], 1, -1)[:, None] * _BESIDE
    places = np.where(rooms.min(axis=0)[:, None] > 2 * steps, _AROUND, beside)
    return (x[:, None] + places * steps) - x[:, None]  # type: ignore[no-any-return]


def _changes(
    search: Search, x: np.ndarray, row: np.ndarray, moved: np.ndarray, offsets: np.ndarray
) -> Stage[np.ndarray]:
    points = np.tile(x, (*offsets.shape, 1))
    points[np.arange(len(moved)), :, moved] += offsets
    rows = yield Request(points.reshape(-1, len(x)), competes=False, has_residuals=True)
    return (rows - row)[:, 1:].reshape(*offsets.shape, -1)  # type: ignore[no-any-return]


def _slope(offsets: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Of the polynomial through the changes, at no offset: by Lagrange's weights."""
    others = offsets[:, None, :] / (offsets[:, None, :] - offsets[:, :, None])
    weights = np.where(np.eye(offsets.shape[1], dtype=bool), 1, others).prod(axis=2) / offsets
    return np.einsum("vp,vpr->rv", weights, changes)  # type: ignore[no-any-return]
