"""One descent by IPOPT (Wächter and Biegler, 2006), through the `ipyopt` package."""

import collections
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from evojax_opt.search.ipopt.model import Model
from evojax_opt.search.ipopt.sparsity import Places, factoring_work

# IPOPT's codes: solved, solved to the looser tolerance, and no step left to take.
_AT_A_MINIMUM, _STOPPED = (0, 1, 3), 5
_INFINITE = 1e19
# Feasible iterations in a row without a change in the cost that end a descent.
_STALLED = 20
# IPOPT scales only steep functions. One with no slope above this would seem solved from the start.
_SHALLOW = 1e-3


class ConstraintBounds(NamedTuple):
    """For each g and h."""

    lower: np.ndarray
    upper: np.ndarray
    # How far past them the end may be.
    slack: float


class End(NamedTuple):
    x: np.ndarray
    row: np.ndarray
    is_minimum: bool
    # Of the constraints, in the cost's units.
    multipliers: np.ndarray


class _NewEntries(Exception):
    """IPOPT must start again, since it fixes a matrix's pattern beforehand."""


class Descents:
    """Runs IPOPT on one model, again and again.

    Args:
        near: a point like those that it will start from.
        evaluate: gives the row at a point.
        iterated: is called after each iteration, and with False at the start.
    """

    def __init__(
        self,
        model: Model,
        near: np.ndarray,
        evaluate: Callable[[np.ndarray], np.ndarray],
        iterated: Callable[[bool], None],
    ) -> None:
        self._model, self._evaluate, self._iterated = model, evaluate, iterated
        self._jacobian, self._hessian = Places(len(near)), Places(len(near))
        self._point: bytes | None = None
        self._error: BaseException | None = None
        self._latest, self._scales, self.iterations = near, np.ones(1 + sum(model.counts)), 0
        self._near: np.ndarray | None = model.beside(near)
        self._counts_cost = True

    def row_at(self, x: np.ndarray) -> np.ndarray:
        x = np.clip(x, self._model.lower, self._model.upper)
        if x.tobytes() != self._point:
            self._row, self._slopes = self._evaluate(x), None
            self._x, self._point = x, x.tobytes()
        return self._row

    def _derivatives_at(self, x: np.ndarray) -> sparse.coo_array:
        row = self.row_at(x)
        if self._slopes is None:
            self._slopes = self._model.jacobian(self._x, row)
        return self._slopes

    def gradient_at(self, x: np.ndarray) -> np.ndarray:
        slopes = self._derivatives_at(x)
        first = slopes.row == 0
        return np.nan_to_num(
            np.bincount(slopes.col[first], slopes.data[first], len(x)), posinf=0, neginf=0
        )

    def _jacobian_at(self, x: np.ndarray) -> np.ndarray | None:
        slopes = self._derivatives_at(x)
        return self._jacobian.entries(_part(slopes, slopes.row > 0))

    def _hessian_at(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
        self.row_at(x)
        matrix = self._model.hessian(self._x, weights)
        return self._hessian.entries(_part(matrix, matrix.row >= matrix.col))

    @property
    def work(self) -> float:
        """Of the linear algebra in one iteration."""
        (rows, cols), curved = self._jacobian.indices, self._hessian.indices
        return factoring_work(
            np.append(rows + len(self._latest), curved[0]), np.append(cols, curved[1])
        )

    def _look_at(self, x: np.ndarray) -> None:
        """Learn the patterns and the scales."""
        slopes, steepest = self._derivatives_at(x), np.zeros(len(self._scales))
        np.maximum.at(steepest, slopes.row, np.abs(np.nan_to_num(slopes.data)))
        is_shallow = (steepest > 1e-200) & (steepest < _SHALLOW)
        is_shallow[0] = 1e-200 < steepest[0] < 1
        self._scales = 1 / np.where(is_shallow, steepest, 1)
        self._jacobian_at(x)
        if self._model.has_hessian:
            self._hessian_at(x, np.ones(len(steepest)))

    def from_point(
        self, x: np.ndarray, limits: ConstraintBounds, iterations: int, options: dict[str, Any]
    ) -> End:
        """It holds the integers where they are."""
        if self._near is not None:
            self._look_at(self._near)
            self._near = None
        until = self.iterations + iterations
        while True:
            try:
                return self._solved(x, limits, options | {"max_iter": until - self.iterations})
            except _NewEntries:
                x = self._latest

    def to_feasibility(self, x: np.ndarray, limits: ConstraintBounds, iterations: int) -> End:
        """A descent that ignores the cost, from a point where that is undefined."""
        self._counts_cost = False
        try:
            return self.from_point(x, limits, iterations, {})
        finally:
            self._counts_cost, self._near = True, self._latest

    def _guarded(self, callback: Callable[..., Any], failed: Any = None) -> Callable[..., Any]:
        """IPOPT would go on after an exception, so the first is kept until it has stopped."""

        @functools.wraps(callback)
        def guarded(*arguments: Any) -> Any:
            try:
                if self._error is None:
                    return callback(*arguments)
            except BaseException as error:
                self._error = error
            if isinstance(arguments[-1], np.ndarray) and failed is None:
                arguments[-1][:] = 0
            return failed

        return guarded

    def _solved(self, start: np.ndarray, limits: ConstraintBounds, options: dict[str, Any]) -> End:
        import ipyopt

        model, scales = self._model, self._scales
        rows, cols = self._jacobian.indices

        def put(out: np.ndarray, entries: np.ndarray | None, scale: Any = 1) -> None:
            if entries is None:
                raise _NewEntries
            out[:] = entries * scale

        def gradient(x: np.ndarray, out: np.ndarray) -> None:
            put(out, self.gradient_at(x), scales[0] * self._counts_cost)

        def jacobian(x: np.ndarray, out: np.ndarray) -> None:
            self._latest = x.copy()
            put(out, self._jacobian_at(x), scales[rows])

        def hessian(x: np.ndarray, multipliers: np.ndarray, factor: float, out: np.ndarray) -> None:
            self._latest = x.copy()
            weights = np.append(factor * self._counts_cost, multipliers) * scales
            put(out, self._hessian_at(x, weights))
            if not self._counts_cost:
                np.nan_to_num(out, copy=False, posinf=0, neginf=0)

        def cost(x: np.ndarray) -> float:
            return float(self.row_at(x)[0] * scales[0]) if self._counts_cost else 0.0

        costs: collections.deque[float] = collections.deque(maxlen=_STALLED)

        def has_stalled() -> bool:
            """With huge values, round-off keeps IPOPT from meeting its tolerances."""
            return len(costs) == _STALLED and np.ptp(costs) <= model.eps**0.75 * abs(costs[0])

        def iterated(
            is_restoring: int, number: int, cost: float, violation: float, *_: Any
        ) -> bool:
            self.iterations += number > 0
            self._iterated(number > 0)
            costs.append(cost if not is_restoring and violation <= limits.slack else np.nan)
            return not has_stalled()

        sides = (np.where(model.is_free, side, start) for side in (model.lower, model.upper))
        problem = ipyopt.Problem(
            len(start),
            *(np.clip(side, -_INFINITE, _INFINITE) for side in sides),
            len(limits.lower),
            *(np.clip(side * scales[1:], -_INFINITE, _INFINITE) for side in limits[:2]),
            (rows - 1, cols),
            self._hessian.indices,
            self._guarded(cost, np.nan),
            self._guarded(gradient),
            self._guarded(lambda x, out: put(out, self.row_at(x)[1:], scales[1:])),
            self._guarded(jacobian),
            self._guarded(hessian) if model.has_hessian else None,
            intermediate_callback=self._guarded(iterated, False),
            ipopt_options=_settings(model, limits.slack) | options,
        )
        multipliers = np.zeros(len(limits.lower))
        x, _, status = problem.solve(start.copy(), mult_g=multipliers)
        error, self._error = self._error, None
        if error is not None:
            raise error
        row = self.row_at(x if np.isfinite(x).all() else start)
        # IPOPT is told 0 for a NaN, which it may take for a minimum.
        is_minimum = status in (*_AT_A_MINIMUM, _STOPPED) and not self._has_nan_at(self._x)
        return End(self._x, row, is_minimum, multipliers * scales[1:] / scales[0])

    def _has_nan_at(self, x: np.ndarray) -> bool:
        derivatives = self._derivatives_at(x)
        is_nan = np.isnan(derivatives.data) & self._model.is_free[derivatives.col]
        return bool((is_nan & ((derivatives.row > 0) | self._counts_cost)).any())


def _part(matrix: sparse.coo_array, kept: np.ndarray) -> sparse.coo_array:
    return sparse.coo_array((matrix.data[kept], (matrix.row[kept], matrix.col[kept])), matrix.shape)


def _settings(model: Model, slack: float) -> dict[str, Any]:
    tolerance = max(1e-9, 100 * model.eps if model.is_exact else 100 * model.eps**0.5)
    settings = {
        **{"print_level": 0, "sb": "yes", "option_file_name": ""},
        # By default it widens every bound a little, and so ends just outside.
        "bound_relax_factor": 0.0,
        **{"tol": tolerance, "compl_inf_tol": 1e-8, "acceptable_tol": 1e3 * tolerance},
        **{"constr_viol_tol": slack, "acceptable_constr_viol_tol": slack},
    }
    if not model.has_hessian:
        settings |= {"hessian_approximation": "limited-memory", "limited_memory_max_history": 12}
    return settings
