"""Several functions in one program, of which a number that is data chooses one."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax

from evojax_opt.objective.tracing.function import TracedFunction

T = TypeVar("T")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Alternatives:
    """It stands where a problem's traced functions would. All members give the same shapes."""

    index: Any
    members: tuple[TracedFunction, ...]

    def __call__(self, x: Array, *key: Array) -> list[Array]:
        return self.switch(lambda member: member(x, *key))

    def switch(self, work: Callable[[TracedFunction], T]) -> T:
        """`work` on the chosen member."""
        result: T = lax.switch(self.index, [functools.partial(work, each) for each in self.members])
        return result

    def prepared(self) -> "Alternatives":
        return Alternatives(self.index, tuple(member.prepared() for member in self.members))
