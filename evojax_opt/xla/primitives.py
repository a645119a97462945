"""The names that defining a JAX primitive takes. JAX promises no stability for any of them."""

import functools
import sys

from jax.core import ShapedArray
from jax.experimental import io_callback
from jax.extend import core
from jax.extend.core.primitives import random_bits_p
from jax.extend.random import define_prng_impl
from jax.interpreters import ad, batching, mlir

__all__ = [
    "Primitive",
    "ShapedArray",
    "ad",
    "batching",
    "define_prng_impl",
    "io_callback",
    "is_known",
    "mlir",
    "random_bits_p",
]


class Primitive(core.Primitive):
    """A primitive of this library or its suites."""


@functools.lru_cache(maxsize=4096)
def is_known(primitive: core.Primitive) -> bool:
    """Whether it is ours or JAX's own, so that its name says what it does in any process."""
    return isinstance(primitive, Primitive) or primitive in _of_jax(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _of_jax(modules_loaded: int) -> frozenset[core.Primitive]:
    modules = [each for name, each in list(sys.modules.items()) if name.startswith("jax._src.")]
    values = (value for module in modules for value in list(vars(module).values()))
    return frozenset(value for value in values if issubclass(type(value), core.Primitive))
