"""Several searches that take turns, with more for the one that is gaining."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.auto.multistart import SIGNIFICANT
from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import first_true, take
from evojax_opt.kernels.together import agreed

_TURN_STEPS, _TURN_EVALS = 16, 256
_FAVOUR = 3.0
# The share of the budget for which a gain is remembered.
_FAVOURED_FOR = 0.02


class Member(NamedTuple):
    description: str
    algorithm: Algorithm
    weight: float
    # Evaluations that it has to itself at the start.
    head_start: int = 0


class State(NamedTuple):
    # Only the best point: the members' own populations have nothing in common.
    population: Population
    searches: tuple[Any, ...]
    # Each member's evaluations over its weight. The lowest goes next.
    clocks: Array
    leader: Array
    led_at: Array


def _best(evaluator: Evaluator) -> Population:
    best = evaluator.ledger.best
    return Population(best.x[None], type(best.fitness)(*(part[None] for part in best.fitness)))


def init(members: Sequence[Member], key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
    first_key, *keys = draws.split(key, 1 + len(members))
    _, evaluator = evaluator(evaluator.sample(first_key, 1))
    searches = []
    for member, member_key in zip(members, keys, strict=True):
        search, evaluator = member.algorithm.init(member_key, evaluator)
        searches.append(search)
    head_starts = jnp.asarray([member.head_start for member in members], float)
    head_starts = jnp.minimum(head_starts, 0.4 * evaluator.stops.max_evals)
    clocks = -head_starts / jnp.asarray([member.weight for member in members])
    return State(_best(evaluator), tuple(searches), clocks, jnp.int32(-1), jnp.zeros(())), evaluator


def next_member(state: State) -> Array:
    return first_true(state.clocks == state.clocks.min())


def step(
    members: Sequence[Member],
    key: Array,
    state: State,
    evaluator: Evaluator,
    known_member: int | None = None,
) -> tuple[State, Evaluator]:
    before = evaluator.ledger
    # The runs of a batch cannot each choose, so there the members go in rotation. One that is ahead
    # of its share gets a shorter turn, or none.
    next_in_rotation = (evaluator.generation - 1) % len(members)
    playing = agreed(next_member(state), next_in_rotation)
    weight = take(jnp.asarray([member.weight for member in members]), playing)
    ahead = (take(state.clocks, playing) - state.clocks.min()) * weight
    allowed = jnp.clip(evaluator.stops.max_evals // 200, 1, _TURN_EVALS) - ahead

    def turn(number: int) -> Any:
        def goes_on(carry: Any) -> Array:
            count, _, ledger = carry
            return (
                (count < _TURN_STEPS)
                & (ledger.evals - before.evals < allowed)
                & ~evaluator.at(ledger).exhausted
            )

        def once(carry: Any) -> Any:
            count, search, ledger = carry
            step_key = draws.fold_in(key, count)
            search, spent = members[number].algorithm.step(step_key, search, evaluator.at(ledger))
            return count + 1, search, spent.ledger

        first = jnp.int32(0), state.searches[number], before
        _, search, ledger = lax.while_loop(goes_on, once, first)
        return (*state.searches[:number], search, *state.searches[number + 1 :]), ledger

    turns = [functools.partial(turn, number) for number in range(len(members))]
    searches, ledger = lax.switch(playing, turns) if known_member is None else turns[known_member]()
    evaluator = evaluator.at(ledger)
    gained = ledger.best.fitness.improves_on(before.best.fitness, SIGNIFICANT)
    leader = jnp.where(gained, playing, state.leader)
    led_at = jnp.where(gained, evaluator.progress, state.led_at)
    favoured = (leader == playing) & (evaluator.progress - led_at < _FAVOURED_FOR)
    time = jnp.maximum(ledger.evals - before.evals, allowed > 0) / (
        weight * jnp.where(favoured, _FAVOUR, 1)
    )
    clocks = state.clocks + jnp.where(lax.iota(np.int32, len(members)) == playing, time, 0)
    return State(_best(evaluator), searches, clocks, leader, led_at), evaluator
