"""Learning rates from the trials that succeeded."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from evojax_opt.errors import InputError, unknown
from evojax_opt.kernels.arrays import take
from evojax_opt.kernels.barriers import materialised
from evojax_opt.operators import draw

__all__ = ["SuccessMemory"]


class SuccessMemory(NamedTuple):
    """The success history of Tanabe and Fukunaga (2013): a ring of means for each named rate.

    Attributes:
        means: for each rate, one number a slot.
        slot: the one that is written next.
    """

    means: dict[str, Array]
    slot: Array

    @classmethod
    def of(cls, slots: int, **first: Any) -> "SuccessMemory":
        """Every slot starts with these values, as in `SuccessMemory.of(5, f=0.5, cr=0.5)`."""
        return cls({name: jnp.full(slots, v, float) for name, v in first.items()}, jnp.int32(0))

    @property
    def _slots(self) -> int:
        return len(next(iter(self.means.values())))

    def with_slot(self, slot: Any, **values: Any) -> "SuccessMemory":
        """The memory with these values in one slot."""
        changed = {name: self.means[name].at[slot].set(value) for name, value in values.items()}
        return self._replace(means=self.means | changed)

    def recalled(self, key: Array, rows: Array) -> dict[str, Array]:
        """For each row, the means of one random slot, as columns."""
        return materialised(take(self.means, draw.index(key, rows, self._slots)[:, None]))

    def learnt(
        self,
        gains: Array,
        rates: Mapping[str, Array],
        *,
        kept: Any = 0,
        undefined: Any = 0,
        arithmetic: Collection[str] = (),
    ) -> "SuccessMemory":
        """The next slot takes each rate's mean, weighted by the gains, if there are any.

        The mean is Lehmer's, Σ w r² / Σ w r, as in L-SHADE.

        Args:
            gains: one weight for each trial, such as `contest.gains`.
            rates: the rates of those trials, such as `trials.notes`.
            kept: the share of the slot's old value that stays.
            undefined: stands for the Lehmer mean where every successful rate was 0.
            arithmetic: the rates that take the ordinary mean instead. SHADE has `["cr"]`.
        """
        plain = [arithmetic] if isinstance(arithmetic, str) else arithmetic
        for name in plain:
            if name not in self.means:
                raise InputError(unknown("rate", name, self.means))
        largest = gains.max()
        weights, learns = materialised(gains / largest), largest > 0
        written = learns & (jnp.arange(self._slots) == self.slot)

        def mean(name: str) -> Array:
            rate, old = rates[name].reshape(-1), self.means[name]
            if name in plain:
                new = jnp.sum(weights * rate) / jnp.sum(weights)
            else:
                new = jnp.sum(weights * rate**2) / jnp.sum(weights * rate)
                new = jnp.where(new > 0, new, undefined)
            return jnp.where(written, kept * old + (1 - kept) * new, old)

        return SuccessMemory({n: mean(n) for n in self.means}, (self.slot + learns) % self._slots)
