"""Replaces the small sorts of a trace, which need XLA's runtime, by comparisons of all pairs."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.kernels.arrays import inverse_permutation, take
from evojax_opt.kernels.barriers import materialised
from evojax_opt.kernels.ranking import ordered_bits
from evojax_opt.xla.rewriting import Replacement

_LONGEST = 1024


def _comparable(values: Array, *, canonical: bool) -> Array:
    """As integers. `lax.sort` takes all zeros as equal, and all NaNs; `top_k` does not."""
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return values.astype(np.int8) if values.dtype == bool else values
    values = values.astype(np.float32) if values.dtype.itemsize < 4 else values
    if canonical:
        values = jnp.where(jnp.isnan(values), np.nan, jnp.where(values == 0, 0, values))
    return ordered_bits(values)


def _ranks(*keys: Array) -> Array:
    """One rival at a time against all, so that no count is summed across a vector."""
    keys, size = materialised(keys), len(keys[0])
    wide = np.int64 if keys[-1].dtype.itemsize == 8 else np.int32
    places = lax.iota(wide, size)

    def count(rival: Array, ranks: Array) -> Array:
        is_ahead = rival < places
        for key in reversed(keys):
            value = lax.dynamic_index_in_dim(key, rival, allow_negative_indices=False)
            is_ahead = (value < key) | ((value == key) & is_ahead)
        return ranks + is_ahead

    ranks = lax.fori_loop(wide(0), wide(size), count, jnp.zeros(size, wide), unroll=4)
    return ranks.astype(np.int32)  # type: ignore[no-any-return]


def _along(axis: int, function: Callable[..., Any], *arrays: Array) -> list[Array]:
    """A function of vectors, applied along an axis."""
    for _ in range(arrays[0].ndim - 1):
        function = jax.vmap(function)
    outputs = function(*(jnp.moveaxis(array, axis, -1) for array in arrays))
    return [jnp.moveaxis(output, -1, axis) for output in outputs]


def _sort(*operands: Array, dimension: int, num_keys: int, **_: Any) -> list[Array]:
    def one(*vectors: Array) -> Any:
        keys = [_comparable(vector, canonical=True) for vector in vectors[:num_keys]]
        return materialised(take(vectors, inverse_permutation(_ranks(*keys))))

    return _along(dimension, one, *operands)


def _top_k(operand: Array, *, k: int, axis: int = -1, **_: Any) -> list[Array]:
    def one(vector: Array) -> Any:
        first = inverse_permutation(_ranks(~_comparable(vector, canonical=False)))[:k]
        return materialised((take(vector, first), first))

    return _along(axis, one, operand)


def _is_small(equation: Any) -> bool:
    axis = equation.params.get("dimension", equation.params.get("axis", -1))
    shapes = [each.aval for each in equation.invars]
    real = all(isinstance(each.dtype, np.dtype) and each.dtype.kind != "c" for each in shapes)
    return real and shapes[0].size > 0 and shapes[0].shape[axis] <= _LONGEST


RULES = Replacement(lax.sort_p, _is_small, _sort), Replacement(lax.top_k_p, _is_small, _top_k)
