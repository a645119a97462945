"""What the strategies with a deviation for each variable share. None of them needs bounds."""

import abc
import math
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from evojax_opt.constraints.handler import HandlerChoice
from evojax_opt.core import box
from evojax_opt.core.algorithm import Algorithm, Recommendation
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.options import MAX_POPULATION, Limits
from evojax_opt.core.problem import AnyProblem
from evojax_opt.kernels import draws, low_rank
from evojax_opt.kernels.arrays import choose, take, with_rows

Deviation = Annotated[float, Limits(1e-300)] | None
# The usual deviation of a small network's weights, and of any variable that has no range.
USUAL_SIGMA = 0.15
# A unit sums all its inputs, so the weights of a matrix with more entries than this move less.
_SMALL_MATRIX = 16 * 16


class State(NamedTuple):
    population: Population
    handler_memory: Any
    mean: Array
    sigma: Array
    # What a strategy has learnt besides.
    learnt: Any


class Gaussian(Algorithm):
    """A subclass draws around the mean, and says how the members' ranks move it."""

    pop_size: Annotated[int, Limits(4, MAX_POPULATION)] | None = None
    sigma: Deviation = None
    constraints: HandlerChoice = "feasibility"

    def validate(self) -> None:
        self.constraints.check_survival("an evolution strategy", elitist=False)

    def needs_bounds(self, problem: AnyProblem) -> bool:
        return False

    def size(self, dim: int) -> int:
        return self.pop_size or 4 + int(3 * math.log(dim))

    def first_sigma(self, mean: Array, evaluator: Evaluator, share: float = 0.25) -> Array:
        """`sigma` for each variable. By default a `share` of its range, or a weight's usual one."""
        lower, upper = evaluator.lower, evaluator.upper
        if self.sigma is not None:
            return jnp.minimum(self.sigma, upper - lower)
        layout = evaluator.problem.matrices
        others, matrices = low_rank.parted(USUAL_SIGMA * jnp.maximum(jnp.abs(mean), 1), layout)
        shares = (min(_SMALL_MATRIX / math.prod(each.shape[-2:]), 1) ** 0.25 for each in matrices)
        usual = low_rank.Parts(others, tuple(map(jnp.multiply, matrices, shares)))
        unranged = jnp.minimum(low_rank.joined(usual, layout), (upper - lower) / 8)
        return jnp.where(self.is_unranged(evaluator), unranged, share * (upper - lower))

    def is_unranged(self, evaluator: Evaluator) -> Array:
        """Which variables have no range that tells their scale. A network's bounds are a guess."""
        is_open = box.are_open(evaluator.lower, evaluator.upper, jnp)
        return is_open | bool(evaluator.problem.matrices)  # type: ignore[no-any-return]

    def first_mean(self, key: Array, evaluator: Evaluator) -> Array:
        """`x0`, or else anywhere in a range, and near 0 without one."""
        lower, upper = evaluator.lower, evaluator.upper
        zero = jnp.clip(0, lower, upper)
        near_zero = zero + self.first_sigma(zero, evaluator) * draws.normal(key, zero.shape)
        anywhere = draws.uniform_between(key, *box.usual(lower, upper, jnp), zero.shape)
        return evaluator.with_x0(jnp.where(self.is_unranged(evaluator), near_zero, anywhere)[None])[
            0
        ]

    def first_population(self, start: Population, evaluator: Evaluator) -> Population:
        rows = jnp.tile(start.x, (self.size(evaluator.dim), 1))
        return with_rows(evaluator.unevaluated(rows), 0, start)

    @abc.abstractmethod
    def first_learnt(self, mean: Array, evaluator: Evaluator) -> Any: ...

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        start, evaluator = evaluator(self.first_mean(key, evaluator)[None])
        mean, population = start.x[0], self.first_population(start, evaluator)
        sigma = evaluator.no_wider_than_inherited(self.first_sigma(mean, evaluator))
        memory = self.constraints.init(start.fitness, evaluator)
        return State(population, memory, mean, sigma, self.first_learnt(mean, evaluator)), evaluator

    def ranks(self, key: Array, state: State, batch: Population, evaluator: Evaluator) -> Array:
        order = self.constraints.order(key, state.handler_memory, batch.fitness, evaluator)
        return order.ranks()  # type: ignore[no-any-return]

    def moved(
        self, state: State, batch: Population, before: Evaluator, after: Evaluator, **changes: Any
    ) -> tuple[State, Evaluator]:
        """The state after a generation. One that the budget cut short teaches nothing."""
        new, width = state._replace(**changes), after.upper - after.lower
        new = new._replace(
            mean=jnp.clip(new.mean, after.lower, after.upper), sigma=jnp.minimum(new.sigma, width)
        )
        is_complete = after.ledger.evals - before.ledger.evals >= len(batch.x)
        kept = choose(is_complete, new[2:], state[2:])
        memory = self.constraints.update(state.handler_memory, batch.fitness, after)
        return State(batch, memory, *kept), after

    def recommend(self, state: State, evaluator: Evaluator) -> Recommendation:
        return Recommendation.of_mean(state.mean, state.population.fitness)

    def with_population(self, state: State, population: Population, evaluator: Evaluator) -> State:
        """The distribution moves to a member that was changed."""
        changed = jnp.any(population.x != state.population.x, axis=1)
        mean = jnp.where(changed.any(), take(population.x, jnp.argmax(changed)), state.mean)
        return state._replace(population=population, mean=mean)


def has_collapsed(state: State) -> Array:
    """Whether no step can change the mean any more."""
    limits = jnp.finfo(state.mean.dtype)
    return ~jnp.any(state.sigma > jnp.maximum(limits.eps * jnp.abs(state.mean), limits.tiny**0.5))
