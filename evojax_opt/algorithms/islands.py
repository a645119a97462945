"""Several populations of one algorithm, which now and then pass on their best members."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.core.algorithm import ALGORITHMS, Algorithm, Recommendation
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population, feasibility_order
from evojax_opt.core.options import Count, Limits, PositiveCount
from evojax_opt.core.problem import AnyProblem, Problem
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import take


class State(NamedTuple):
    # The islands' own states, along a first axis.
    islands: Any
    age: Array


@ALGORITHMS.register("islands")
class Islands(Algorithm):
    """The island model, on a ring. The islands share one budget, and take turns in a generation.

    Args:
        inner: any algorithm. `x0` goes to the first island, and a population is dealt among all.
        count: of islands.
        interval: generations between migrations.
        migrants: the best members that each island sends to the next. Each takes the place of one
            of the worst there, if it is better.
    """

    inner: Annotated[Any, ALGORITHMS] = dataclasses.field(default="de", kw_only=False)
    count: Annotated[int, Limits(1, 10_000)] = 4
    interval: PositiveCount = 20
    migrants: Count = 1

    def check_problem(self, problem: Problem) -> None:
        self.inner.check_problem(problem)

    def needs_bounds(self, problem: AnyProblem) -> bool:
        return bool(self.inner.needs_bounds(problem))

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        def started(ledger: Any, given: tuple[Array, Array]) -> Any:
            (start_key, own_key), own = draws.split(given[0]), evaluator.at(ledger)
            state, spent = self.inner.init(own_key, self._dealt(start_key, given[1], own))
            return spent.ledger, state

        given = draws.split(key, self.count), jnp.arange(self.count)
        ledger, islands = lax.scan(started, evaluator.ledger, given)
        return State(islands, jnp.int32(0)), evaluator.at(ledger)

    def _dealt(self, key: Array, island: Array, evaluator: Evaluator) -> Evaluator:
        if evaluator.x0 is None:
            return evaluator
        seeds = () if evaluator.seeds is None else (evaluator.seeds,)
        rows = jnp.vstack([evaluator.x0, *seeds])
        places = island + self.count * jnp.arange(-(-len(rows) // self.count))
        hand = jnp.take(rows, places, axis=0, mode="fill", fill_value=jnp.nan)
        other = evaluator.x0
        if not evaluator.problem.is_open or self.needs_bounds(evaluator.problem):
            other = dataclasses.replace(evaluator, x0=None, seeds=None).sample(key, 1)[0]
        x0 = jnp.where(jnp.isnan(hand[0]), evaluator.decode(other), hand[0])
        return dataclasses.replace(evaluator, x0=x0, seeds=hand[1:] if len(hand) > 1 else None)

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        def stepped(ledger: Any, given: tuple[Array, Any]) -> Any:
            def going_on() -> Any:
                after, spent = self.inner.step(*given, evaluator.at(ledger))
                return spent.ledger, after

            return lax.cond(self.inner.converged(given[1]), lambda: (ledger, given[1]), going_on)

        given = draws.split(key, self.count), state.islands
        ledger, islands = lax.scan(stepped, evaluator.ledger, given)
        evaluator, age = evaluator.at(ledger), state.age + 1
        if self.migrants and self.count > 1 and self.population(state).x.shape[1] == evaluator.dim:
            is_due = age % self.interval == 0
            islands = lax.cond(is_due, lambda: self._migrated(islands, evaluator), lambda: islands)
        return State(islands, age), evaluator

    def _migrated(self, islands: Any, evaluator: Evaluator) -> Any:
        def emigrants(island: Any) -> Population:
            members: Population = self.inner.population(island)
            return take(members, feasibility_order(members.fitness).sorted()[: self.migrants])

        def hosting(given: tuple[Any, Population]) -> Any:
            (island, guests), members = given, self.inner.population(given[0])
            living = jnp.sum(members.fitness.cost < jnp.inf)
            places = living - 1 - jnp.arange(len(guests.x))
            worst = take(feasibility_order(members.fitness).sorted(), jnp.maximum(places, 0))
            hosts = take(members, worst)
            is_better = feasibility_order(guests.fitness).beats(feasibility_order(hosts.fitness))
            rows = jnp.where(is_better & (places >= 0), worst, len(members.x))
            mixed = jax.tree.map(lambda a, new: a.at[rows].set(new, mode="drop"), members, guests)
            return self.inner.with_population(island, mixed, evaluator)

        arriving = jax.tree.map(lambda a: jnp.roll(a, 1, axis=0), lax.map(emigrants, islands))
        return lax.map(hosting, (islands, arriving))

    def _each(self, function: Callable[[Any], Any], state: State) -> Any:
        return jax.vmap(function, axis_size=self.count)(state.islands)

    def converged(self, state: State) -> Array:
        return jnp.all(self._each(self.inner.converged, state))

    def population(self, state: State) -> Population:
        """Island after island."""
        members: Population = self._each(self.inner.population, state)
        return jax.tree.map(lambda a: lax.collapse(a, 0, 2), members)

    def with_population(self, state: State, population: Population, evaluator: Evaluator) -> State:
        size = len(population.x) // self.count
        parts = jax.tree.map(lambda a: a.reshape(self.count, size, *a.shape[1:]), population)
        given = state.islands, parts
        islands = lax.map(lambda both: self.inner.with_population(*both, evaluator), given)
        return state._replace(islands=islands)

    def recommend(self, state: State, evaluator: Evaluator) -> Recommendation:
        each: Recommendation = self._each(lambda own: self.inner.recommend(own, evaluator), state)
        return take(each, jnp.argmin(each.cost))
