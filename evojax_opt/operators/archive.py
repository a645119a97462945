"""Members that were replaced, kept as donors (Zhang and Sanderson, 2009)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.core.evaluator import Evaluator
from evojax_opt.kernels import blocks, draws
from evojax_opt.kernels.arrays import choose, take
from evojax_opt.kernels.barriers import materialised
from evojax_opt.operators.members import Displaced, Members

__all__ = ["Archive"]


class Archive(NamedTuple):
    """Parents that lost to their trials, which a mutation can still draw on.

    Attributes:
        x: one point in each row.
        size: how many of the first rows are in use.
    """

    x: Array
    size: Array

    @classmethod
    def empty(cls, room: int, evaluator: Evaluator) -> "Archive":
        """With room for at most this many points."""
        return cls(jnp.zeros((max(room, 1), evaluator.dim)), jnp.int32(0))

    def cut(self, capacity: Any) -> "Archive":
        """The archive with at most this many points (rounded)."""
        return self._replace(size=jnp.minimum(self.size, self._whole(capacity)))

    def _whole(self, capacity: Any) -> Array:
        return jnp.minimum(jnp.round(capacity).astype(np.int32), len(self.x))

    def added(self, key: Array, displaced: Displaced, capacity: Any) -> "Archive":
        """With the parents that lost. Once it holds `capacity`, each takes a random place."""
        capacity, which = self._whole(capacity), displaced.which

        def place_of(k: Array) -> Array:
            drawn = draws.scaled(draws.bits_at(key, k), jnp.maximum(capacity, 1))
            return jnp.where(self.size + k < capacity, self.size + k, drawn)

        x = blocks.copied(self.x, place_of, displaced.x, which)
        return Archive(x, jnp.minimum(self.size + which.total, capacity))

    def after(self, members: Members, indices: Array) -> Array:
        """The points at these indices, where the archive is numbered after the members.

        With n members, an index under n is a member, and n is the archive's first point.
        """
        living, stored = materialised(
            (jnp.minimum(indices, members.size - 1), jnp.maximum(indices - members.size, 0))
        )
        return choose(indices < members.size, take(members.x, living), take(self.x, stored))
