"""Sparse derivatives of functions that can only be called: the user's own, or differences."""

import numpy as np
from scipy import sparse

from evojax_opt.search.ipopt.model import Model
from evojax_opt.search.projection import differences
from evojax_opt.search.searches import Search


class CalledModel(Model):
    def __init__(self, search: Search) -> None:
        super().__init__(search.task.space, search.task.layout.counts, search.eps)
        self._search, self.is_exact = search, search.task.derivatives is not None
        self.evals_an_iteration = 1 if self.is_exact else 1 + int(self.is_free.sum())

    def values(self, x: np.ndarray) -> np.ndarray:
        self.evals += 1
        return np.asarray(self._search.rows_at(x[None])[0])

    def slopes(self, x: np.ndarray, row: np.ndarray) -> sparse.coo_array:
        search, task = self._search, self._search.task
        if task.derivatives is not None:
            search.gradients += 1
            return task.derivatives.sparse_at(task.functions, task.layout, x).tocoo()
        free = np.flatnonzero(self.is_free)
        self.evals += len(free)
        found = differences(search, x, row, free).tocoo()
        return sparse.coo_array((found.data, (found.row, free[found.col])), (len(row), len(x)))
