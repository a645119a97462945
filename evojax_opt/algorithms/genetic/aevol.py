"""AEvol (Izetta Riera and Pérez Otero): mutation in nested boxes, and BLX-alpha when it stalls."""

from typing import Annotated, Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.algorithms.genetic.base import PopSize
from evojax_opt.constraints.handler import HandlerChoice
from evojax_opt.core import draws
from evojax_opt.core.algorithm import ALGORITHMS, PopulationBased
from evojax_opt.core.arrays import choose, concatenate, take
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.options import Limits, NonNegative, PopulationSize
from evojax_opt.operators.crossover import blx
from evojax_opt.operators.replacement import total_elitism
from evojax_opt.operators.selection import SELECTIONS

# The first half-side, unless given, as a share of each variable's range.
_FIRST_SHARE = 0.1
# Failures in a row after which the half-side stops shrinking and is drawn at random.
_SHRINKING = 8
# The drawn half-sides span this many halvings below the whole range.
_OCTAVES = 10


class State(NamedTuple):
    population: Population
    handler_memory: Any
    half_side: Array
    # Iterations without a better solution: since the last crossover, and mutations in all.
    unchanged: Array
    failures: Array


@ALGORITHMS.register("aevol")
class AEvol(PopulationBased):
    """AEvol of Izetta Riera and Pérez Otero: sample nested boxes around the best solution.

    The paper leaves open how the half-side changes. Here it doubles on a gain and shrinks on a
    failure. After several failures in a row it is drawn afresh at each iteration, on a log scale,
    until one brings a gain.

    Args:
        pop_size: solutions kept (Sol).
        boxes: nested boxes, each half as wide as the next, with a point in each (cantHiper).
        half_side: that of the outer box at the start (sl); by default a tenth of each range.
        stalled_shape: a drawn `box` has its own half-side for each variable; a `cube` has one.
        crossover: whether to cross at all. Without it, this is the original AEvol.
        patience: iterations without a gain before a crossover (noCambia). 0 only crosses.
        children: children of a crossover (cantHijos).
        selection: `roulette`, `tournament` or `sus`.
        alpha: that of BLX-alpha.
    """

    pop_size: PopSize = 10
    boxes: Annotated[int, Limits(1, 64)] = 3
    half_side: NonNegative | None = None
    stalled_shape: Literal["box", "cube"] = "box"
    crossover: bool = True
    patience: NonNegative = 5.0
    children: PopulationSize = 5
    selection: Annotated[Any, SELECTIONS] = "roulette"
    alpha: NonNegative = 0.5
    constraints: HandlerChoice = "feasibility"

    def ask_first(self, key: Array, evaluator: Evaluator) -> Array:
        return evaluator.sample(key, self.pop_size)

    def tell_first(self, key: Array, batch: Population, evaluator: Evaluator) -> State:
        width = evaluator.upper - evaluator.lower
        side = (
            _FIRST_SHARE * width if self.half_side is None else jnp.minimum(self.half_side, width)
        )
        memory = self.constraints.init(batch.fitness, evaluator)
        return State(batch, memory, side, jnp.int32(1), jnp.int32(0))

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        order_key, side_key, box_key, cross_key, pool_key = draws.split(key, 5)
        population, memory = state.population, state.handler_memory
        order = self.constraints.order(order_key, memory, population.fitness, evaluator)
        best = order.best()
        crossing = self.crossover & (state.unchanged > self.patience)

        # Both kinds of iteration share one batch, whose unused rows cost nothing.
        rows = max(self.boxes, self.children if self.crossover else 0)
        side = self._half_side(side_key, state, evaluator)
        x = self._in_boxes(box_key, take(population.x, best), side, rows, evaluator)
        if self.crossover:
            x = jnp.where(
                crossing, self._children(cross_key, population.x, order, rows, evaluator), x
            )
        batch, evaluator = evaluator(
            x, jnp.arange(rows) < jnp.where(crossing, self.children, self.boxes)
        )

        old, new = self.constraints.order_pairs(
            pool_key, memory, population.fitness, batch.fitness, evaluator
        )
        winner = new.best()
        gained = take(new, winner).beats(take(old, best))
        # Of the mutants, only the best joins the solutions.
        joining = crossing | (jnp.arange(rows) == winner)
        new = choose(
            joining,
            new,
            type(new)(*(None if a is None else jnp.full_like(a, jnp.inf) for a in new)),
        )
        survivors = total_elitism(key, concatenate(old, new), self.pop_size)
        population = take(concatenate(population, batch), survivors)

        side = jnp.where(
            gained, 2 * side, jnp.where(state.failures < _SHRINKING, 0.7, 1) * state.half_side
        )
        return State(
            population,
            self.constraints.update(memory, population.fitness, evaluator),
            jnp.where(
                crossing, state.half_side, jnp.minimum(side, evaluator.upper - evaluator.lower)
            ),
            jnp.where(gained | crossing, 1, state.unchanged + 1),
            jnp.where(crossing, state.failures, jnp.where(gained, 0, state.failures + 1)),
        ), evaluator

    def _half_side(self, key: Array, state: State, evaluator: Evaluator) -> Array:
        shape = (evaluator.dim,) if self.stalled_shape == "box" else ()
        drawn = (evaluator.upper - evaluator.lower) * 2 ** (-_OCTAVES * draws.uniform(key, shape))
        return jnp.where(state.failures < _SHRINKING, state.half_side, drawn)

    def _in_boxes(
        self, key: Array, centre: Array, side: Array, rows: int, evaluator: Evaluator
    ) -> Array:
        sides = 0.5 ** np.arange(rows)[:, None] * side
        low, high = (
            jnp.maximum(centre - sides, evaluator.lower),
            jnp.minimum(centre + sides, evaluator.upper),
        )
        return draws.uniform_between(key, low, high, sides.shape)

    def _children(self, key: Array, x: Array, order: Any, rows: int, evaluator: Evaluator) -> Array:
        selection_key, blend_key = draws.split(key)
        parents = take(x, self.selection(selection_key, order, rows + rows % 2))
        bounds = evaluator.lower, evaluator.upper
        return jnp.concatenate(
            blx(blend_key, parents[0::2], parents[1::2], *bounds, alpha=self.alpha)
        )[:rows]
