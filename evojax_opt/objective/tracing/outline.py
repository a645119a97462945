"""What a search's program depends on in a cheap benchmark, beside its own code."""

import dataclasses
import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array

from evojax_opt.kernels import chunks
from evojax_opt.xla import jaxprs


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Outline:
    """Called, it stands in for any function that has it.

    Attributes:
        largest_product: which decides whether a run can be one native function.
    """

    largest_product: int
    x64: bool

    def __call__(self, x: Array, *key: Array) -> list[Array]:
        return [x.sum(dtype=float), jnp.zeros(0), jnp.zeros(0)]


def outline_of(trace: jaxprs.Trace, x64: bool) -> Outline | None:
    """None for an expensive function, or one with constraints."""
    shapes = [each.aval.shape for each in jaxprs.opened(trace)[0].outvars]
    if shapes != [(), (0,), (0,)] or not chunks.is_cheap(trace):
        return None
    return Outline(max(_products(trace), default=0), x64)


def _products(trace: jaxprs.Trace) -> Iterator[int]:
    for equation in jaxprs.equations_on_a_cpu(trace):
        if equation.primitive.name == "dot_general":
            yield math.prod(each.aval.size for each in (*equation.invars, *equation.outvars))
