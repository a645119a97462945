"""Newton steps onto the equalities, for a point that a descent left just beside them."""

import numpy as np

from evojax_opt.search import differences
from evojax_opt.search.state import Request, Search, Stage

_MOST_STEPS, _MOST_JACOBIANS = 12, 3


def project(search: Search, x: np.ndarray, row: np.ndarray, until: int) -> Stage[None]:
    """Move a point while that lowers its violation and the count stays under `until`."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    space, account = search.space, search.account
    is_equality = np.arange(len(row)) > account.inequalities

    def violation(row: np.ndarray) -> float:
        return float(account.values_of(row).violation)

    for _ in range(_MOST_JACOBIANS):
        free = np.flatnonzero((space.lower < x) & (x < space.upper) & ~space.integrality)
        affordable = search.spent + len(free) + _MOST_STEPS <= until
        if not (free.size and affordable and violation(row) > 0):
            return
        # An inequality that is as near as the equalities are far could break on the way.
        gap = np.abs(row[is_equality]).max()
        wanted = np.flatnonzero(is_equality | (row > -gap))
        wanted = wanted[wanted > 0]
        jacobian = (yield from differences.jacobian(search, x, row, free))[wanted]
        normal = jacobian @ jacobian.T
        sizes = normal.diagonal()
        solver = splu((normal + sparse.diags_array(np.where(sizes > 0, 1e-13 * sizes, 1))).tocsc())
        aim = np.where(is_equality, 0, -np.abs(row) - 1e-12)[wanted]
        for _ in range(_MOST_STEPS):
            moved = x.copy()
            moved[free] -= np.nan_to_num(jacobian.T @ solver.solve(row[wanted] - aim))
            moved = np.clip(moved, space.lower, space.upper)
            [found] = yield Request(moved[None])
            if not violation(found) < violation(row) or not found[0] < np.inf:
                break
            x, row = moved, found
