"""The protocol of a local search, and how one runs alone."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.constraints.handler import Handler, HandlerChoice
from evojax_opt.core import draws
from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.arrays import choose, concatenate, take
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness, Order, Population
from evojax_opt.core.options import NonNegative


class Scope(NamedTuple):
    """What a search may change, `variables[start:end]`, and how it compares points."""

    variables: Array
    start: Array
    end: Array
    mask: Array
    handler: Handler
    handler_memory: Any

    @property
    def size(self) -> Array:
        return self.end - self.start

    def order(self, key: Array, fitness: Fitness, evaluator: Evaluator) -> Order:
        return self.handler.order(key, self.handler_memory, fitness, evaluator)

    def best_of(
        self, key: Array, point: Population, tried: Population, evaluator: Evaluator
    ) -> tuple[Population, Array]:
        """The best of a point and some trials, as one row; and whether it is a trial."""
        best = self.order(key, concatenate(point.fitness, tried.fitness), evaluator).best()
        return choose(best > 0, take(tried, jnp.maximum(best - 1, 0)[None]), point), best > 0

    def is_small(self, steps: Array, tolerance: Any) -> Array:
        return jnp.sum(steps * steps, where=self.mask) <= tolerance * tolerance


def in_box(x: Array, evaluator: Evaluator) -> Array:
    return jnp.clip(x, evaluator.lower, evaluator.upper)


class State(NamedTuple):
    search: Any
    handler_memory: Any
    finished: Array


class LocalSearch(Algorithm):
    """Improves one point. Its own state has that point, a `Population` of one row, as `point`.

    Args:
        step_size: the first step when it runs alone; by default a quarter of each range.
        tolerance: the search is over once its steps are this short.
        restart: when it runs alone, begin again from a random point once it is over.
    """

    first_share: ClassVar[float] = 0.25

    step_size: NonNegative | None = None
    tolerance: NonNegative = 1e-8
    restart: bool = True
    constraints: HandlerChoice = "feasibility"

    @abc.abstractmethod
    def begin(
        self, point: Population, steps: Array, scope: Scope, evaluator: Evaluator
    ) -> tuple[Any, Evaluator]:
        """A search from an evaluated point, with a first step for each variable."""

    @abc.abstractmethod
    def move(
        self, key: Array, search: Any, scope: Scope, evaluator: Evaluator
    ) -> tuple[Any, Evaluator]:
        """One iteration, which evaluates at least one point."""

    def is_over(self, search: Any, scope: Scope) -> Array:
        return scope.is_small(search.steps, self.tolerance)

    def improve(
        self,
        key: Array,
        point: Population,
        steps: Array,
        scope: Scope,
        evals: Any,
        evaluator: Evaluator,
    ) -> tuple[Population, Evaluator]:
        """The point after iterations that start within this many evaluations."""
        limit = evaluator.ledger.evals + evals
        search, evaluator = self.begin(point, steps, scope, evaluator)

        def goes_on(carry: Any) -> Array:
            _, search, ledger = carry
            within = (ledger.evals < limit) & ~evaluator.at(ledger).exhausted
            return within & ~self.is_over(search, scope)

        def iterate(carry: Any) -> Any:
            number, search, ledger = carry
            search, spent = self.move(
                draws.fold_in(key, number), search, scope, evaluator.at(ledger)
            )
            return number + 1, search, spent.ledger

        _, search, ledger = lax.while_loop(
            goes_on, iterate, (jnp.int32(0), search, evaluator.ledger)
        )
        return search.point, evaluator.at(ledger)

    def validate(self) -> None:
        self.constraints.check_survival("a local search", elitist=False)

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        return self._from(evaluator.sample(key, 1), evaluator)

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        def moved() -> Any:
            scope = self._everything(state.handler_memory, evaluator)
            search, spent = self.move(key, state.search, scope, evaluator)
            memory = self.constraints.update(state.handler_memory, search.point.fitness, spent)
            return State(search, memory, self.is_over(search, scope)), spent.ledger

        def restarted() -> Any:
            x = draws.uniform_between(key, evaluator.lower, evaluator.upper, (1, evaluator.dim))
            state, spent = self._from(x, evaluator)
            return state, spent.ledger

        state, ledger = lax.cond(state.finished, restarted, moved) if self.restart else moved()
        return state, evaluator.at(ledger)

    def population(self, state: State) -> Population:
        point: Population = state.search.point
        return point

    def converged(self, state: State) -> Array | bool:
        return False if self.restart else state.finished

    def _from(self, x: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        point, evaluator = evaluator(x)
        memory = self.constraints.init(point.fitness, evaluator)
        width = evaluator.upper - evaluator.lower
        steps = (
            self.first_share * width
            if self.step_size is None
            else jnp.minimum(self.step_size, width)
        )
        search, evaluator = self.begin(point, steps, self._everything(memory, evaluator), evaluator)
        return State(search, memory, jnp.zeros((), bool)), evaluator

    def _everything(self, memory: Any, evaluator: Evaluator) -> Scope:
        variables, ends = lax.iota(np.int32, evaluator.dim), np.int32([0, evaluator.dim])
        return Scope(variables, *jnp.asarray(ends), variables >= 0, self.constraints, memory)
