"""Values that are the same in all the runs of a batch, so that a branch stays a branch.

Under `vmap`, a branch on a value of each run takes every side, and a loop on one masks all that it
carries. Outside `vmap`, these functions change nothing.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from evojax_opt.errors import is_traced
from evojax_opt.xla.primitives import Primitive, ad, batching, mlir

T = TypeVar("T")


def _first_operand(name: str, under_vmap: Callable[..., Any]) -> Primitive:
    primitive = Primitive(name)
    primitive.def_impl(lambda first, *_: first)
    primitive.def_abstract_eval(lambda first, *_: first)
    mlir.register_lowering(primitive, lambda context, first, *_: [first])
    batching.primitive_batchers[primitive] = under_vmap
    return primitive


def _any_under_vmap(flags: Any, axes: Any) -> Any:
    return _ANY.bind(flags[0].any(axes[0])), None


def _agreed_under_vmap(values: Any, axes: Any) -> Any:
    return (values[0], None) if axes[0] is None else (values[1], axes[1])


_ANY = _first_operand("in_any_run", _any_under_vmap)
_AGREED = _first_operand("agreed", _agreed_under_vmap)


def in_any_run(flag: Array) -> Array:
    return _ANY.bind(flag)  # type: ignore[no-any-return]


def agreed(own: Array, common: Array) -> Array:
    """`own`, unless that could differ between the runs of a batch; and then `common`."""
    return _AGREED.bind(own, common.astype(own.dtype))  # type: ignore[no-any-return]


def _only_where_under_vmap(operands: Any, axes: Any) -> Any:
    (flag, *arrays), (flag_axis, *array_axes) = operands, axes
    if flag_axis is None:
        return _ONLY_WHERE.bind(flag, *arrays), array_axes
    sources = jnp.where(flag, jnp.arange(len(flag)), flag.argmax())
    pairs = zip(arrays, array_axes, strict=True)
    arrays = [a if axis is None else a[(slice(None),) * axis + (sources,)] for a, axis in pairs]
    return _ONLY_WHERE.bind(flag.any(), *arrays), array_axes


_ONLY_WHERE = Primitive("only_where")
_ONLY_WHERE.multiple_results = True
_ONLY_WHERE.def_impl(lambda flag, *arrays: arrays)
_ONLY_WHERE.def_abstract_eval(lambda flag, *shapes: shapes)
mlir.register_lowering(_ONLY_WHERE, lambda context, flag, *arrays: arrays)
batching.primitive_batchers[_ONLY_WHERE] = _only_where_under_vmap
ad.primitive_jvps[_ONLY_WHERE] = lambda given, tangents: (_ONLY_WHERE.bind(*given), tangents[1:])


def only_where(flag: Array, tree: T) -> T:
    """The tree. In a batch, a case whose flag is false gets that of one whose flag is true."""
    leaves, structure = jax.tree.flatten(tree)
    places = [place for place, leaf in enumerate(leaves) if is_traced(leaf)]
    for place, leaf in zip(
        places, _ONLY_WHERE.bind(flag, *(leaves[p] for p in places)), strict=True
    ):
        leaves[place] = leaf
    return jax.tree.unflatten(structure, leaves)  # type: ignore[no-any-return]


def varying_leaves(function: Callable[..., Any], shared: Any, own: Any) -> list[bool]:
    """Which leaves of `function(shared, own)` differ between runs, given the shapes for one."""
    found: list[bool] = []
    watched = custom_vmap(lambda leaves: leaves)

    @watched.def_vmap
    def _(size: int, varying: Any, leaves: Any) -> Any:
        found.extend(varying[0])
        return leaves, varying[0]

    mapped = jax.vmap(lambda *given: watched(jax.tree.leaves(function(*given))), (None, 0))
    jax.eval_shape(mapped, shared, jax.ShapeDtypeStruct((2, *own.shape), own.dtype))
    return found
