"""A model as `x0`, such as one of Equinox or Flax: its float arrays are the variables."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from evojax_opt.core import trees
from evojax_opt.core.space import Options


class _Fixed:
    """A container of no variables, which is rebuilt as the value that it stands for."""

    def __init__(self, value: object) -> None:
        self.value = Options((value,))


jax.tree_util.register_pytree_node(
    _Fixed, lambda fixed: ((), fixed.value), lambda value, _: value.items[0]
)


def _is_variable(leaf: object) -> bool:
    return isinstance(leaf, np.ndarray | jax.Array) and jnp.issubdtype(leaf.dtype, jnp.inexact)


def with_the_rest_fixed(tree: Any) -> Any:
    """A model is a container that can be called, or a class of the user's that holds functions."""
    if tree is None or trees.is_numbers(tree) or (branch := trees.opened(tree)) is None:
        return tree
    node, children = branch
    is_model = not trees.is_plain(node) and any(map(callable, [tree, *children]))
    if is_model and any(map(_is_variable, jax.tree.leaves(tree))):
        return jax.tree.map(lambda leaf: leaf if _is_variable(leaf) else _Fixed(leaf), tree)
    shallow = node._replace(children=(None,) * len(children))
    return trees.filled(shallow, map(with_the_rest_fixed, children))
