"""OpenES for a user who has set nothing."""

import jax.numpy as jnp
from jax import Array

from evojax_opt.algorithms.strategies.gaussian import USUAL_SIGMA
from evojax_opt.algorithms.strategies.open_es import OpenES
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.kernels import draws


class CentredOpenES(OpenES):
    """It starts near the middle of the box. A network with weights from anywhere is saturated."""

    def first_sigma(self, mean: Array, evaluator: Evaluator, share: float = 0.25) -> Array:
        """A flat vector may be a network too, so that of a weight is taken if the range allows."""
        width = evaluator.upper - evaluator.lower
        ranged = jnp.clip(USUAL_SIGMA, width / 100, width / 12)
        return jnp.where(self.is_unranged(evaluator), super().first_sigma(mean, evaluator), ranged)

    def first_mean(self, key: Array, evaluator: Evaluator) -> Array:
        usual, lower, upper = super().first_mean(key, evaluator), evaluator.lower, evaluator.upper
        if evaluator.x0 is not None:
            return usual
        middle = lower / 2 + upper / 2
        near = middle + self.first_sigma(middle, evaluator) * draws.normal(key, middle.shape)
        return jnp.where(self.is_unranged(evaluator), usual, near)
