"""Sums and matrix products of one point, which vectorise over a population when they are mapped.

`vmap` keeps a point in a row, so short sums and slices would leave most of a vector register empty.
Here a mapped array is stored with a point in each column.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.kernels.arrays import take
from evojax_opt.kernels.barriers import materialised
from evojax_opt.xla.primitives import Primitive, ad, batching, mlir

# The compiler unrolls a sum of this many products, and only then vectorises across the points.
_WIDEST_DENSE, _WIDEST_SLAB = 30, 10

_POINTS_LAST = Primitive("points_last")


def _mapped(arrays: tuple[Array], axes: tuple[int]) -> tuple[Array, int]:
    moved = jnp.moveaxis(arrays[0], axes[0], -1)
    return _POINTS_LAST.bind(moved), moved.ndim - 1


_POINTS_LAST.def_impl(lambda array: array)
_POINTS_LAST.def_abstract_eval(lambda shape: shape)
batching.primitive_batchers[_POINTS_LAST] = _mapped
ad.defjvp(_POINTS_LAST, lambda tangent, array: tangent)
mlir.register_lowering(_POINTS_LAST, lambda context, array: [array])


def stored(array: Array) -> Array:
    """The same values, computed once, and with the axis of any `vmap` last in memory."""
    return materialised(_POINTS_LAST.bind(array))  # type: ignore[no-any-return]


def total(terms: Array) -> Array:
    """The sum over the first axis. Storing the terms lets them be computed in one flat loop."""
    return stored(terms).sum(axis=0)


class Dense(NamedTuple):
    """Matrices of one shape, for a vector each."""

    entries: np.ndarray

    def times(self, vectors: Array) -> Array:
        # With a large population, a true matrix product would need XLA's runtime, and a run could
        # not be one native function.
        return stored(jnp.sum(self.entries * vectors[:, None], axis=-1))


class Sparse(NamedTuple):
    """The same without the zeros, and with each row cut into slabs of one width.

    The axes of both arrays are the slab, the matrix, the row and the place in the slab.
    """

    entries: np.ndarray
    # Into the vectors, laid end to end.
    places: np.ndarray

    def times(self, vectors: Array) -> Array:
        sums = jnp.sum(self.entries * take(vectors.ravel(), self.places), axis=-1)
        return stored(sums[0] if len(sums) == 1 else total(sums))


def packed(matrices: np.ndarray) -> Dense | Sparse:
    """A stack of matrices in the form that multiplies faster. Most official ones are sparse."""
    count, _, length = matrices.shape
    fullest = np.count_nonzero(matrices, axis=-1).max()
    slabs = math.ceil(fullest / _WIDEST_SLAB)
    kept = slabs * math.ceil(fullest / slabs)
    if length <= _WIDEST_DENSE and kept > length / 2:
        return Dense(matrices)
    columns = np.argsort(matrices == 0, axis=-1, kind="stable")[..., :kept]
    places = (columns + length * np.arange(count)[:, None, None]).astype(np.int32)
    arrays = np.take_along_axis(matrices, columns, axis=-1), places
    return Sparse(*(np.stack(np.split(array, slabs, axis=-1)) for array in arrays))
