"""`auto`: which searches suit a problem, by its properties alone."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from evojax_opt.algorithms.auto import portfolio, slopes
from evojax_opt.algorithms.auto.lagrangian import LBFGS, AugmentedLagrangian
from evojax_opt.algorithms.auto.multistart import MultiStart
from evojax_opt.algorithms.auto.portfolio import Member
from evojax_opt.algorithms.auto.scan import Scan
from evojax_opt.algorithms.auto.sqp import SQP
from evojax_opt.algorithms.cmaes import CMAES
from evojax_opt.algorithms.differential.lshade import LSHADE
from evojax_opt.algorithms.genetic.ga import GA
from evojax_opt.algorithms.memetic import DELoCoS
from evojax_opt.algorithms.restart import Restart
from evojax_opt.core import draws
from evojax_opt.core.algorithm import ALGORITHMS, Algorithm, PopulationBased
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.problem import Problem

# Past these, a dense matrix costs more time than the evaluations that it saves.
_MOST_FOR_SQP, _MOST_FOR_SQP_BY_DIFFERENCES, _MOST_FOR_CMAES = 40, 100, 100


class _Deferred(PopulationBased):
    """Evaluates nothing until its first turn, so that a small budget goes to the first descent."""

    def init(self, key: Array, evaluator: Evaluator) -> tuple[Any, Evaluator]:
        ask_key, tell_key = draws.split(key)
        x = self.ask_first(ask_key, dataclasses.replace(evaluator, x0=None))
        return self.tell_first(tell_key, evaluator.unevaluated(x), evaluator), evaluator


class _CMAES(_Deferred, CMAES):
    pass


class _LSHADE(_Deferred, LSHADE):
    def first_size(self, room: int, evaluator: Evaluator) -> Array:
        """A small budget would give a large population too few generations."""
        return jnp.clip(evaluator.stops.max_evals / 500, min(room, 10), room)


@ALGORITHMS.register("auto")
class Auto(Algorithm):
    """Mixes searches that suit the problem's size, constraints, variables and derivatives.

    Args:
        gradients: use autodiff where the problem allows it. Without it, descents use differences.
    """

    variable_types = (*Algorithm.variable_types, "permutation")

    gradients: bool = True

    def describe(self, problem: Problem) -> str:
        """What it runs on this problem."""
        return " + ".join(member.description for member in self._members(problem))

    def init(self, key: Array, evaluator: Evaluator) -> tuple[portfolio.State, Evaluator]:
        return portfolio.init(self._members(evaluator.problem), key, evaluator)

    def step(self, key: Array, state: Any, evaluator: Evaluator) -> tuple[Any, Evaluator]:
        return portfolio.step(self._members(evaluator.problem), key, state, evaluator)

    def _members(self, problem: Problem) -> list[Member]:
        dim = problem.dim
        if problem.variables in ("permutation", "binary"):
            return [Member("GA with restarts", Restart(inner=GA(), patience=1000), 1)]
        constrained = problem.inequalities is not None or problem.equalities is not None
        descends = problem.variables != "integer" and not problem.noisy and problem.repair is None
        exact = descends and self.gradients and slopes.is_differentiable(problem)
        members = [_descent(dim, constrained, exact)] if descends else []
        if dim <= _MOST_FOR_CMAES and not constrained:
            inner = _CMAES(doublings=6 if dim <= 40 else 3)
            members.append(
                Member("CMA-ES with restarts", Restart(inner=inner), 4 if dim <= 40 else 1)
            )
        if not problem.noisy:
            members.append(Member("coordinate search", Scan(), 0.5 if dim <= 40 or exact else 2))
        if constrained and dim > _MOST_FOR_SQP and not exact and not problem.noisy:
            return [*members, Member("DE-LoCoS on RDG3's groups", DELoCoS(grouping="rdg3"), 4)]
        size = 18 * dim if dim <= 20 else min(360, max(100, 7200 // dim))
        return [
            *members,
            Member("L-SHADE", _LSHADE(pop_size=size), 3 if constrained and dim <= 40 else 1.5),
        ]


def _descent(dim: int, constrained: bool, exact: bool) -> Member:
    kind: type[MultiStart]
    name, kind = "L-BFGS", LBFGS
    if constrained and dim <= (_MOST_FOR_SQP if exact else _MOST_FOR_SQP_BY_DIFFERENCES):
        name, kind = "SQP", SQP
    elif constrained:
        name, kind = "augmented Lagrangian L-BFGS", AugmentedLagrangian
    description = f"multistart {name} ({'autodiff' if exact else 'finite differences'})"
    return Member(description, kind(exact=exact), 8 if exact and dim > 40 else 1, 100 * dim)
