"""L-BFGS on any number of variables, under an augmented Lagrangian where there are constraints.

A search has three stages. The first follows the Lagrangian, aiming a shrinking margin inside the
constraints. If that ends infeasible, the second descends the violation alone, to exactly 0. The
third descends the objective in the variables that no active constraint depends on, which works
even where those have no slope, as with a sum of squares that must be 0.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.auto import lbfgs, slopes
from evojax_opt.algorithms.auto.multistart import MultiStart, Start
from evojax_opt.core import differences
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.gradients import modes
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose

_LAGRANGIAN, _RESTORING, _FREE = (np.int32(stage) for stage in range(3))
_PROBES, _PROBE_LENGTH = 4, 1e-4
_FIRST_STIFFNESS, _STIFFEST = 30.0, 1e7
_FIRST_MARGIN = 1e-3
_MOST_ROUNDS, _MOST_RESTORATIONS = 25, 10
# An iteration is idle if it would take this many like it to reach the best point.
_HOPELESS = 1000


class _Penalty(NamedTuple):
    multipliers: Array
    weights: Array
    margins: Array
    # The same two for all constraints, in units of the box and of the functions' slopes.
    stiffness: Array
    margin: Array
    error: Array


class _Search(NamedTuple):
    descent: lbfgs.Descent
    stage: Array
    rounds: Array
    penalty: _Penalty
    # The ranges of the variables that this stage moves.
    ranges: Array
    # Where the third stage starts, if the search goes straight to it from the best point.
    hop: Array
    over: Array


class LBFGS(MultiStart):
    """For a problem without constraints."""

    strides = 0.6

    def begin(self, start: Start, evaluator: Evaluator) -> Any:
        return _Unconstrained(lbfgs.Descent.at(start.x, 1))

    def iterate(self, key: Array, search: Any, evaluator: Evaluator) -> Any:
        goal = lbfgs.Goal(lambda values: values[0], differences.ranges(evaluator), np.False_)
        descent, evaluator = lbfgs.iterate(search.descent, goal, self.exact, evaluator)
        gain, behind = (
            search.descent.merit - descent.merit,
            descent.merit - evaluator.ledger.best.fitness.cost,
        )
        # Most of a descent's work is on its last digits, which matter only if it can win.
        idle = jnp.where(
            _HOPELESS * gain < behind,
            jnp.maximum(search.descent.idle + 1, descent.idle),
            descent.idle,
        )
        return _Unconstrained(descent._replace(idle=idle)), evaluator


class _Unconstrained(NamedTuple):
    descent: lbfgs.Descent

    @property
    def over(self) -> Array:
        return self.descent.stalled | (self.descent.iterations > _patience(len(self.descent.x)))


def _patience(dim: int) -> int:
    return 500 + 20 * dim


class AugmentedLagrangian(MultiStart):
    def begin(self, start: Start, evaluator: Evaluator) -> _Search:
        best, none = evaluator.ledger.best, jnp.zeros_like(slopes.widest_margins(evaluator))
        direct = start.skips_constraints & (best.fitness.violation == 0)
        descent = lbfgs.Descent.at(jnp.where(direct, start.best, start.x), 1 + len(none))
        numbers = jnp.asarray([_FIRST_STIFFNESS, _FIRST_MARGIN, jnp.inf], float)
        return _Search(
            # Standing still sends it to `_turn` first, which sets the weights.
            descent._replace(idle=jnp.int32(lbfgs.MOST_IDLE)),
            jnp.where(direct, _RESTORING, _LAGRANGIAN),
            jnp.int32(0),
            _Penalty(none, none, none, *numbers),
            differences.ranges(evaluator),
            jnp.where(direct, start.x, jnp.nan),
            jnp.zeros((), bool),
        )

    def iterate(self, key: Array, search: _Search, evaluator: Evaluator) -> Any:
        def turned() -> Any:
            after, spent = self._turn(key, search, evaluator)
            return after, spent.ledger

        search, ledger = lax.cond(_round_over(search), turned, lambda: (search, evaluator.ledger))
        goal = lbfgs.Goal(lambda v: _merit(search, v), search.ranges, search.stage == _RESTORING)
        descent, evaluator = lbfgs.iterate(search.descent, goal, self.exact, evaluator.at(ledger))
        search = search._replace(descent=descent)
        hopeless = (search.stage == _RESTORING) & (search.rounds >= _MOST_RESTORATIONS)
        last = (search.stage == _FREE) | hopeless | ~jnp.isfinite(descent.values).all()
        return search._replace(over=last & _round_over(search)), evaluator

    def _turn(self, key: Array, search: _Search, evaluator: Evaluator) -> tuple[_Search, Evaluator]:
        """The next round of this stage, or the first of the next."""
        probe_key, weight_key = draws.split(key)
        problem, x = evaluator.problem, search.descent.x
        width = differences.ranges(evaluator)
        shifts = _PROBE_LENGTH * width * draws.normal(probe_key, (_PROBES, len(x)))
        points = jnp.clip(jnp.concatenate([x[None], x + shifts]), problem.lower, problem.upper)
        probed, evaluator = slopes.values_at(points, evaluator)
        changes = jnp.nan_to_num(probed[1:] - probed[0], posinf=0, neginf=0)
        sizes = jnp.sqrt(jnp.mean(changes**2, axis=0)) / _PROBE_LENGTH
        limits = probed[0, 1:]
        feasible = jnp.all(limits <= 0)

        penalty = _tightened(search.penalty, limits, sizes, search.rounds == 0, evaluator)
        eps = float(jnp.finfo(x.dtype).eps)
        spent = (penalty.margin < eps**0.7) | (penalty.stiffness > _STIFFEST)
        stays = (search.stage == _LAGRANGIAN) & ~spent & (search.rounds < _MOST_ROUNDS)
        stage = jnp.where(stays, _LAGRANGIAN, jnp.where(feasible, _FREE, _RESTORING))

        def unpinned() -> Any:
            active = limits > -_PROBE_LENGTH * sizes[1:]
            weights = jnp.append(0, active * (1 + draws.uniform(weight_key, limits.shape)))
            slope, spent = slopes.gradient(points[1], probed[1], weights, self.exact, evaluator)
            return jnp.where(slope == 0, width, 0), spent.ledger

        ranges, ledger = lax.cond(stage == _FREE, unpinned, lambda: (width, evaluator.ledger))

        def leaped() -> Any:
            step, spent = slopes.newton_step(x, jnp.append(0.0, limits > 0), evaluator.at(ledger))
            return jnp.clip(x + step, problem.lower, problem.upper), spent.ledger

        # Round-off leaves pits in a curved valley, which stop a line search but not Newton's step.
        if self.exact and modes(problem).second():
            stuck = (stage == _RESTORING) & (search.stage == _RESTORING)
            x, ledger = lax.cond(stuck, leaped, lambda: (x, ledger))
        x = jnp.where((stage == _FREE) & (ranges > 0) & ~jnp.isnan(search.hop), search.hop, x)
        rounds = jnp.where(stage == search.stage, search.rounds + 1, 1)
        descent = search.descent.afresh()._replace(x=x)
        after = _Search(descent, stage, rounds, penalty, ranges, search.hop, search.over)
        return after, evaluator.at(ledger)


def _round_over(search: _Search) -> Array:
    descent, dim = search.descent, len(search.descent.x)
    patience = jnp.where(search.stage == _FREE, _patience(dim), 200 + dim // 2)
    restored = (search.stage == _RESTORING) & (descent.merit == 0)
    return descent.stalled | restored | (descent.iterations > patience)


def _merit(search: _Search, values: Array) -> Array:
    cost, limits = values[0], values[1:]
    multipliers, weights, margins = search.penalty[:3]
    pressed = jnp.maximum(limits + margins + multipliers / weights, 0)
    violation = jnp.sum(jnp.where(limits <= 0, 0, limits))
    cost_if_feasible = jnp.where(violation == 0, cost, jnp.inf)
    return lax.select_n(
        search.stage, cost + jnp.sum(weights * pressed**2) / 2, violation, cost_if_feasible
    )


def _tightened(
    penalty: _Penalty, limits: Array, sizes: Array, first: Array, evaluator: Evaluator
) -> _Penalty:
    """New multipliers, with less margin after a feasible round and more weight after a slow one."""
    sizes = jnp.where(sizes > 0, sizes, 1)
    multipliers = jnp.maximum(penalty.multipliers + penalty.weights * (limits + penalty.margins), 0)
    error = jnp.max(limits / sizes[1:], initial=0)
    slow = (error > 0) & (error > 0.2 * penalty.error)
    stiffness, margin, error = choose(
        first,
        penalty[3:],
        (
            penalty.stiffness * jnp.where(slow, 6, 1),
            penalty.margin * jnp.where(error > 0, 0.7, 0.05),
            jnp.where(error > 0, error, jnp.inf),
        ),
    )
    margins = jnp.minimum(
        margin * sizes[1:], margin / _FIRST_MARGIN * slopes.widest_margins(evaluator)
    )
    weights = stiffness * sizes[0] / sizes[1:] ** 2
    return _Penalty(multipliers, weights, margins, stiffness, margin, error)
