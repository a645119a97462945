"""Stopping the compiler from computing an array again inside each of its users."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from evojax_opt.xla.native import through_a_call
from evojax_opt.xla.primitives import Primitive, ad, batching, mlir

T = TypeVar("T")


_MATERIALISE = Primitive("materialise")
_MATERIALISE.multiple_results = True
_MATERIALISE.def_impl(lambda *arrays: arrays)
_MATERIALISE.def_abstract_eval(lambda *shapes: shapes)
batching.primitive_batchers[_MATERIALISE] = lambda arrays, axes: (_MATERIALISE.bind(*arrays), axes)
ad.primitive_jvps[_MATERIALISE] = lambda arrays, tangents: (_MATERIALISE.bind(*arrays), tangents)
mlir.register_lowering(_MATERIALISE, mlir.lower_fun(through_a_call), platform="cpu")
mlir.register_lowering(_MATERIALISE, mlir.lower_fun(lambda *a: lax.optimization_barrier(a)))


def materialised(tree: T) -> T:
    """The arrays, computed once and stored. XLA would otherwise rebuild them inside each user."""
    leaves, structure = jax.tree.flatten(tree)
    filled = [jnp.asarray(leaf) for leaf in leaves if leaf.size]
    stored = iter(_MATERIALISE.bind(*filled) if filled else ())
    return jax.tree.unflatten(structure, [next(stored) if a.size else a for a in leaves])
