"""BIPOP for a share of the budget: it grows faster, and gives up starts that cannot win."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.auto.deferred import Deferred
from evojax_opt.algorithms.strategies.bipop import BIPOP, Regime
from evojax_opt.algorithms.strategies.cmaes import State
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.options import NonNegative
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import take

# The descents already make many small starts.
_SMALL_SHARE = 0.2
# The population grows fourfold until it has doubled this often.
_QUICK_DOUBLINGS = 4
# A start cannot win if it is behind by this many times its spread over some recent generations.
_HOPELESS, _RECENT = 30, 10


class ImpatientBIPOP(Deferred, BIPOP):
    # A function's values may be of any size, so they are judged against their round-off.
    tolerance: NonNegative = 0.0

    def regime(
        self, key: Array, small: Array, large: Array, doublings: Array, evaluator: Evaluator
    ) -> Regime:
        draw_key, place_key = draws.split(key)
        size, step, place = draws.uniform(draw_key, (3,))
        is_small = small < _SMALL_SHARE * large
        more = jnp.where(is_small, 0, 1 + (doublings < _QUICK_DOUBLINGS)).astype(np.int32)
        doublings = jnp.minimum(doublings + more, self.doublings)
        factor = 2 ** (doublings.astype(float) * jnp.where(is_small, size**2, 1))
        mean = draws.uniform_between(place_key, evaluator.lower, evaluator.upper, (evaluator.dim,))
        mean = jnp.where(place < 0.5, evaluator.best, mean)
        return Regime(is_small, doublings, factor, mean, self.sigma * 0.01 ** (step * is_small))

    def has_ended(self, state: State, evaluator: Evaluator) -> Array:
        """The first start is never given up, since learning a long valley looks like stalling."""
        schedule = state.schedule
        recent = (state.age - lax.iota(np.int32, _RECENT)) % len(schedule.generations)
        best, _, median, _ = take(schedule.generations, recent).T
        spread, behind = median.max() - best.min(), best.min() - evaluator.ledger.best.fitness.cost
        is_hopeless = (_HOPELESS * spread < behind) & (schedule.small > 0)
        is_level = spread <= float(jnp.finfo(best.dtype).eps) ** 0.85 * jnp.abs(best.min())
        is_decided = (state.age >= _RECENT) & (is_hopeless | is_level)
        return super().has_ended(state, evaluator) | is_decided
