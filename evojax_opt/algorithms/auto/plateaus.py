"""Finding the middle of the stretch over which a variable changes nothing.

Where the cost is the largest of many terms, no single variable can lower it by much. All of them
at their middles can.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.evaluator import Evaluator
from evojax_opt.kernels.arrays import take

# Each round cuts both ends' brackets in five, on a log scale. Four place them to about 5%.
_ROUNDS, _CUTS = 4, np.arange(1, 5) / 5
_SIDES = np.array([[-1.0], [1.0]])
_TRIAL_SWEEPS, _TRIAL_APPETITE = 3, 30


class Plateaus(NamedTuple):
    # NaN for a variable that has shown none.
    middles: Array
    # How many were measured since the middles last gained, and the share of recent visits that did.
    measured: Array
    recent: Array

    @classmethod
    def none(cls, dim: int) -> "Plateaus":
        return cls(jnp.full(dim, jnp.nan, float), jnp.zeros(()), jnp.zeros(()))

    @property
    def appetite(self) -> Array:
        """A gain comes only once a sweep is whole, so a few sweeps are paid for in advance."""
        is_on_trial = self.measured < _TRIAL_SWEEPS * len(self.middles)
        return 1 + jnp.where(is_on_trial, _TRIAL_APPETITE * self.recent, 0)

    def after(
        self, variable: Array, step: Array, rises: Array, evaluator: Evaluator
    ) -> tuple["Plateaus", Array, Evaluator]:
        """With the variable's next step, given what the nearest points added to the cost."""
        has_tie, highest = (rises == 0).any(), rises.max(where=rises < jnp.inf, initial=0)
        # Round-off makes ties too, but beside them the cost rises by only a few more of its units.
        unit = jnp.finfo(step.dtype).eps * jnp.abs(evaluator.ledger.best.fitness.cost)
        is_plateau = has_tie & (highest > 300 * unit)

        def measured() -> Any:
            (low, high), spent = _ends(variable, evaluator)
            return (
                self.middles.at[variable].set(low / 2 + high / 2),
                (high - low) / 20,
                spent.ledger,
            )

        # Where all tie, the step that was just cut to a sixth triples instead.
        longer = jnp.where(has_tie & (highest == 0), 18 * step, step)
        own = jnp.where(jnp.isnan(self.middles) | has_tie, self.middles, evaluator.best)
        kept = self.middles.at[variable].set(take(own, variable))
        middles, step, ledger = lax.cond(
            is_plateau, measured, lambda: (kept, longer, evaluator.ledger)
        )
        recent = self.recent + (is_plateau - self.recent) * 4 / evaluator.dim
        return Plateaus(middles, self.measured + is_plateau, recent), step, evaluator.at(ledger)


def _ends(variable: Array, evaluator: Evaluator) -> tuple[Array, Evaluator]:
    chosen, best = lax.iota(np.int32, evaluator.dim) == variable, evaluator.ledger.best
    x, lower, upper = take((best.x, evaluator.lower, evaluator.upper), variable)
    shortest = jnp.finfo(x.dtype).eps * (upper - lower)
    rooms = jnp.maximum(jnp.stack([x - lower, upper - x]), shortest)[:, None]

    def narrowed(_: Array, carry: Any) -> Any:
        flat, rising, ledger = carry
        lengths = flat * (rising / flat) ** _CUTS
        points = jnp.where(chosen, x + (_SIDES * lengths).reshape(-1, 1), best.x)
        tried, spent = evaluator.at(ledger)(points)
        ties = (tried.fitness.cost <= best.fitness.cost).reshape(lengths.shape)
        rising = jnp.min(jnp.where(ties, rising, lengths), axis=1, keepdims=True)
        flat = jnp.max(jnp.where(ties & (lengths < rising), lengths, flat), axis=1, keepdims=True)
        return flat, rising, spent.ledger

    first = jnp.full_like(rooms, shortest), rooms, evaluator.ledger
    flat, _, ledger = lax.fori_loop(0, _ROUNDS, narrowed, first)
    return x + (_SIDES * flat).ravel(), evaluator.at(ledger)
