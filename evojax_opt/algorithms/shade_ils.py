"""SHADE in turn with two local searches, for many variables."""

import dataclasses
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.auto import lbfgs
from evojax_opt.algorithms.local.base import in_box
from evojax_opt.algorithms.local.ranked_mts import RankedMts
from evojax_opt.core import differences
from evojax_opt.core.algorithm import ALGORITHMS, Algorithm
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Fitness, Order, Population, feasibility_order
from evojax_opt.core.options import Limits, NonNegative, PositiveCount
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose, take, with_rows
from evojax_opt.operators import Archive, Members, SuccessMemory, draw
from evojax_opt.operators.bounds import midpoint
from evojax_opt.operators.differential import binomial

_SHADE, _LBFGS, _MTS, _RESTART = (np.int32(phase) for phase in range(4))
_TRIES_A_GENERATION, _WEAK_ROUNDS, _RESTART_MOVE = 32, 3, 0.1


class _Schedule(NamedTuple):
    phase: Array
    began_at: Array
    # The current point's fitness as the round began, and as the phase did.
    round_start: Fitness
    phase_start: Fitness
    # The relative gain of each local search at its latest use; infinite before its first.
    gains: Array
    weak_rounds: Array


class State(NamedTuple):
    population: Members
    archive: Archive
    memory: SuccessMemory
    point: Population
    descent: lbfgs.Descent
    mts: RankedMts
    schedule: _Schedule


@ALGORITHMS.register("shade-ils")
class SHADEILS(Algorithm):
    """SHADE-ILS (Molina, LaTorre and Herrera, 2018), the winner of CEC2018's large-scale contest.

    A round is SHADE, and then whichever of L-BFGS and MTS-LS1 gained more at its latest use.

    Args:
        pop_size: members of SHADE, and slots of its memory.
        phase_evals: evaluations for SHADE in a round, and as many for the local search.
        threshold: it restarts after three rounds in a row that each gain less than this share.
    """

    pop_size: Annotated[int, Limits(4, 10_000)] = 100
    phase_evals: PositiveCount = 25_000
    threshold: NonNegative = 0.05

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        centre = evaluator.lower / 2 + evaluator.upper / 2
        return self._started(key, centre, np.False_, evaluator)

    def _started(self, key: Array, x: Array, keeps_x: Any, evaluator: Evaluator) -> Any:
        sample_key, order_key = draws.split(key)
        both, evaluator = evaluator(jnp.vstack([evaluator.sample(sample_key, self.pop_size), x]))
        chosen = jnp.where(keeps_x, self.pop_size, feasibility_order(both.fitness).best())
        point, zero = take(both, chosen[None]), jnp.int32(0)
        fitness, values = take(point.fitness, 0), evaluator.ledger.best.values
        schedule = _Schedule(
            zero, evaluator.ledger.evals, fitness, fitness, jnp.full(2, jnp.inf, float), zero
        )
        return State(
            _including(Members.of(take(both, np.arange(self.pop_size)), evaluator), point),
            Archive.empty(2 * self.pop_size, evaluator),
            SuccessMemory.of(self.pop_size, f=0.5, cr=0.5),
            point,
            lbfgs.Descent.at(x, 1 + values.g.size + 2 * values.h.size),
            RankedMts.begun(order_key, 0.0, evaluator),
            schedule,
        ), evaluator

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        phase_key, next_key = draws.split(key)

        def run(phase: Any) -> Any:
            after, spent = phase(phase_key, state, evaluator)
            return after, spent.ledger

        phases = self._evolved, self._descended, self._scanned, self._restarted
        after, ledger = lax.switch(state.schedule.phase, [lambda p=p: run(p) for p in phases])
        evaluator = evaluator.at(ledger)
        is_over = self._is_over(after, evaluator)
        return lax.cond(
            is_over, lambda: self._next(next_key, after, evaluator), lambda: after
        ), evaluator

    def _is_over(self, state: State, evaluator: Evaluator) -> Array:
        has_stalled = (state.schedule.phase == _LBFGS) & state.descent.stalled
        return has_stalled | (evaluator.ledger.evals - state.schedule.began_at >= self.phase_evals)

    def _next(self, key: Array, state: State, evaluator: Evaluator) -> State:
        coin_key, order_key = draws.split(key)
        past, now = state.schedule, take(state.point.fitness, 0)
        ends_round = past.phase != _SHADE
        was_used = past.phase == np.array([_LBFGS, _MTS])
        gains = jnp.where(was_used, _relative_gain(past.phase_start, now), past.gains)
        is_weak = _relative_gain(past.round_start, now) < self.threshold
        weak_rounds = jnp.where(ends_round, is_weak * (past.weak_rounds + 1), past.weak_rounds)
        prefers_mts = jnp.where(
            gains[0] == gains[1], draws.bernoulli(coin_key, 0.5, ()), gains[1] > gains[0]
        )
        after_a_round = jnp.where(weak_rounds >= _WEAK_ROUNDS, _RESTART, _SHADE)
        phase = jnp.where(ends_round, after_a_round, jnp.where(prefers_mts, _MTS, _LBFGS))
        round_start = choose(ends_round, now, past.round_start)
        return state._replace(
            population=_including(state.population, state.point),
            descent=state.descent.afresh()._replace(x=evaluator.decode(state.point.x[0])),
            mts=RankedMts.begun(order_key, state.mts.steps, evaluator),
            schedule=_Schedule(phase, evaluator.ledger.evals, round_start, now, gains, weak_rounds),
        )

    def _evolved(self, key: Array, state: State, evaluator: Evaluator) -> Any:
        sort_key, trial_key, contest_key, archive_key = draws.split(key, 4)
        members, archive, n = state.population, state.archive, self.pop_size
        best_first = members.best_first(sort_key, evaluator)

        def make(key: Array, rows: Array) -> tuple[Array, Any]:
            keys = draws.split(key, 7)
            mean = state.memory.recalled(keys[0], rows)
            f = draw.cauchy(keys[1], rows, mean["f"], 0.1)
            cr = draw.normal(keys[2], rows, mean["cr"], 0.1)
            leaders = 2 + (0.2 * n - 2) * draws.uniform(keys[3], rows.shape)
            best = draw.p_best(keys[4], rows, best_first, leaders)
            a, b = draw.distinct(keys[5], rows, n, n + archive.size)
            x = members[rows]
            mutants = x + f * (members[best] - x + members[a] - archive.after(members, b))
            mutants = midpoint(key, mutants, x, evaluator.lower, evaluator.upper)
            return binomial(keys[6], x, mutants, cr), {"f": f, "cr": cr}

        trials, evaluator = members.trials(trial_key, make, evaluator)
        contest = members.contest(contest_key, trials, evaluator)
        members, losers = members.replaced(trials, contest, evaluator)
        # SHADE takes the arithmetic mean of CR, and the Lehmer mean of a constant is that constant.
        weights, cr = contest.gains / contest.gains.max(), trials.notes["cr"].ravel()
        rates = trials.notes | {"cr": jnp.full_like(cr, weights @ cr / weights.sum())}
        leader = feasibility_order(members.fitness).best()[None]
        return state._replace(
            population=members,
            archive=archive.added(archive_key, losers, 2 * n),
            memory=state.memory.learnt(contest.gains, rates),
            point=take(Population(members.x, members.fitness), leader),
        ), evaluator

    def _descended(self, key: Array, state: State, evaluator: Evaluator) -> Any:
        was_feasible = state.schedule.phase_start.violation == 0

        def merit(values: Array) -> Array:
            violation = jnp.sum(jnp.where(values[1:] <= 0, 0, values[1:]))
            return jnp.where(was_feasible, jnp.where(violation == 0, values[0], jnp.inf), violation)

        goal = lbfgs.Goal(merit, differences.ranges(evaluator), ~was_feasible)
        descent, evaluator = lbfgs.iterate(state.descent, goal, False, evaluator)
        state = state._replace(descent=descent)
        end, evaluator = evaluator(descent.x[None], self._is_over(state, evaluator)[None])
        [gained] = feasibility_order(end.fitness).beats(feasibility_order(state.point.fitness))
        return state._replace(point=choose(gained, end, state.point)), evaluator

    def _scanned(self, key: Array, state: State, evaluator: Evaluator) -> Any:
        def tried(_: Array, carry: Any) -> Any:
            mts, point, spent = carry[0].tried(carry[1], evaluator.at(carry[2]))
            return mts, point, spent.ledger

        first = state.mts, state.point, evaluator.ledger
        mts, point, ledger = lax.fori_loop(0, _TRIES_A_GENERATION, tried, first)
        return state._replace(mts=mts, point=point), evaluator.at(ledger)

    def _restarted(self, key: Array, state: State, evaluator: Evaluator) -> Any:
        member_key, move_key, start_key = draws.split(key, 3)
        move = draws.uniform_between(move_key, -_RESTART_MOVE, _RESTART_MOVE, (evaluator.dim,))
        x = state.population[draws.integers(member_key, self.pop_size)]
        x = in_box(x + move * (evaluator.upper - evaluator.lower), evaluator)
        return self._started(
            start_key, x, np.True_, dataclasses.replace(evaluator, x0=None, seeds=None)
        )


def _including(members: Members, point: Population) -> Members:
    """With the point in place of the worst member, unless it is a member already."""
    cost, violation = members.fitness.cost, members.fitness.violation
    old = Population(members.x, members.fitness)
    is_same = (members.x == point.x).all(axis=1)
    place = jnp.where(is_same.any(), is_same.argmax(), Order(-cost, -violation).best())
    return dataclasses.replace(members, **with_rows(old, place, point)._asdict())


def _relative_gain(before: Fitness, after: Fitness) -> Array:
    size = jnp.abs(jnp.where(before.violation > 0, before.violation, before.cost))
    gain = after.gain_over(before)
    return jnp.where(gain > 0, gain / size, 0)
