"""Short runs of L-SHADE, for rugged problems on which one long search picks a valley by chance."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.algorithms.auto import closing
from evojax_opt.algorithms.auto.deferred import Deferred
from evojax_opt.algorithms.differential import lshade
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.kernels import draws

_EVALS_A_VARIABLE, _LAST_SIZE = 1200, 8
# The evaluations for each variable that L-SRTDE's one long run keeps. More gain it little.
_FOR_THE_LONG_RUN = 7000


class State(NamedTuple):
    search: lshade.State
    # The share of this run's evaluations that it has spent.
    done: Array


class RetriedLSHADE(Deferred, lshade.LSHADE):
    """No run is told the best point, so each is a new draw among the valleys.

    It shares the closing stage. Turns before that would keep CMA-ES from its large populations.
    """

    def init(self, key: Array, evaluator: Evaluator) -> tuple[Any, Evaluator]:
        search, _ = super().init(key, dataclasses.replace(evaluator, seeds=None))
        return State(search, jnp.zeros(())), evaluator

    def appetite(self, state: State, evaluator: Evaluator) -> Array:
        share, left = closing.share_of(evaluator), closing.ENDS_AT - evaluator.progress
        spare = share * evaluator.stops.max_evals / (_FOR_THE_LONG_RUN * evaluator.dim) - 1
        return jnp.clip(spare, 0, 1) * ((left > 0) & (left <= share))

    def step(self, key: Array, state: Any, evaluator: Evaluator) -> tuple[Any, Evaluator]:
        start_key, key = draws.split(key)
        search, done = lax.cond(
            state.done >= 1, lambda: self.init(start_key, evaluator)[0], lambda: state
        )
        first = len(search.population.x)
        size = jnp.round(first + (_LAST_SIZE - first) * done)
        search, evaluator = self.generation(key, search, size, evaluator)
        return State(search, done + size / (_EVALS_A_VARIABLE * evaluator.dim)), evaluator
