"""Array idioms written in the form that compiles to the fastest loops."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

T = TypeVar("T")


def take(tree: T, index: ArrayLike) -> T:
    """Rows of every array in the tree. The indices must be in range and not negative."""

    def rows(array: Array) -> Array:
        selected = jnp.asarray(array).at[index]
        return selected.get(mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.tree.map(rows, tree)


def choose(condition: ArrayLike, when_true: T, when_false: T) -> T:
    """`where` over whole trees. The condition lines up with the leading axes."""

    def select(a: Array, b: Array) -> Array:
        trailing = (1,) * (max(jnp.ndim(a), jnp.ndim(b)) - jnp.ndim(condition))
        return jnp.where(jnp.reshape(condition, jnp.shape(condition) + trailing), a, b)

    return jax.tree.map(select, when_true, when_false)


def concatenate(*trees: T) -> T:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *trees)


def first_true(mask: Array) -> Array:
    """The first index where the mask holds, or the last index if it holds nowhere."""
    size = mask.shape[-1]
    return jnp.min(jnp.where(mask, lax.iota(np.int32, size), size - 1), axis=-1)
