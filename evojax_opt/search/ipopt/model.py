"""A problem as IPOPT needs it: a box, and sparse derivatives at a known cost."""

import abc

import numpy as np
from scipy import sparse

from evojax_opt.core import box
from evojax_opt.core.search_problem import SearchProblem

_FEWEST_ITERATIONS, _ALL_BUT = 20, 1e-7


class Model(abc.ABC):
    """A row is the cost, then each g less its tolerance, then each h."""

    # Whether it has a `hessian`; and whether its derivatives are better than differences.
    has_hessian, is_exact = False, True
    # The most that one iteration is charged.
    evals_an_iteration = 1

    def __init__(self, problem: SearchProblem, counts: tuple[int, int], eps: float) -> None:
        self.lower, self.upper = np.asarray(problem.lower, float), np.asarray(problem.upper, float)
        self.is_whole, self.counts, self.eps = np.asarray(problem.integrality), counts, eps
        self.is_free = (self.lower < self.upper) & ~self.is_whole

    @property
    def description(self) -> str:
        slopes = "exact slopes" if self.is_exact else "finite differences"
        return f"IPOPT with hops ({'sparse autodiff' if self.has_hessian else slopes})"

    def is_worthwhile(self, evals: float) -> bool:
        """Without constraints or a Hessian, IPOPT would only be a slower L-BFGS."""
        is_affordable = _FEWEST_ITERATIONS * (self.evals_an_iteration + 4) <= evals
        return is_affordable and (self.has_hessian or sum(self.counts) > 0)

    @abc.abstractmethod
    def jacobian(self, x: np.ndarray, row: np.ndarray) -> sparse.coo_array:
        """The derivatives of the row at a point."""

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> sparse.coo_array:
        """The Hessian of their weighted sum."""
        raise NotImplementedError

    def reach(self, x: np.ndarray) -> np.ndarray:
        """How far each variable might well move from here. Wide bounds say nothing of that."""
        sizes = np.abs(x[self.is_free])
        typical = np.median(sizes) if np.median(sizes) > 1e-6 * sizes.max() else sizes.max()
        size = np.maximum(np.abs(x), typical or 1)
        return np.asarray(np.minimum(10 * size, self.upper / 2 - self.lower / 2) * self.is_free)

    def moved(self, x: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The point after a step, which turns round where it would leave the box."""
        is_inside = (self.lower <= x + step) & (x + step <= self.upper)
        return np.asarray(np.clip(np.where(is_inside, x + step, x - step), self.lower, self.upper))

    def on_near_bounds(self, x: np.ndarray) -> np.ndarray:
        """The point with each variable that is all but on a bound put there."""
        for side in (self.lower, self.upper):
            x = np.where(np.abs(x - side) < _ALL_BUT * np.maximum(np.abs(x), 1), side, x)
        return x

    def beside(self, x: np.ndarray) -> np.ndarray:
        """A point nearby, at which no derivative is 0 by chance."""
        return self.moved(x, 0.01 * self.reach(x) * np.random.default_rng(0).uniform(-1, 1, len(x)))

    def middle(self, x: np.ndarray) -> np.ndarray:
        """Near the middle of the box."""
        lower, upper = box.usual(self.lower, self.upper)
        middle = lower / 2 + upper / 2
        return self.beside(
            np.where(self.is_whole, np.round(middle), np.where(self.is_free, middle, x))
        )
