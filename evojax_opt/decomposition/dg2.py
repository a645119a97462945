"""Differential grouping 2 (Omidvar et al., 2017)."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.arrays import take
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.decomposition.grouping import GROUPINGS, Probing, Structure, connected
from evojax_opt.decomposition.probes import BATCH, corners, in_batches, probe, rounding_bound


def _evidence(base: Array, first: Array, second: Array, both: Array, dim: int) -> Array:
    """Where a second difference lies between its bounds of round-off: 0 at the lower, 1 at the
    upper. Columns are functions, and the strongest counts. No finite answer counts as 1."""
    difference = jnp.abs((first - base) - (both - second))
    values = jnp.stack(jnp.broadcast_arrays(base, first, second, both))
    sums = jnp.maximum(base + both, first + second)
    low = rounding_bound(2) * jnp.where((values < 0).any(axis=0), jnp.abs(values).sum(axis=0), sums)
    high = rounding_bound(math.sqrt(dim)) * jnp.abs(values).max(axis=0)
    between = jnp.where(difference < high, (difference - low) / (high - low), 1)
    return jnp.where((difference <= low) & (low < jnp.inf), 0, between).max(axis=1)


@GROUPINGS.register("dg2")
class DG2(Probing):
    """Tests every pair, on the objective and each constraint, in D (D + 1) / 2 + 1 evaluations."""

    varies = False

    def structure(self, key: Array, evaluator: Evaluator) -> tuple[Structure, Evaluator]:
        dim = evaluator.dim
        self.check_matrix_fits(dim)
        lower, centre, _ = corners(evaluator)
        variables, pairs = lax.iota(np.int32, dim), dim * (dim - 1) // 2
        base, evaluator = probe(evaluator, lower[None])

        def moved(first: Array, second: Array) -> Array:
            chosen = (variables == first[:, None]) | (variables == second[:, None])
            return jnp.where(chosen, centre, lower)

        def try_singles(numbers: Array, active: Array, singles: Array, evaluator: Evaluator) -> Any:
            values, evaluator = probe(evaluator, moved(numbers, numbers), active)
            return lax.dynamic_update_slice_in_dim(singles, values, numbers[0], 0), evaluator

        blank = jnp.zeros((dim + BATCH, base.shape[1]))
        singles, evaluator = in_batches(dim, try_singles, blank, evaluator)

        # Pair p joins variable p % D to the one 1 + p // D places on, around a ring.
        def try_pairs(numbers: Array, active: Array, evidence: Array, evaluator: Evaluator) -> Any:
            one = numbers % dim
            other = (one + 1 + numbers // dim) % dim
            i, j = jnp.minimum(one, other), jnp.maximum(one, other)
            both, evaluator = probe(evaluator, moved(i, j), active)
            found = _evidence(base, take(singles, i), take(singles, j), both, dim).astype(
                np.float32
            )
            return lax.dynamic_update_slice_in_dim(evidence, found, numbers[0], 0), evaluator

        blank = jnp.zeros(pairs + BATCH, np.float32)
        evidence, evaluator = in_batches(pairs, try_pairs, blank, evaluator)

        independent, interacting = (jnp.sum(evidence[:pairs] == certain) for certain in (0, 1))
        threshold = interacting / jnp.maximum(independent + interacting, 1)
        interacts = (evidence == 1) | (evidence > threshold)
        number = ((variables - variables[:, None]) % dim - 1) * dim + variables[:, None]
        matrix = (number >= 0) & (number < pairs) & take(interacts, jnp.clip(number, 0, pairs))
        matrix |= matrix.T
        return Structure(connected(matrix), matrix), evaluator
