"""The least step of an integer variable, without which rounding would freeze it."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from evojax_opt.core.evaluator import Evaluator


def least_deviations(mu_eff: Any, evaluator: Evaluator) -> Array:
    """In the variables' own units, as in pycma (Marty et al., 2024)."""
    can_move = evaluator.visible(evaluator.problem.integrality) & (
        evaluator.lower < evaluator.upper
    )
    return jnp.where(can_move, jnp.minimum(0.2, mu_eff / evaluator.dim), 0)


def least_shares(mu_eff: Any, evaluator: Evaluator) -> Array:
    """The same, as shares of each range."""
    return least_deviations(mu_eff, evaluator) / jnp.maximum(evaluator.upper - evaluator.lower, 1)
