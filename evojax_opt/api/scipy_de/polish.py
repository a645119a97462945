"""A local search from the best member, by `scipy.optimize.minimize`."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from evojax_opt.api.scipy_de.calls import Calls, Limits, one_number
from evojax_opt.api.scipy_de.progress import Job
from evojax_opt.errors import InputError, brief

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


class Polishable(Protocol):
    def minimized(self, minimize: Callable[..., "OptimizeResult"]) -> "OptimizeResult":
        """What `minimize` finds, which still lacks the functions and any derivatives."""

    def true_value(self, x: np.ndarray, reported: float) -> float:
        """The objective at the point that the polish found."""

    def violations(self, x: np.ndarray) -> np.ndarray: ...


class PlainFunctions:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    def minimized(self, minimize: Callable[..., "OptimizeResult"]) -> "OptimizeResult":
        constraints = constraints_for_minimize(self._calls.limits)
        return minimize(
            lambda x: self._calls.objective_at(np.array([x]))[0], constraints=constraints
        )

    def true_value(self, x: np.ndarray, reported: float) -> float:
        return reported

    def violations(self, x: np.ndarray) -> np.ndarray:
        limits = self._calls.limits
        return limits.violations(limits.values(x))


def constraints_for_minimize(limits: Limits) -> list[Any]:
    """It takes no `Bounds` among them."""
    from scipy.optimize import Bounds, LinearConstraint

    return [
        LinearConstraint(np.eye(size), c.lb, c.ub, c.keep_feasible) if isinstance(c, Bounds) else c
        for c, size in zip(limits.given, limits.sizes, strict=True)
    ]


def polish_in_place(
    result: "OptimizeResult", job: Job, polish: Any, func: Callable[..., Any], functions: Polishable
) -> None:
    """`polish` may be the user's own minimiser, which gets `func` as the user gave it."""
    from scipy.optimize import Bounds, OptimizeResult, minimize

    space, start = job.space, result.x.copy()
    lower, upper = np.where(space.integers, start, [space.lower, space.upper])
    bounds = Bounds(lower.copy(), upper.copy())
    if callable(polish):
        found = polish(func, start, bounds=bounds, constraints=job.limits.as_given)
        if not isinstance(found, OptimizeResult):
            raise InputError(
                "The result from a user defined polishing function must be an OptimizeResult, "
                f"got {brief(found)}"
            )
    else:
        method = "trust-constr" if job.limits.given else "L-BFGS-B"
        if job.disp:
            print(f"Polishing solution with '{method}'")
        found = functions.minimized(
            functools.partial(minimize, x0=start, method=method, bounds=bounds)
        )
    result.nfev += found.get("nfev", 0)
    if not (found.fun < result.fun and found.success):
        return
    x = np.array(found.x, float)
    if not ((lower <= x) & (x <= upper)).all():
        return
    if (value := functions.true_value(x, one_number(found.fun))) < result.fun:
        result.update(x=x, fun=np.float64(value), jac=found.get("jac"))
        result.population[0], result.population_energies[0] = x, value
        if job.limits.count:
            job.add_violations(result, functions.violations(x))
