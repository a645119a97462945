"""What a run on a noisy problem is worth: the mean of fresh draws at the point it recommends.

The best draw is mostly luck. These draws are not charged, and the search never sees them.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.milestones import TARGETS, Marks
from evojax_opt.core.search_problem import Evaluation, SearchProblem
from evojax_opt.core.stops import Stops
from evojax_opt.execution.result import Draw, Result
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose

_BATCH, _MOST_DRAWS = 8, 1024
# The evaluations of the run so far for each draw: at its end, and at a snapshot.
_FOR_A_LAST_DRAW, _FOR_AN_EARLIER_DRAW = 50, 2000
_FEWEST_LAST_DRAWS = 32


class Estimate(NamedTuple):
    """`values.f` is a mean without the failed draws, and `error` is its standard error."""

    x: Array
    values: Evaluation
    error: Array
    aux: list[Array]
    # How many draws the run has made for all its estimates.
    draws: Array

    @classmethod
    def none(cls, evaluator: Evaluator) -> "Estimate":
        best, problem = evaluator.ledger.best, evaluator.problem
        aux = jax.tree.map(jnp.zeros_like, jax.eval_shape(problem.aux_at, best.x, None))
        return cls(best.x, best.values, jnp.full((), jnp.nan, float), aux, jnp.zeros((), int))

    def meets(self, target: Any, problem: SearchProblem, errors: int) -> Array:
        """Whether it is past the target by this many standard errors."""
        is_under = problem.cost(self.values.f) + errors * self.error <= problem.cost(target)
        return is_under & (self.values.violation == 0)  # type: ignore[no-any-return]


def draws_for(evals: Array, is_last: Array) -> Array:
    last = jnp.maximum(evals // _FOR_A_LAST_DRAW, _FEWEST_LAST_DRAWS)
    count = jnp.where(is_last, last, jnp.minimum(evals // _FOR_AN_EARLIER_DRAW, _MOST_DRAWS // 16))
    return jnp.clip(count, _BATCH, _MOST_DRAWS) // _BATCH * _BATCH


def renewed(earlier: Estimate, wanted: Array, count: Array, evaluator: Evaluator) -> Estimate:
    """From `count` draws at the wanted point, or at the best draw's if that one fails.

    A mean that no one has evaluated may break a constraint, or lie where there is no value.
    """
    problem, best = evaluator.problem, evaluator.ledger.best
    key = draws.split(draws.from_words(evaluator.noise_words))[0]
    wanted = evaluator.decode(wanted)
    wanted = wanted if problem.repair is None else evaluator.decode(problem.repaired(wanted))

    def more(carry: tuple[Estimate, Array, Array]) -> tuple[Estimate, Array, Array]:
        now, f, done = carry
        keys = jax.vmap(lambda n: jax.random.fold_in(key, n))(now.draws + jnp.arange(_BATCH))
        values, aux = jax.vmap(lambda k: (problem.evaluate(now.x, k), problem.aux_at(now.x, k)))(
            keys
        )
        fails = jnp.isnan(values.f).all() | ~(values.violation[0] <= best.values.violation)
        falls_back = fails & (done == 0) & jnp.any(now.x != best.x)
        share = _BATCH / (done + _BATCH)
        aux = [
            jnp.where(done == 0, 0, (1 - share) * old) + share * new.mean(axis=0)
            for old, new in zip(now.aux, aux, strict=True)
        ]
        first = jax.tree.map(lambda rows: rows[0], values)
        now = Estimate(
            jnp.where(falls_back, best.x, now.x), first, now.error, aux, now.draws + _BATCH
        )
        return now, lax.dynamic_update_slice(f, values.f, [done]), (done + _BATCH) * ~falls_back

    start = earlier._replace(x=wanted), jnp.full(_MOST_DRAWS, jnp.nan, float), jnp.zeros((), int)
    now, f, _ = lax.while_loop(lambda carry: carry[2] < count, more, start)
    error = jnp.nanstd(f, ddof=1) / jnp.sqrt(jnp.sum(~jnp.isnan(f)))
    now = now._replace(values=now.values._replace(f=jnp.nanmean(f)), error=error)
    return choose(count > 0, now, earlier)


def with_estimate(result: Result, last: Estimate, problem: SearchProblem, stops: Stops) -> Result:
    """The result at the recommended point. Its history must hold the estimates already.

    A target counts as reached at the snapshot from which on every estimate meets it.
    """
    (f, g, h, violation), history = last.values, result.history
    optimum = jnp.nan if problem.optimum is None else problem.optimum
    is_valid = (history.violation == 0) & ~jnp.isnan(history.best)
    costs = jnp.where(is_valid, problem.cost(history.best), jnp.inf)
    lasting = lax.cummax(costs, reverse=True)
    errors = lasting - problem.cost(jnp.asarray(optimum, lasting.dtype))

    def first(is_met: Array, entries: Array, otherwise: Any) -> Array:
        return jnp.where(is_met.any(axis=-1), entries[is_met.argmax(axis=-1)], otherwise)

    hits = checkpoints = None
    if result.hits is not None:
        is_hit = errors <= jnp.asarray(TARGETS, float)[:, None]
        hits = Marks(first(is_hit, history.evals, -1), first(is_hit, errors, jnp.nan))
    if result.checkpoints is not None:
        places = jnp.searchsorted(history.evals, stops.checkpoints, side="right") - 1
        checkpoints = Marks(stops.checkpoints, errors[jnp.maximum(places, 0)])
    is_success = errors <= problem.success_tolerance
    on_target = jnp.where(
        jnp.isnan(stops.target), is_success, lasting <= problem.cost(stops.target)
    )
    return dataclasses.replace(
        result,
        **last.values._asdict(),
        x=problem.typed(last.x),
        f_error=last.error,
        best_draw=Draw(result.x, result.f),
        aux=problem.as_aux(last.aux),
        feasible=(violation == 0) & ~jnp.isnan(f),
        satisfied=(problem.violations(g, h) == 0).sum(),
        error=problem.cost(f - optimum),
        uncharged_evals=result.uncharged_evals + last.draws,
        evals_to_target=first(on_target, history.evals, -1),
        hits=hits,
        checkpoints=checkpoints,
    )
