"""Sparse derivatives of functions that can only be called: the user's own, or differences."""

import numpy as np
from scipy import sparse

from evojax_opt.search import differences
from evojax_opt.search.ipopt.model import Model
from evojax_opt.search.ipopt.thread import StageThread
from evojax_opt.search.state import Search, Stage


class CalledModel(Model):
    def __init__(self, search: Search, thread: StageThread) -> None:
        super().__init__(search.space, search.space.counts, search.eps)
        self._search, self._thread, self.is_exact = search, thread, search.derivatives is not None
        self.evals_an_iteration = 1 if self.is_exact else 1 + int(self.is_free.sum())

    def jacobian(self, x: np.ndarray, row: np.ndarray) -> sparse.coo_array:
        return self._thread.call(self._jacobian(x, row))

    def _jacobian(self, x: np.ndarray, row: np.ndarray) -> Stage[sparse.coo_array]:
        search = self._search
        if search.derivatives is not None:
            search.account.jacobians += 1
            return sparse.coo_array(search.derivatives.jacobian(x))
        free = np.flatnonzero(self.is_free)
        found = (yield from differences.jacobian(search, x, row, free)).tocoo()
        return sparse.coo_array((found.data, (found.row, free[found.col])), (len(row), len(x)))
