"""A function that stands for one trace of a user's function."""

import dataclasses
import functools
import hashlib
from typing import Any

import jax
import jax.numpy as jnp

from evojax_opt.objective.tracing.code import Code, array_bytes

_THREEFRY = "threefry2x32"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class TracedFunction:
    """A pytree whose structure is the code and whose leaves are the data."""

    code: Code = dataclasses.field(metadata={"static": True})
    data: Any
    # The leaves of the user's `Partial` objects, which are read again at each use.
    bound: list[Any]
    # The results of the work that is the same for every point, once that is done.
    shared: list[Any] | None = None

    def __call__(self, x: Any, *key: Any) -> list[Any]:
        shared = self.prepared().shared
        assert shared is not None
        return list(_at_point(self.code, self.data, [*shared, *self.bound], x, *key))

    def prepared(self) -> "TracedFunction":
        """The function with that work done. Call it outside the loop of generations."""
        if self.shared is not None:
            return self
        with jax.enable_x64(self.code.x64 or self.code.is_mixed):
            shared = self.code.stages[0](self.data, *self.bound)
        return dataclasses.replace(self, shared=shared)

    def digest(self) -> str:
        """A hash of both the code and the data."""
        total = hashlib.sha256(self.code.whole_digest.encode())
        for leaf in self.bound:
            total.update(array_bytes(leaf))
        return total.hexdigest()


@jax.jit
def point_values(function: TracedFunction, x: Any, *key: jax.Array) -> list[jax.Array]:
    """The one program for single points, so that all who ask get the same last bits."""
    return function(x, *key)


def threefry_key() -> jax.ShapeDtypeStruct:
    return jax.eval_shape(lambda: jax.random.key(0, impl=_THREEFRY))  # type: ignore[no-any-return]


# Jitted so that the steps are run, mapped and lowered once, however many places call them.
@functools.partial(jax.jit, static_argnums=0)
def _at_point(code: Code, data: Any, fixed: list[Any], x: Any, *key: Any) -> Any:
    with jax.enable_x64(True):
        x = jnp.asarray(x, code.input_types[0])
    if key and key[0].dtype != code.input_types[1] == threefry_key().dtype:
        key = (jax.random.wrap_key_data(jax.random.key_data(key[0])[:2], impl=_THREEFRY),)
    with jax.enable_x64(code.x64):
        outputs = code.stages[1](data, *fixed, x, *key)
    return [values.astype(float) for values in outputs]
