"""Forward differences that a stage asks for, where no better derivatives can be had."""

from typing import Any

import numpy as np

from evojax_opt.search.state import Request, Search, Stage

_CHUNK = 64


def jacobian(search: Search, x: np.ndarray, row: np.ndarray, free: np.ndarray) -> Stage[Any]:
    """Of f, g and h in some variables, as a sparse matrix. What is not finite counts as 0."""
    from scipy import sparse

    space, columns = search.space, []
    width = space.upper / 2 - space.lower / 2
    steps = search.eps**0.5 * np.maximum(np.abs(x), 0.2 * np.minimum(width, 0.5))
    probes = np.clip(np.where(x + steps <= space.upper, x + steps, x - steps), space.lower, None)
    for first in range(0, len(free), _CHUNK):
        moved = free[first : first + _CHUNK]
        points = np.where(np.arange(len(x)) == moved[:, None], probes, x)
        rows = yield Request(points, competes=False)
        with np.errstate(all="ignore"):
            changes = (rows - row) / (probes - x)[moved, None]
        columns.append(sparse.csr_array(np.nan_to_num(changes, posinf=0, neginf=0)))
    return sparse.vstack(columns).T.tocsr()


def without_nans(
    search: Search, x: np.ndarray, row: np.ndarray, given: np.ndarray, limit: int
) -> Stage[np.ndarray]:
    """A Jacobian whose NaNs are replaced by differences, since a descent would take them for 0."""
    is_wanted = np.isnan(given) & np.isfinite(row)[:, None]
    space = search.space
    free = np.flatnonzero(is_wanted.any(axis=0) & (space.lower < space.upper) & ~space.integrality)
    if not 0 < len(free) <= limit - search.spent:
        return given
    found, mended = (yield from jacobian(search, x, row, free)), np.array(given)
    mended[:, free] = np.where(is_wanted[:, free], found.toarray(), given[:, free])
    return mended
