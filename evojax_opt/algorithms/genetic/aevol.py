"""AEvol (Izetta Riera and Pérez Otero): mutation in nested boxes, and BLX-alpha when it stalls."""

from typing import Annotated, Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.algorithms.genetic.base import PopSize
from evojax_opt.constraints.handler import HandlerChoice
from evojax_opt.core.algorithm import ALGORITHMS, PopulationBased
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Order, Population
from evojax_opt.core.options import Limits, NonNegative, PopulationSize, Probability
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import concatenate, take
from evojax_opt.operators.crossover import blx
from evojax_opt.operators.replacement import total_elitism
from evojax_opt.operators.selection import SELECTIONS

# The first half-side, unless given, as a share of each variable's range.
_FIRST_SHARE = 0.1
_SHRINKAGE = 0.7
# The chance of a drawn half-side, before and after this many mutations in a row have failed.
_DRAWN_EARLY, _DRAWN_STALLED, _STALLED_AFTER = 0.5, 0.9, 8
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

    The paper leaves open how the half-side changes. Here a gain sets it to twice the one used, and
    a failure shrinks it. Some iterations use a half-side drawn on a log scale in its place: half
    of them, and nine in ten once the search has stalled.

    Args:
        pop_size: solutions kept (Sol).
        boxes: nested boxes, each half as wide as the next, with a point in each (cantHiper).
        half_side: that of the outer box at the start (sl); by default a tenth of each range.
        rule: `adaptive`, as above; or `growing`, where the half-side is `half_side` per cent of
            each range, times the iterations for which the best solution has been the best.
        cube_share: how often a drawn half-side is one share of every range, and not one each.
        crossover: whether to cross at all. Without it, this is the original AEvol.
        patience: iterations without a gain before a crossover (noCambia). 0 only crosses.
        children: children of a crossover (cantHijos).
        selection: `roulette`, `tournament` or `sus`.
        alpha: that of BLX-alpha.
    """

    pop_size: PopSize = 10
    boxes: Annotated[int, Limits(1, 64)] = 3
    half_side: NonNegative | None = None
    rule: Literal["adaptive", "growing"] = "adaptive"
    cube_share: Probability = 0.3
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
        crossing = self.crossover & (state.unchanged > self.patience)

        side, drawn = self._half_side(side_key, state, evaluator)
        x = self._in_boxes(box_key, take(population.x, order.best()), side, evaluator)
        if self.crossover:
            x = jnp.where(crossing, self._children(cross_key, population.x, order, evaluator), x)
        # Both kinds of iteration share one batch, whose unused rows cost nothing.
        used = jnp.arange(len(x)) < jnp.where(crossing, self.children, self.boxes)
        batch, evaluator = evaluator(x, used)
        population, gained = self._admit(pool_key, state, batch, crossing, evaluator)

        grown = jnp.minimum(2 * side, evaluator.upper - evaluator.lower)
        side = jnp.where(gained, grown, jnp.where(drawn, 1, _SHRINKAGE) * state.half_side)
        return State(
            population,
            self.constraints.update(memory, population.fitness, evaluator),
            jnp.where(crossing, state.half_side, side),
            jnp.where(gained | crossing, 1, state.unchanged + 1),
            jnp.where(crossing, state.failures, jnp.where(gained, 0, state.failures + 1)),
        ), evaluator

    @property
    def _rows(self) -> int:
        return max(self.boxes, self.children if self.crossover else 0)

    def _half_side(self, key: Array, state: State, evaluator: Evaluator) -> tuple[Array, Array]:
        """This iteration's, and whether it was drawn."""
        if self.rule == "growing":
            first = _FIRST_SHARE if self.half_side is None else self.half_side / 100
            side = first * state.unchanged * (evaluator.upper - evaluator.lower)
            return side, jnp.zeros((), bool)
        chance_key, scale_key, cube_key = draws.split(key, 3)
        chance = jnp.where(state.failures < _STALLED_AFTER, _DRAWN_EARLY, _DRAWN_STALLED)
        drawn = draws.bernoulli(chance_key, chance)
        share = jnp.exp2(-_OCTAVES * draws.uniform(scale_key, (evaluator.dim,)))
        share = jnp.where(draws.bernoulli(cube_key, self.cube_share), share[0], share)
        return jnp.where(drawn, share * (evaluator.upper - evaluator.lower), state.half_side), drawn

    def _in_boxes(self, key: Array, centre: Array, side: Array, evaluator: Evaluator) -> Array:
        sides = 0.5 ** np.arange(self._rows)[:, None] * side
        low = jnp.maximum(centre - sides, evaluator.lower)
        high = jnp.minimum(centre + sides, evaluator.upper)
        return draws.uniform_between(key, low, high, sides.shape)

    def _children(self, key: Array, x: Array, order: Order, evaluator: Evaluator) -> Array:
        selection_key, blend_key = draws.split(key)
        parents = take(x, self.selection(selection_key, order, self._rows + self._rows % 2))
        bounds = evaluator.lower, evaluator.upper
        children = blx(blend_key, parents[0::2], parents[1::2], *bounds, alpha=self.alpha)
        return jnp.concatenate(children)[: self._rows]

    def _admit(
        self, key: Array, state: State, batch: Population, crossing: Array, evaluator: Evaluator
    ) -> tuple[Population, Array]:
        """The best of the solutions and all children or the best mutant; and whether it gained."""
        old, new = self.constraints.order_pairs(
            key, state.handler_memory, state.population.fitness, batch.fitness, evaluator
        )
        winner = new.best()
        gained = take(new, winner).beats(take(old, old.best()))
        joining = crossing | (jnp.arange(self._rows) == winner)
        survivors = total_elitism(key, concatenate(old, new.kept(joining)), self.pop_size)
        return take(concatenate(state.population, batch), survivors), gained
