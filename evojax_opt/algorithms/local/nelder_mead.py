"""The simplex search of Nelder and Mead (1965)."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.local.base import LocalSearch, Scope, in_box
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Order, Population
from evojax_opt.core.options import Limits, Probability
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import (
    choose,
    concatenate,
    copy_of,
    inverse_permutation,
    skippable,
    take,
    with_rows,
)


class _Simplex(NamedTuple):
    point: Population
    # From the best vertex to the worst.
    steps: Array
    # Room for D + 1. A group uses one more than it has variables.
    vertices: Population
    # The sum of those in use, kept up so that a move does not read them all.
    total: Array


@ALGORITHMS.register("nelder-mead")
class NelderMead(LocalSearch):
    """The simplex search of Nelder and Mead (1965), from a regular simplex, clipped to the box.

    Args:
        expansion, contraction: how far past the centroid those points lie; the reflection is at 1.
    """

    expansion: Annotated[float, Limits(1)] = 2.0
    contraction: Probability = 0.5

    def begin(
        self, point: Population, steps: Array, scope: Scope, evaluator: Evaluator
    ) -> tuple[_Simplex, Evaluator]:
        # Equations 2.3 to 2.5 of Aguilar-Justo (2019), turned toward the farther bound.
        size, x = scope.size.astype(float), point.x[0]
        across = (jnp.sqrt(size + 1) - 1) / (size * 2**0.5)
        steps = jnp.where(
            scope.mask, jnp.where(evaluator.upper - x < x - evaluator.lower, -steps, steps), 0
        )
        vertex_of = inverse_permutation(scope.variables) - scope.start + 1

        def corner(vertex: Array, vertices: Population) -> Array:
            return x + steps * (across + (vertex_of == vertex) * 0.5**0.5)

        vertices = jax.tree.map(lambda row: jnp.repeat(row, evaluator.dim + 1, axis=0), point)
        vertices, total, evaluator = self._rebuilt(vertices, corner, scope.size, evaluator)
        return _Simplex(point, steps, vertices, total), evaluator

    def _rebuilt(
        self, vertices: Population, place: Callable[..., Array], count: Array, evaluator: Evaluator
    ) -> tuple[Population, Array, Evaluator]:
        """Vertices 1 .. count moved and evaluated, and the sum of those and the first."""

        def rebuild(vertex: Array, carry: Any) -> Any:
            vertices, total, ledger = carry
            moved, spent = evaluator.at(ledger)(in_box(place(vertex, vertices), evaluator)[None])
            return with_rows(vertices, vertex, moved), total + moved.x[0], spent.ledger

        first = vertices, vertices.x[0], evaluator.ledger
        vertices, total, ledger = lax.fori_loop(np.int32(1), count + 1, rebuild, first)
        return vertices, total, evaluator.at(ledger)

    def move(
        self, key: Array, search: _Simplex, scope: Scope, evaluator: Evaluator
    ) -> tuple[_Simplex, Evaluator]:
        order_key, first_key, second_key, best_key = draws.split(key, 4)
        vertices, number = search.vertices, lax.iota(np.int32, evaluator.dim + 1)
        used = number <= scope.size
        order = scope.order(order_key, vertices.fitness, evaluator)
        backwards: Order = jax.tree.map(jnp.negative, order)
        best = order.best(used)
        worst = backwards.best(used & (number != best))
        second_worst = backwards.best(used & (number != worst))
        leaders = copy_of(vertices, jnp.stack([best, second_worst, worst]))
        low, _, high = leaders.x
        centroid = (search.total - high) / scope.size

        def along(distance: Any, active: Array | None, evaluator: Evaluator) -> Any:
            x = jnp.where(scope.mask, centroid + distance * (centroid - high), low)
            return evaluator(in_box(x, evaluator)[None], active)

        reflected, evaluator = along(1, None, evaluator)
        known = concatenate(leaders.fitness, reflected.fitness)
        order = scope.order(first_key, known, evaluator)
        beats_best, beats_second, beats_worst = take(order, 3).beats(take(order, np.arange(3)))
        inward = jnp.where(beats_worst, self.contraction, -self.contraction)
        second_needed = beats_best | ~beats_second

        def second() -> Any:
            distance = jnp.where(beats_best, self.expansion, inward)
            tried, spent = along(distance, second_needed[None], evaluator)
            return tried, spent.ledger

        other, ledger = skippable(second_needed, second, (reflected, evaluator.ledger))
        evaluator = evaluator.at(ledger)
        order = scope.order(second_key, concatenate(known, other.fitness), evaluator)
        other_wins = take(order, 4).beats(take(order, jnp.where(beats_worst, 3, 2)))
        row_0 = np.zeros(1, np.int32)
        new = copy_of(choose(second_needed & other_wins, other, reflected), row_0)

        # A failed contraction shrinks the simplex toward the best vertex, which moves to row 0.
        shrinks = ~beats_second & ~other_wins
        first = copy_of(vertices, row_0)
        vertices = with_rows(vertices, jnp.where(shrinks, best, worst), choose(shrinks, first, new))
        top = copy_of(choose(shrinks, *take((leaders, vertices), row_0)), row_0)
        vertices, shrunk_total, evaluator = self._rebuilt(
            with_rows(vertices, np.int32(0), top),
            lambda vertex, vertices: low + 0.5 * (take(vertices.x, vertex) - low),
            jnp.where(shrinks, scope.size, 0),
            evaluator,
        )
        total = jnp.where(shrinks, shrunk_total, search.total - high + new.x[0])
        candidates = concatenate(take(leaders, row_0), new)
        point, _ = scope.best_of(best_key, search.point, candidates, evaluator)
        return _Simplex(point, high - low, vertices, total), evaluator
