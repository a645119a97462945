"""Success-history adaptive differential evolution with a shrinking population."""

import math
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.constraints.handler import HandlerChoice
from evojax_opt.core import draws
from evojax_opt.core.algorithm import ALGORITHMS, PopulationBased
from evojax_opt.core.arrays import choose, inverse_permutation, materialised, take, with_rows
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Order, Population
from evojax_opt.core.options import MAX_POPULATION, Limits, Probability, Shaping
from evojax_opt.operators.bounds import midpoint
from evojax_opt.operators.differential import binomial

_FEWEST = 4
# Members are handled in blocks, so that those already dropped cost nothing.
_BLOCK = 32
_TERMINAL = -1.0


class _Memory(NamedTuple):
    f: Array
    cr: Array
    slot: Array


class State(NamedTuple):
    # Only the first `size` rows are alive. The others have the worst fitness.
    population: Population
    size: Array
    handler_memory: Any
    archive: Array
    archived: Array
    memory: _Memory


def _blocks(room: int, size: Array, work: Any, carry: Any) -> Any:
    """Call `work(rows, fresh, carry)` on blocks that cover the first `size` rows."""
    width = min(_BLOCK, room)

    def block(number: Array, carry: Any) -> Any:
        # The last block may overlap the one before it.
        rows = jnp.minimum(number * width, room - width) + lax.iota(np.int32, width)
        return work(rows, (rows >= number * width) & (rows < size), carry)

    return lax.fori_loop(np.int32(0), (size + width - 1) // width, block, carry)


def _best_first(order: Order, size: Array) -> Array:
    def rank(rows: Array, _: Array, ranks: Array) -> Array:
        return with_rows(ranks, rows[0], order.ranks_of(rows))

    order, room = materialised(order), len(order.cost)
    return inverse_permutation(_blocks(room, size, rank, lax.iota(np.int32, room)))


@ALGORITHMS.register("lshade")
class LSHADE(PopulationBased):
    """L-SHADE (Tanabe and Fukunaga, 2014): current-to-pbest/1 that learns F and CR as it shrinks.

    Args:
        pop_size: members at the start, by default 18 D. They fall to 4 as the budget is spent.
        p: the share of the best members that a mutant is drawn toward.
        memory_size: remembered pairs of F and CR.
        archive_rate: replaced members kept as donors, for each living one.
    """

    carried = ("handler_memory", "memory")

    pop_size: Annotated[int, Limits(_FEWEST, MAX_POPULATION)] | None = None
    p: Probability = 0.11
    memory_size: Annotated[int, Limits(1, 10_000)] = 5
    archive_rate: Annotated[float, Limits(0, 10), Shaping] = 1.4
    constraints: HandlerChoice = "feasibility"

    def ask_first(self, key: Array, evaluator: Evaluator) -> Array:
        return evaluator.sample(key, self.pop_size or 18 * evaluator.dim)

    def tell_first(self, key: Array, batch: Population, evaluator: Evaluator) -> State:
        room, halves = len(batch.x), jnp.full(self.memory_size, 0.5, float)
        archive = jnp.zeros((max(round(self.archive_rate * room), 1), evaluator.dim))
        handler_memory = self.constraints.init(batch.fitness, evaluator)
        memory = _Memory(halves, halves, jnp.int32(0))
        return State(batch, jnp.int32(room), handler_memory, archive, jnp.int32(0), memory)

    def first_size(self, room: int, evaluator: Evaluator) -> Any:
        return room

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        sort_key, rate_key, trial_key, order_key, archive_key = draws.split(key, 5)
        state = self._shrunk(sort_key, state, evaluator)
        parents = state.population
        f, cr = self._rates(rate_key, state.memory, len(parents.x))

        def try_block(rows: Array, fresh: Array, carry: Any) -> Any:
            trials, ledger = carry
            x = self._trials(draws.fold_in(trial_key, rows[0]), rows, f, cr, state, evaluator)
            batch, spent = evaluator.at(ledger)(x, fresh)
            batch = materialised(choose(fresh, batch, take(trials, rows)))
            return with_rows(trials, rows[0], batch), spent.ledger

        untried = evaluator.unevaluated(parents.x), evaluator.ledger
        trials, ledger = _blocks(len(parents.x), state.size, try_block, untried)
        evaluator = evaluator.at(ledger)
        old, new = self.constraints.order_pairs(
            order_key, state.handler_memory, parents.fitness, trials.fitness, evaluator
        )
        won = new.beats(old) & (jnp.arange(len(parents.x)) < state.size)
        gains = jnp.where(won, trials.fitness.gain_over(parents.fitness), 0)
        survivors = choose(old.beats(new), parents, trials)
        return self._archiving(archive_key, state, won)._replace(
            population=survivors,
            handler_memory=self.constraints.update(
                state.handler_memory, survivors.fitness, evaluator
            ),
            memory=self._learnt(state.memory, gains, f, cr),
        ), evaluator

    def _shrunk(self, key: Array, state: State, evaluator: Evaluator) -> State:
        """The members sorted, less the worst ones that the spent budget leaves no room for."""
        members, room = state.population, len(state.population.x)
        order = self.constraints.order(key, state.handler_memory, members.fitness, evaluator)
        order = order.kept(jnp.arange(room) < state.size)
        x, fitness = take(members, _best_first(order, state.size))
        first = self.first_size(room, evaluator)
        size = jnp.round(first + (_FEWEST - first) * evaluator.progress).astype(np.int32)
        size = jnp.clip(size, _FEWEST, state.size)
        return state._replace(
            population=materialised(Population(x, fitness.kept(jnp.arange(room) < size))),
            size=size,
            archived=jnp.minimum(state.archived, self._capacity(size)),
        )

    def _capacity(self, size: Array) -> Array:
        return jnp.round(self.archive_rate * size).astype(np.int32)

    def _rates(self, key: Array, memory: _Memory, count: int) -> tuple[Array, Array]:
        slot_key, f_key, cr_key = draws.split(key, 3)
        slots = draws.integers(slot_key, self.memory_size, (count,))
        # The inverse of the Cauchy distribution above 0 stands for drawing again.
        lowest = take(materialised(jnp.arctan(-10 * memory.f.astype(np.float32))), slots)
        angle = lowest + (0.9999 * math.pi / 2 - lowest) * draws.coarse_uniform(f_key, (count,))
        f = jnp.clip(take(memory.f, slots) + 0.1 * jnp.tan(angle), 1e-6, 1)
        mean_cr = take(memory.cr, slots)
        cr = jnp.clip(mean_cr + 0.1 * draws.normal(cr_key, (count,)), 0, 1)
        return materialised((f, jnp.where(mean_cr == _TERMINAL, 0, cr)))

    def _trials(
        self, key: Array, rows: Array, f: Array, cr: Array, state: State, evaluator: Evaluator
    ) -> Array:
        best_key, first_key, second_key, gene_key = draws.split(key, 4)
        x, size = state.population.x, state.size
        leaders = jnp.maximum(jnp.round(self.p * size).astype(np.int32), 2)
        first = draws.integers(first_key, size - 1, rows.shape)
        first += first >= rows
        second = draws.integers(second_key, size + state.archived - 2, rows.shape)
        second += second >= jnp.minimum(rows, first)
        second += second >= jnp.maximum(rows, first)
        first, living, stored = materialised(
            (first, jnp.minimum(second, size - 1), jnp.maximum(second - size, 0))
        )
        other = choose(second < size, take(x, living), take(state.archive, stored))
        own, best = take(x, rows), take(x, draws.integers(best_key, leaders, rows.shape))
        mutants = own + take(f, rows)[:, None] * (best - own + take(x, first) - other)
        mutants = midpoint(key, mutants, own, evaluator.lower, evaluator.upper)
        return binomial(gene_key, own, mutants, take(cr, rows)[:, None])

    def _archiving(self, key: Array, state: State, replaced: Array) -> State:
        """The state with the replaced members in the archive, at random places once it is full."""
        capacity, room = self._capacity(state.size), len(state.archive)
        places = state.archived + jnp.cumsum(replaced, dtype=np.int32) - 1
        drawn = draws.integers(key, jnp.maximum(capacity, 1), replaced.shape)
        places = jnp.where(replaced, jnp.where(places < capacity, places, drawn), room)
        # Of two members drawn to one place, the later gets it on every device.
        members = lax.iota(np.int32, len(replaced))
        owners = jnp.full(room, -1, np.int32).at[places].max(members, mode="drop")
        incoming = take(state.population.x, materialised(jnp.maximum(owners, 0)))
        return state._replace(
            archive=choose(owners >= 0, incoming, state.archive),
            archived=jnp.minimum(state.archived + replaced.sum(dtype=np.int32), capacity),
        )

    def _learnt(self, memory: _Memory, gains: Array, f: Array, cr: Array) -> _Memory:
        """The memory with the weighted Lehmer means of the successful rates in its next slot."""
        learns = gains.max() > 0
        weights = gains / gains.max()
        new_f, new_cr = (jnp.sum(weights * rate**2) / jnp.sum(weights * rate) for rate in (f, cr))
        slot = learns & (jnp.arange(self.memory_size) == memory.slot)
        return _Memory(
            jnp.where(slot, new_f, memory.f),
            jnp.where(slot, jnp.where(new_cr > 0, new_cr, _TERMINAL), memory.cr),
            (memory.slot + learns) % self.memory_size,
        )
