"""Points that differ from one mean by matrices of low rank, which are kept as their factors."""

import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

# For each stack of matrices in a vector: where it starts, and its shape.
Layout = tuple[tuple[int, tuple[int, ...]], ...]


class Parts(NamedTuple):
    """A vector's matrices, and all its other entries in their order."""

    others: Array
    matrices: tuple[Array, ...]


class Perturbations(NamedTuple):
    """Each array has one row for each point. A matrix moves by `left @ right.T`."""

    others: Array
    lefts: tuple[Array, ...]
    rights: tuple[Array, ...]


def gaps(layout: Layout, dim: int) -> list[slice]:
    """The stretches before, between and after the matrices."""
    edges = [0, *(edge for at, shape in layout for edge in (at, at + math.prod(shape))), dim]
    return list(map(slice, edges[::2], edges[1::2]))


def parted(vector: Array, layout: Layout) -> Parts:
    matrices = (vector[at : at + math.prod(shape)].reshape(shape) for at, shape in layout)
    return Parts(jnp.concatenate([vector[gap] for gap in gaps(layout, len(vector))]), (*matrices,))


def joined(parts: Parts, layout: Layout) -> Array:
    dim = parts.others.size + sum(matrix.size for matrix in parts.matrices)
    ends = list(itertools.accumulate(gap.stop - gap.start for gap in gaps(layout, dim)))
    first, *others = jnp.split(parts.others, ends[:-1])
    pairs = zip(map(jnp.ravel, parts.matrices), others, strict=True)
    return jnp.concatenate([first, *itertools.chain.from_iterable(pairs)])


def outer(left: Array, right: Array) -> Array:
    return jnp.sum(left[..., :, None, :] * right[..., None, :, :], axis=-1)


def offset(one: Perturbations, layout: Layout) -> Array:
    """The whole vector that one point moves by."""
    return joined(Parts(one.others, tuple(map(outer, one.lefts, one.rights))), layout)


def weighted_sum(weights: Array, rows: Perturbations, layout: Layout) -> Array:
    """That of all the points' offsets, by one product for each matrix."""
    matrices = (
        jnp.einsum("p...ir,p...jr->...ij", jnp.einsum("p,p...->p...", weights, left), right)
        for left, right in zip(rows.lefts, rows.rights, strict=True)
    )
    return joined(Parts(weights @ rows.others, (*matrices,)), layout)
