"""Several objectives in one program, of which a number that is data chooses one.

Each is differentiated inside its own branch. Autodiff of a whole `switch` would part each member's
work as the others' is parted, and so its round-off would depend on them.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.objective.tracing.function import TracedFunction

T = TypeVar("T")
# A pytree that gives f, g and h.
Functions = Callable[..., list[Array]]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Alternatives:
    """It stands where a problem's traced functions would. No member has constraints."""

    index: Any
    members: tuple[Functions, ...]

    def __call__(self, x: Array, *key: Array) -> list[Array]:
        return [_value(self, key, x), jnp.zeros(0), jnp.zeros(0)]

    def switch(self, work: Callable[[Functions], T]) -> T:
        """`work` on the chosen member."""
        result: T = lax.switch(self.index, [functools.partial(work, each) for each in self.members])
        return result

    def prepared(self) -> "Alternatives":
        ready = (m.prepared() if isinstance(m, TracedFunction) else m for m in self.members)
        return Alternatives(self.index, tuple(ready))


def _linearised(member: Functions, key: tuple[Array, ...]) -> Callable[[Array], Any]:
    return jax.value_and_grad(lambda x: member(x, *key)[0])


@jax.custom_jvp
def _value(among: Alternatives, key: tuple[Array, ...], x: Array) -> Array:
    return among.switch(lambda member: member(x, *key)[0])


@_value.defjvp
def _first_derivative(primals: Any, tangents: Any) -> Any:
    value, gradient = _value_and_gradient(*primals)
    return value, jnp.sum(gradient * tangents[2])


@jax.custom_jvp
def _value_and_gradient(among: Alternatives, key: tuple[Array, ...], x: Array) -> Any:
    return among.switch(lambda member: _linearised(member, key)(x))


@_value_and_gradient.defjvp
def _second_derivative(primals: Any, tangents: Any) -> Any:
    among, key, x = primals
    return among.switch(lambda member: jax.jvp(_linearised(member, key), (x,), (tangents[2],)))
