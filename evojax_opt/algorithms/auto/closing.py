"""L-SRTDE on the last part of the budget, after searches that need fewer evaluations."""

import dataclasses
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.auto.deferred import Deferred
from evojax_opt.algorithms.differential import lsrtde
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.options import Limits
from evojax_opt.kernels import draws

# It ends a little early, so that the others can polish its answer.
ENDS_AT = 0.985
_EVALS_PER_MEMBER, _FEWEST_MEMBERS = 330, 10


def share_of(evaluator: Evaluator) -> Array:
    """With under thousands of evaluations for each variable, CMA-ES is the better use of them."""
    return jnp.clip((evaluator.stops.max_evals / evaluator.dim - 3000) / 10_000, 0.15, 0.75)


class State(NamedTuple):
    search: lsrtde.State
    # The share of the budget at which this start began.
    began_at: Array


class ClosingLSRTDE(Deferred, lsrtde.LSRTDE):
    """Each start shrinks its population over the budget that is left."""

    # One call of the objective for a generation, as the other members have.
    batches: Annotated[int, Limits(1, 64)] = 1

    def init(self, key: Array, evaluator: Evaluator) -> tuple[Any, Evaluator]:
        began_at = jnp.asarray(
            jnp.maximum(evaluator.progress, ENDS_AT - share_of(evaluator)), float
        )
        return State(super().init(key, evaluator)[0], began_at), evaluator

    def appetite(self, state: State, evaluator: Evaluator) -> Array:
        return (evaluator.progress >= state.began_at) & (evaluator.progress < ENDS_AT)

    def step(self, key: Array, state: Any, evaluator: Evaluator) -> tuple[Any, Evaluator]:
        start_key, key = draws.split(key)
        search, began_at = lax.cond(
            _has_collapsed(state.search, evaluator),
            lambda: self.init(start_key, dataclasses.replace(evaluator, seeds=None))[0],
            lambda: state,
        )
        span, room = jnp.maximum(ENDS_AT - began_at, 1e-3), len(search.population.x)
        members = span * evaluator.stops.max_evals / _EVALS_PER_MEMBER
        first = jnp.clip(members, min(_FEWEST_MEMBERS, room), room)
        done = jnp.clip((evaluator.progress - began_at) / span, 0, 1)
        search, evaluator = self.generation(key, search, first + (4 - first) * done, evaluator)
        return State(search, began_at), evaluator


def _has_collapsed(search: lsrtde.State, evaluator: Evaluator) -> Array:
    """Whether its members differ by round-off, or by far less than they are behind."""
    members = search.population
    cost, alive = members.fitness.cost, lax.iota(np.int32, len(members.x)) < members.size
    least = cost.min()
    spread = jnp.max(cost, where=alive, initial=-jnp.inf) - least
    behind = least - evaluator.ledger.best.fitness.cost
    return spread <= jnp.maximum(8 * jnp.finfo(cost.dtype).eps * jnp.abs(least), 1e-5 * behind)
