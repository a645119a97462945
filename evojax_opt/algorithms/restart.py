"""Starting any algorithm afresh when it stalls."""

import dataclasses
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.algorithms.strategies.cmaes import CMAES
from evojax_opt.core.algorithm import ALGORITHMS, Algorithm, Recommendation
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness, Population, feasibility_order
from evojax_opt.core.options import NonNegative
from evojax_opt.core.problem import AnyProblem, Problem
from evojax_opt.kernels.arrays import choose, take

_IPOP = CMAES(doublings=6)


class State(NamedTuple):
    inner: Any
    starts: Array
    # The best of this start, and the generations since it last gained.
    best: Fitness
    idle: Array
    # Under noise: the best of what the earlier starts recommended.
    kept: Recommendation | None = None


@ALGORITHMS.register("restart")
class Restart(Algorithm):
    """Starts `inner` afresh when it stops itself or stalls. By default this is IPOP-CMA-ES.

    Args:
        inner: any algorithm. `x0` goes only to its first start.
        patience: it has stalled after this many generations without a gain.
        tolerance: the smallest relative change that is a gain.
    """

    inner: Annotated[Any, ALGORITHMS] = dataclasses.field(default=_IPOP, kw_only=False)
    patience: NonNegative = 200.0
    tolerance: NonNegative = 1e-12

    def check_problem(self, problem: Problem) -> None:
        self.inner.check_problem(problem)

    def population(self, state: State) -> Population:
        members: Population = self.inner.population(state.inner)
        return members

    def population_order(self, key: Array, state: State, evaluator: Evaluator) -> Any:
        return self.inner.population_order(key, state.inner, evaluator)

    def needs_bounds(self, problem: AnyProblem) -> bool:
        return bool(self.inner.needs_bounds(problem))

    def with_population(self, state: State, population: Population, evaluator: Evaluator) -> State:
        return state._replace(inner=self.inner.with_population(state.inner, population, evaluator))

    def recommend(self, state: State, evaluator: Evaluator) -> Recommendation:
        own: Recommendation = self.inner.recommend(state.inner, evaluator)
        return own if state.kept is None else own.or_better(state.kept)

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        inner, evaluator = self.inner.init(key, evaluator)
        kept = Recommendation.none_yet(evaluator)
        return State(inner, jnp.int32(1), self._best(inner), jnp.int32(0), kept), evaluator

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        def afresh() -> Any:
            without_x0 = dataclasses.replace(evaluator, x0=None)
            inner, spent = self.inner.init_for_restart(key, state.inner, state.starts, without_x0)
            kept = state.kept and self.recommend(state, evaluator)
            return State(
                inner, state.starts + 1, self._best(inner), jnp.int32(0), kept
            ), spent.ledger

        def going_on() -> Any:
            inner, spent = self.inner.step(key, state.inner, evaluator)
            best = self._best(inner)
            gained = best.improves_on(state.best, self.tolerance)
            best, idle = choose(gained, (best, jnp.int32(0)), (state.best, state.idle + 1))
            return State(inner, state.starts, best, idle, state.kept), spent.ledger

        over = self.inner.converged(state.inner) | (state.idle > self.patience)
        state, ledger = lax.cond(over, afresh, going_on)
        return state, evaluator.at(ledger)

    def _best(self, inner: Any) -> Fitness:
        fitness: Fitness = self.inner.population(inner).fitness
        return take(fitness, feasibility_order(fitness).best())
