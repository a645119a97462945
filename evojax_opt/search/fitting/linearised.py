"""The residuals near a point as a linear function, and the damped steps that lower it."""

import numpy as np

from evojax_opt.search.fitting import slopes
from evojax_opt.search.state import Search

# A broken constraint is a residual, whose slope is this many times that of the others.
_STIFFNESS = 100


class Linearised:
    """From a row of f, g, h and the residuals, and the Jacobian of all but f.

    Attributes:
        cost: the sum of squares, with that of the broken constraints.
        scales: of the variables, as Moré's. They remember some of the last point's.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        search: Search,
        x: np.ndarray,
        row: np.ndarray,
        jacobian: np.ndarray,
        scales: np.ndarray,
    ) -> None:
        self._x, self._free = x, slopes.free_variables(search)
        self._lower, self._upper = search.space.lower[self._free], search.space.upper[self._free]
        self._inequalities, count = search.space.counts[0], sum(search.space.counts)
        steepness = np.linalg.norm(jacobian[count:]) / np.linalg.norm(jacobian[:count], axis=1)
        self._weights = np.ones(len(jacobian))
        self._weights[:count] = _STIFFNESS * np.nan_to_num(steepness, posinf=0)
        self._values, self.cost = self._weighted(row), self.cost_of(row)
        is_slack = (np.arange(len(jacobian)) < self._inequalities) & (self._values == 0)
        self._jacobian = np.where(is_slack, 0, self._weights)[:, None] * jacobian
        # No step should be much longer than the variable's range.
        floor = 0.1 * self.cost**0.5 / (self._upper - self._lower)
        self.scales = np.max([scales / 2, np.linalg.norm(self._jacobian, axis=0), floor], axis=0)
        here, rises = x[self._free], self._values @ self._jacobian > 0
        self._moves = ~np.where(rises, here <= self._lower, here >= self._upper) & (self.scales > 0)
        scaled = self._jacobian[:, self._moves] / self.scales[self._moves]
        self.can_move = self._moves.any() and np.isfinite(scaled).all() and 0 < self.cost < np.inf
        if self.can_move:
            left, self._sizes, self._right = np.linalg.svd(scaled, full_matrices=False)
            self._along = self._values @ left

    def _weighted(self, row: np.ndarray) -> np.ndarray:
        values = self._weights * row[1:]
        values[: self._inequalities] = np.maximum(values[: self._inequalities], 0)
        return values  # type: ignore[no-any-return]

    @np.errstate(all="ignore")
    def cost_of(self, row: np.ndarray) -> float:
        return float(np.sum(self._weighted(row) ** 2))

    @property
    def least_damping(self) -> float:
        """Any less changes no step."""
        return float(1e-3 * self._sizes[-1] ** 2)

    @np.errstate(all="ignore")
    def trial(self, damping: float) -> tuple[np.ndarray, float]:
        """A point inside the bounds, and the gain that is expected there."""
        step, x, here = np.zeros(len(self._free)), self._x.copy(), self._x[self._free]
        lengths = self._along * self._sizes / (self._sizes**2 + damping)
        step[self._moves] = -lengths @ self._right / self.scales[self._moves]
        x[self._free] = np.clip(here + step, self._lower, self._upper)
        after = self._values + self._jacobian @ (x[self._free] - here)
        return x, self.cost - float(after @ after)
