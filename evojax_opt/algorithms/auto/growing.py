"""CMA-ES for noise, whose population is as large as its updates need to agree.

The rule follows population size adaptation (Nishida and Akimoto, 2018).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.auto.deferred import Deferred
from evojax_opt.algorithms.strategies.cmaes import CMAES, Rates, State
from evojax_opt.core.algorithm import Recommendation
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import take

# The population grows while its updates agree less than this. Chance alone gives 1.
_AGREEMENT, _RATE = 1.25, 0.4
# It starts at this many times the usual size, but always leaves room for so many generations.
_FIRST_FACTOR, _FEWEST_GENERATIONS = 8, 50


class Growth(NamedTuple):
    size: Array
    # The recent updates of the mean and of the covariance. Under chance, each has length 1.
    of_mean: Array
    of_covariance: Array
    is_over: Array
    kept: Recommendation | None


class GrowingCMAES(Deferred, CMAES):
    """Once it has converged, it starts again elsewhere."""

    def tell_first(self, key: Array, batch: Population, evaluator: Evaluator) -> State:
        state = super().tell_first(key, batch, evaluator)
        return self._begun(state, Recommendation.none_yet(evaluator), evaluator)

    def _begun(self, state: State, kept: Recommendation | None, evaluator: Evaluator) -> State:
        dim = evaluator.dim
        size = self._allowed(_FIRST_FACTOR * self.smallest_size(dim), evaluator)
        growth = Growth(size, jnp.zeros(dim), jnp.zeros((dim, dim)), jnp.bool_(False), kept)
        return state._replace(schedule=growth)

    def _allowed(self, size: Any, evaluator: Evaluator) -> Array:
        least = self.smallest_size(evaluator.dim)
        size = jnp.minimum(size, evaluator.stops.max_evals / _FEWEST_GENERATIONS)
        return jnp.asarray(jnp.clip(size, least, least << self.doublings), float)

    def recommend(self, state: State, evaluator: Evaluator) -> Recommendation:
        own = super().recommend(state, evaluator)
        return own if state.schedule.kept is None else own.or_better(state.schedule.kept)

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        start_key, key = draws.split(key)

        def again() -> State:
            fresh, _ = self.init_for_restart(start_key, state, jnp.int32(0), evaluator)
            kept = state.schedule.kept and self.recommend(state, evaluator)
            return self._begun(fresh, kept, evaluator)

        state = lax.cond(state.schedule.is_over, again, lambda: state)
        dim, room, block = evaluator.dim, len(state.normals), self.smallest_size(evaluator.dim)
        size = state.schedule.size.astype(np.int32)
        state = state._replace(blocks=-(-size // block), rates=Rates.of(size, room, dim))
        state, ranks, evaluator = self.generation(key, state, evaluator, size)

        weights = jnp.maximum(take(state.rates.weights, ranks), 0)
        z, growth, rate = state.normals, state.schedule, _RATE
        scale = jnp.sqrt(rate * (2 - rate) * state.rates.mu_eff / dim)
        scatter = ((z.T * weights) @ z - jnp.eye(dim)) / (dim + 1) ** 0.5
        of_mean = (1 - rate) * growth.of_mean + scale * (weights @ z)
        of_covariance = (1 - rate) * growth.of_covariance + scale * scatter
        agreement = (of_mean @ of_mean + jnp.sum(of_covariance**2)) / 2
        size = self._allowed(growth.size * jnp.exp(rate * (1 - agreement / _AGREEMENT)), evaluator)
        growth = Growth(size, of_mean, of_covariance, CMAES.converged(self, state), growth.kept)
        return state._replace(schedule=growth), evaluator
