"""`auto`: which searches suit a problem, by its properties alone."""

from typing import Any

from jax import Array

from evojax_opt.algorithms.auto import portfolio
from evojax_opt.algorithms.auto.deferred import LateCMAES, LateDELoCoS, LateLSHADE
from evojax_opt.algorithms.auto.lagrangian import LBFGS, AugmentedLagrangian
from evojax_opt.algorithms.auto.multistart import MultiStart
from evojax_opt.algorithms.auto.portfolio import Member
from evojax_opt.algorithms.auto.scan import Scan
from evojax_opt.algorithms.auto.sqp import SQP
from evojax_opt.algorithms.genetic.ga import GA
from evojax_opt.algorithms.restart import Restart
from evojax_opt.core.algorithm import ALGORITHMS, Algorithm, TakesTurns
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.gradients import modes
from evojax_opt.core.problem import AnyProblem, for_search
from evojax_opt.kernels.precision import x64_enabled

# Dimensions past which a dense matrix costs more time than the evaluations that it saves.
_SMALL, _MEDIUM = 40, 100


@ALGORITHMS.register("auto")
class Auto(Algorithm, TakesTurns):
    """Mixes searches that suit the problem's size, constraints, variables and derivatives.

    Args:
        gradients: use autodiff where the problem allows it. Without it, descents use differences.
    """

    revision = 2
    variable_types = (*Algorithm.variable_types, "permutation")

    gradients: bool = True

    def describe(self, problem: AnyProblem) -> str:
        """What it runs on this problem."""
        return " + ".join(member.description for member in self._members(problem))

    def init(self, key: Array, evaluator: Evaluator) -> tuple[portfolio.State, Evaluator]:
        return portfolio.init(self._members(evaluator.problem), key, evaluator)

    def step(self, key: Array, state: Any, evaluator: Evaluator) -> tuple[Any, Evaluator]:
        return portfolio.step(self._members(evaluator.problem), key, state, evaluator)

    def member_count(self, problem: AnyProblem) -> int:
        return len(self._members(problem))

    def next_member(self, state: portfolio.State) -> Array:
        return portfolio.next_member(state)

    def step_of(
        self, member: int, key: Array, state: Any, evaluator: Evaluator
    ) -> tuple[Any, Evaluator]:
        return portfolio.step(self._members(evaluator.problem), key, state, evaluator, member)

    def _members(self, problem: AnyProblem) -> list[Member]:
        dim = problem.dim
        if problem.variables in ("permutation", "binary"):
            return [Member("GA with restarts", Restart(inner=GA(), patience=1000), 1)]
        constrained = problem.inequalities is not None or problem.equalities is not None
        descends = problem.variables != "integer" and not problem.noisy and problem.repair is None
        exact = descends and self.gradients and modes(for_search(problem, x64_enabled())).reverse()
        members = [_descent(dim, constrained, exact)] if descends else []
        small = dim <= _SMALL
        if dim <= _MEDIUM and not constrained:
            restarts = Restart(inner=LateCMAES(doublings=6 if small else 3))
            members.append(Member("CMA-ES with restarts", restarts, 4 if small else 1))
        if not problem.noisy:
            members.append(Member("coordinate search", Scan(), 0.5 if small or exact else 2))
        if constrained and dim > _MEDIUM and not exact and not problem.noisy:
            return [*members, Member("DE-LoCoS on RDG3's groups", LateDELoCoS(), 4)]
        weight = 6 if problem.variables != "real" else 3 if constrained and small else 1.5
        size = min(18 * dim, max(7200 // dim, 100))
        return [*members, Member("L-SHADE", LateLSHADE(pop_size=size), weight)]


class Descent(Auto):
    """Only the descents of `auto`, for a problem that has some."""

    def _members(self, problem: AnyProblem) -> list[Member]:
        return super()._members(problem)[:1]


def _descent(dim: int, constrained: bool, exact: bool) -> Member:
    kind: type[MultiStart]
    name, kind = "L-BFGS", LBFGS
    if constrained and dim <= (_SMALL if exact else _MEDIUM):
        name, kind = "SQP", SQP
    elif constrained:
        name, kind = "augmented Lagrangian L-BFGS", AugmentedLagrangian
    description = f"multistart {name} ({'autodiff' if exact else 'finite differences'})"
    return Member(description, kind(exact=exact), 8 if exact and dim > _SMALL else 1, 100 * dim)
