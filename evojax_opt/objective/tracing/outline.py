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
        shapes: of f, g and h.
        largest_product: which decides whether a run can be one native function.
    """

    shapes: tuple[tuple[int, ...], ...]
    largest_product: int
    x64: bool

    def __call__(self, x: Array, *key: Array) -> list[Array]:
        return [jnp.full(shape, x.sum(), float) for shape in self.shapes]


def outline_of(trace: jaxprs.Trace, x64: bool) -> Outline | None:
    if not chunks.is_cheap(trace):
        return None
    shapes = tuple(each.aval.shape for each in jaxprs.opened(trace)[0].outvars)
    return Outline(shapes, max(_products(trace), default=0), x64)


def _products(trace: jaxprs.Trace) -> Iterator[int]:
    for equation in jaxprs.equations_on_a_cpu(trace):
        if equation.primitive.name == "dot_general":
            yield math.prod(each.aval.size for each in (*equation.invars, *equation.outvars))
