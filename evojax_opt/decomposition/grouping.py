"""The protocol of a grouping, and the groupings that are drawn at random."""

import abc
import math
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core import draws
from evojax_opt.core.arrays import take
from evojax_opt.core.catalog import Catalog
from evojax_opt.core.component import Component
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.options import PositiveCount


class Groups(NamedTuple):
    """Group k is `members[starts[k]:starts[k + 1]]`. The starts after the last group are D."""

    members: Array
    starts: Array

    @property
    def total(self) -> Array:
        return jnp.sum(self.starts < len(self.members), dtype=np.int32)

    def size(self, group: Array) -> Array:
        return take(self.starts, group + 1) - take(self.starts, group)

    def indices(self, group: Array, width: int) -> Array:
        """The group's variables, padded to `width` with distinct indices past the last."""
        dim, offset = len(self.members), lax.iota(np.int32, width)
        places = jnp.minimum(take(self.starts, group) + offset, dim - 1)
        return jnp.where(offset < self.size(group), take(self.members, places), dim + offset)


def even_groups(members: Array, count: Any) -> Groups:
    """The members cut into `count` groups whose sizes differ by at most one."""
    dim, group = len(members), lax.iota(np.int32, len(members) + 1)
    group = jnp.minimum(group, count)
    return Groups(
        members, (group * (dim // count) + jnp.minimum(group, dim % count)).astype(np.int32)
    )


class Grouping(Component, abc.ABC):
    @abc.abstractmethod
    def widths(self, dim: int) -> list[int]:
        """Ascending sizes. A group is padded to the first that holds it; each is compiled."""

    @abc.abstractmethod
    def split(self, key: Array, evaluator: Evaluator) -> tuple[Groups, Evaluator]:
        """The first groups."""

    def regroup(self, key: Array, groups: Groups, evaluator: Evaluator) -> tuple[Groups, Evaluator]:
        """Other groups, by default of the same sizes."""
        return groups._replace(members=draws.permutations(key, evaluator.dim)), evaluator


GROUPINGS = Catalog("grouping", Grouping)
GroupingChoice = Annotated[Any, GROUPINGS]


@GROUPINGS.register("random")
class RandomGroups(Grouping):
    """Random grouping (Yang, Tang and Yao, 2008): even groups of at most `size` variables."""

    size: PositiveCount = 15

    def widths(self, dim: int) -> list[int]:
        return [math.ceil(dim / math.ceil(dim / self.size))]

    def split(self, key: Array, evaluator: Evaluator) -> tuple[Groups, Evaluator]:
        dim = evaluator.dim
        return even_groups(draws.permutations(key, dim), math.ceil(dim / self.size)), evaluator


@GROUPINGS.register("divisor")
class DivisorGroups(Grouping):
    """Random groups whose size is drawn for each run among the divisors of D, other than 1 and D.

    A prime D is one group. Each divisor adds to the time to compile.
    """

    def widths(self, dim: int) -> list[int]:
        return [size for size in range(2, dim) if dim % size == 0] or [dim]

    def split(self, key: Array, evaluator: Evaluator) -> tuple[Groups, Evaluator]:
        size_key, member_key = draws.split(key)
        dim = evaluator.dim
        sizes = np.array(self.widths(dim), np.int32)
        count = dim // take(sizes, draws.integers(size_key, len(sizes)))
        return even_groups(draws.permutations(member_key, dim), count), evaluator
