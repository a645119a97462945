"""Newton steps onto the equalities, for a point that a descent left just beside them."""

from typing import Any

import numpy as np

from evojax_opt.search.outcome import split
from evojax_opt.search.searches import Search

_CHUNK, _MOST_STEPS, _MOST_JACOBIANS = 64, 12, 3


def differences(search: Search, x: np.ndarray, row: np.ndarray, free: np.ndarray) -> Any:
    """Forward differences of f, g and h in some variables, as a sparse matrix."""
    from scipy import sparse

    space, columns = search.task.space, []
    width = space.upper / 2 - space.lower / 2
    steps = search.eps**0.5 * np.maximum(np.abs(x), 0.2 * np.minimum(width, 0.5))
    probes = np.clip(np.where(x + steps <= space.upper, x + steps, x - steps), space.lower, None)
    for first in range(0, len(free), _CHUNK):
        moved = free[first : first + _CHUNK]
        rows = search.rows_at(np.where(np.arange(len(x)) == moved[:, None], probes, x))
        with np.errstate(all="ignore"):
            changes = (rows - row) / (probes - x)[moved, None]
        columns.append(sparse.csr_array(np.nan_to_num(changes, posinf=0, neginf=0)))
    return sparse.vstack(columns).T.tocsr()


def project(search: Search, until: int) -> None:
    """Move the search's point while that lowers its violation and `evals` stays under `until`."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    space, inequalities = search.task.space, search.task.layout.counts[0]
    is_equality = np.arange(len(search.row)) > inequalities

    def violation(row: np.ndarray) -> float:
        return float(split(row, inequalities, search.tolerance).violation)

    for _ in range(_MOST_JACOBIANS):
        inside = (space.lower < search.x) & (search.x < space.upper)
        free = np.flatnonzero(inside & ~space.integrality)
        affordable = search.evals + len(free) + _MOST_STEPS <= until
        if not (free.size and affordable and violation(search.row) > 0):
            return
        # An inequality that is as near as the equalities are far could break on the way.
        gap = np.abs(search.row[is_equality]).max()
        wanted = np.flatnonzero(is_equality | (search.row > -gap))
        wanted = wanted[wanted > 0]
        slopes = differences(search, search.x, search.row, free)[wanted]
        normal = slopes @ slopes.T
        sizes = normal.diagonal()
        solver = splu((normal + sparse.diags_array(np.where(sizes > 0, 1e-13 * sizes, 1))).tocsc())
        aim = np.where(is_equality, 0, -np.abs(search.row) - 1e-12)[wanted]
        for _ in range(_MOST_STEPS):
            x = search.x.copy()
            x[free] -= np.nan_to_num(slopes.T @ solver.solve(search.row[wanted] - aim))
            x = np.clip(x, space.lower, space.upper)
            [row] = search.rows_at(x[None])
            if not violation(row) < violation(search.row) or np.isnan(row[0]):
                break
            search.x, search.row = x, row
