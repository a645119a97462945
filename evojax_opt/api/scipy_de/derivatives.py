"""A JAX objective and its constraints for the polish, with derivatives by autodiff."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.api.scipy_de.calls import Limits
from evojax_opt.api.scipy_de.polish import constraints_for_minimize
from evojax_opt.kernels.precision import library_settings, with_full_products
from evojax_opt.objective.called import CalledForm
from evojax_opt.objective.door import TracedForm
from evojax_opt.objective.tracing.function import TracedFunction
from evojax_opt.objective.tracing.snapshot import Snapshot

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


class _NoDerivativeError(Exception):
    """Autodiff failed, or gave a slope that is not finite."""


@jax.jit
@with_full_products
def _row(trace: TracedFunction, x: Array) -> Any:
    return trace(x)[0]


@functools.partial(jax.jit, static_argnums=0)
@with_full_products
def _slopes(mode: Callable[..., Any], trace: TracedFunction, x: Array) -> Any:
    return mode(lambda x: trace(x)[0])(x)


class TracedFunctions:
    """`objective` holds the real calls, in the precision that has the last word."""

    def __init__(
        self, objective: CalledForm, limits: Limits, searched: TracedForm, device: jax.Device
    ) -> None:
        self._device = device
        self._objective, self._limits, self._searched = objective, limits, searched
        self._dim = searched.code.signature.dim

    def _trace(self) -> TracedFunction:
        """The functions that the search's trace has, at infeasible points too."""
        objective, limits, searched = self._objective, self._limits, self._searched

        def row(bound: object, x: Array) -> list[Array]:
            point = x[:, None] if objective.vectorized else x
            f = jnp.asarray(objective.functions[0](point), float).reshape(1)
            return [jnp.concatenate([f, limits.traced_values(point)])]

        snapshot = Snapshot(row, (), searched.code.signature)
        return snapshot.function((), True, searched.own_x64, searched.function.code.x64)

    def minimized(self, minimize: Callable[..., "OptimizeResult"]) -> "OptimizeResult":
        trace, evals = self._trace(), 0
        # Reverse mode cannot pass a `while_loop`.
        modes = [jax.jacrev, jax.jacfwd][:: 1 if self._limits.count < self._dim else -1]

        @_remembering_the_last
        def row(x: np.ndarray) -> np.ndarray:
            with library_settings(True), jax.default_device(self._device):
                return np.asarray(_row(trace, x))

        @_remembering_the_last
        def slopes(x: np.ndarray) -> np.ndarray:
            while modes:
                try:
                    with library_settings(True), jax.default_device(self._device):
                        found = np.asarray(_slopes(modes[0], trace, x))
                # The functions have been traced, so whatever is raised here comes from autodiff.
                except Exception:
                    found = np.array(np.nan)
                if np.isfinite(found).all():
                    return found
                del modes[0]
            raise _NoDerivativeError

        def fun(x: np.ndarray) -> float:
            nonlocal evals
            evals += 1
            return float(row(x)[0])

        try:
            constraints = self._constraints(row, slopes)
            return minimize(fun, jac=lambda x: slopes(x)[0].copy(), constraints=constraints)
        except _NoDerivativeError:
            found = minimize(fun, constraints=self._constraints(row, None))
        found.nfev = evals
        return found

    def _constraints(self, row: Callable[..., Any], slopes: Callable[..., Any] | None) -> list[Any]:
        from scipy.optimize import LinearConstraint, NonlinearConstraint

        limits, end = self._limits, 0
        constraints = constraints_for_minimize(limits)
        for number, (given, size) in enumerate(zip(constraints, limits.sizes, strict=True)):
            own, end = np.arange(end, end + size), end + size
            if not isinstance(given, LinearConstraint):
                constraints[number] = NonlinearConstraint(
                    lambda x, own=own: row(x)[1 + own],
                    limits.lower[own],
                    limits.upper[own],
                    jac="2-point" if slopes is None else lambda x, own=own: slopes(x)[1 + own],
                    keep_feasible=getattr(given, "keep_feasible", False),
                )
        return constraints

    def true_value(self, x: np.ndarray, reported: float) -> float:
        return float(self._objective.at_point(x)[0].item())

    def violations(self, x: np.ndarray) -> np.ndarray:
        objective, limits = self._objective, self._limits
        constraints = CalledForm([limits.values], False, objective.x64)
        [values] = constraints.returned(x[:, None] if objective.vectorized else x)
        return limits.violations(values)


def _remembering_the_last(function: Callable[[np.ndarray], np.ndarray]) -> Callable[..., Any]:
    """The objective and each constraint are asked for in turn, at the same point."""
    at_bytes = functools.lru_cache(maxsize=1)(lambda point: function(np.frombuffer(point)))
    return lambda x: at_bytes(np.asarray(x, float).tobytes())
