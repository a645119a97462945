"""What a search is asked to do, and SciPy's form of where it stands."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from evojax_opt.algorithms.differential.lampinen import LampinenDE, Scored
from evojax_opt.api.scipy_de.arguments import Space
from evojax_opt.api.scipy_de.calls import Limits

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

CONVERGED = "Optimization terminated successfully."
OUT_OF_GENERATIONS = "Maximum number of iterations has been exceeded."
STOPPED = "callback function requested stop early"
_RUNNING = "in progress"
_EPS = float(np.finfo(float).eps)


class Start(NamedTuple):
    """A population still to be evaluated, after `nit` generations with no feasible point."""

    genes: np.ndarray
    nit: int = 0


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    algorithm: LampinenDE
    space: Space
    limits: Limits
    seed: int
    maxiter: int
    notify: Callable[[Any], bool] | None
    disp: bool

    @property
    def is_watched(self) -> bool:
        return self.disp or self.notify is not None

    def told_to_stop(self, members: Scored, nit: int, nfev: int) -> bool:
        """Show a finished generation to those who watch."""
        if self.disp:
            print(f"differential_evolution step {nit}: f(x)= {members.f[0]}")
        if self.notify is None:
            return False
        result, spread = self.result(members, nit, nfev, _RUNNING), np.inf
        with np.errstate(all="ignore"):
            if np.isfinite(members.f).all():
                spread = members.f.std() / (abs(members.f.mean()) + _EPS)
            result.convergence = self.algorithm.tol / (spread + _EPS)
        return self.notify(result)

    def result(self, members: Scored, nit: int, nfev: int, message: str) -> "OptimizeResult":
        from scipy.optimize import OptimizeResult

        population, energies = self.space.points(members.x), np.array(members.f)
        result = OptimizeResult(
            x=population[0].copy(),
            fun=energies[0],
            nfev=nfev,
            nit=nit,
            message=message,
            success=message in (CONVERGED, _RUNNING),
            population=population,
            population_energies=energies,
        )
        self.add_violations(result, members.violations[0])
        return result

    def add_violations(self, result: "OptimizeResult", violations: np.ndarray) -> None:
        if self.limits.given:
            result.constr = self.limits.by_constraint(violations)
            result.constr_violation = result.maxcv = violations.max(initial=0)
            result.success = result.success and bool(result.maxcv == 0)
