"""Several searches that take turns, with more for the one that is gaining fastest."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.host import HostProblem
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose, first_true, take
from evojax_opt.kernels.together import agreed

_TURN_STEPS, _TURN_EVALS = 16, 256
# The members' gains are compared after each such share of the budget.
_ROUND = 0.01
# What a round does to the favour of its winner, of the others, and of all if none gained.
_WON, _LOST, _DRAWN = 2.0, 0.5, 0.8
_LEAST_GAIN = 1e-13
# The most of the budget that a head start takes; and the most while its first search lasts.
_HEAD_START, _LONG_HEAD_START = 0.4, 0.8


class Member(NamedTuple):
    """Its share of the evaluations is its weight, times its favour, times its appetite.

    An algorithm that can tell how useful it now is has `appetite(state, evaluator)`, usually 1.
    """

    description: str
    algorithm: Algorithm
    weight: float
    most_favour: float = 4
    # Evaluations that the first member has to itself at the start. It then needs `is_on_first`.
    head_start: int = 0


class _Race(NamedTuple):
    """Each member's favour, and what it has gained and spent in this round."""

    favours: Array
    gains: Array
    evals: Array
    began_at: Array


class State(NamedTuple):
    # Only the best point: the members' own populations have nothing in common.
    population: Population
    searches: tuple[Any, ...]
    # The evaluations that each member is owed. The one that is owed most goes next.
    credits: Array
    shares: Array
    race: _Race
    head_start_ends: Array


def _best(evaluator: Evaluator) -> Population:
    best = evaluator.ledger.best
    return Population(best.x[None], type(best.fitness)(*(part[None] for part in best.fitness)))


def init(members: Sequence[Member], key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
    first_key, *keys = draws.split(key, 1 + len(members))
    _, evaluator = evaluator(evaluator.sample(first_key, 1 + _given_rows(evaluator)))
    searches = []
    for member, member_key in zip(members, keys, strict=True):
        search, evaluator = member.algorithm.init(member_key, evaluator)
        searches.append(search)
    none = jnp.zeros(len(members))
    race = _Race(none + 1, none, none, jnp.asarray(evaluator.progress, float))
    head_start = jnp.minimum(members[0].head_start, _HEAD_START * evaluator.stops.max_evals)
    ends = jnp.asarray(evaluator.ledger.evals + head_start, float)
    return State(_best(evaluator), tuple(searches), none, none.at[0].set(1), race, ends), evaluator


def _given_rows(evaluator: Evaluator) -> int:
    """A host has the values of its seeds already, and passes on the best as `x0`."""
    is_known = evaluator.seeds is None or isinstance(evaluator.problem, HostProblem)
    return 0 if is_known else len(evaluator.seeds)  # type: ignore[arg-type]


def _owed(state: State) -> Array:
    return jnp.where(state.shares > 0, state.credits, -jnp.inf)


def next_member(state: State) -> Array:
    return first_true(_owed(state) == _owed(state).max())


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
    ahead = _owed(state).max() - take(_owed(state), playing)
    # A turn's own cost grows with the state, so with many variables it is longer.
    length = max(evaluator.dim // 200, 1)
    allowed = jnp.clip(evaluator.stops.max_evals // 200, 1, length * _TURN_EVALS) - ahead

    def turn(number: int) -> Any:
        def goes_on(carry: Any) -> Array:
            count, _, ledger = carry
            return (
                (count < length * _TURN_STEPS)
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

    played = (lax.iota(np.int32, len(members)) == playing).astype(float)
    spent = jnp.maximum(ledger.evals - before.evals, allowed > 0).astype(float)
    new, old = ledger.best.fitness, before.best.fitness
    gain = jnp.where(new.improves_on(old, _LEAST_GAIN), new.gain_over(old), 0)
    race = _raced(members, state.race, played * gain, played * spent, evaluator)
    state = state._replace(population=_best(evaluator), searches=searches, race=race)
    credits = state.credits + spent * (state.shares - played)
    return state._replace(credits=credits, shares=_shares(members, state, evaluator)), evaluator


def _raced(
    members: Sequence[Member], race: _Race, gains: Array, evals: Array, evaluator: Evaluator
) -> _Race:
    """The race after one more turn. A round's winner has gained most for each evaluation."""
    race = race._replace(gains=race.gains + gains, evals=race.evals + evals)
    rates = race.gains / jnp.maximum(race.evals, 1)
    change = jnp.where(rates.max() > 0, jnp.where(rates == rates.max(), _WON, _LOST), _DRAWN)
    favours = jnp.clip(race.favours * change, 1, np.array([each.most_favour for each in members]))
    now, none = jnp.asarray(evaluator.progress, float), jnp.zeros_like(rates)
    return choose(now - race.began_at >= _ROUND, _Race(favours, none, none, now), race)


def _shares(members: Sequence[Member], state: State, evaluator: Evaluator) -> Array:
    def claim(member: Member, search: Any) -> Any:
        appetite = getattr(member.algorithm, "appetite", lambda *_: 1.0)
        return jnp.asarray(member.weight * appetite(search, evaluator), float)

    claims = state.race.favours * jnp.stack(list(map(claim, members, state.searches)))
    first, evals = members[0], evaluator.ledger.evals
    is_early = evals < state.head_start_ends
    if first.head_start:
        may_go_on = (evals < first.head_start) & (evaluator.progress < _LONG_HEAD_START)
        is_early |= may_go_on & first.algorithm.is_on_first(state.searches[0])  # type: ignore[attr-defined]
    return jnp.where(is_early, np.arange(len(members)) == 0, claims / claims.sum())
