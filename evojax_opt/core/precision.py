"""Guards against the ways in which JAX would compute with fewer digits than asked for."""

import functools
import gc
import weakref
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from evojax_opt.core.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")

# Objectives that use the other precision on purpose, so that clearing caches cannot help.
_deliberate: weakref.WeakSet[Any] = weakref.WeakSet()


def x64_enabled() -> bool:
    return bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]


def with_full_products(function: Callable[P, T]) -> Callable[P, T]:
    """The function, with matrix products that an accelerator may not round to 10 bits or fewer."""

    @functools.wraps(function)
    def guarded(*args: P.args, **keywords: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **keywords)

    return guarded


def unconverted(tree: T) -> T:
    """The tree with new views of its NumPy arrays, of which JAX remembers no conversion."""
    return jax.tree.map(lambda leaf: leaf.view() if type(leaf) is np.ndarray else leaf, tree)


def refresh_constants(owner: Any, function: Callable[..., Any], *arguments: Any) -> None:
    """Make JAX convert the function's constants anew, if it holds them in the other precision.

    JAX 0.10 remembers each NumPy array's conversion while any cached trace refers to it, whatever
    the precision is by then. A matrix first used in float32 would stay rounded in float64.
    """

    def mixes_precisions() -> bool:
        try:
            traced = jax.make_jaxpr(lambda *given: function(*given))(*arguments)
        except (InputError, IndexError):
            return False
        except (TypeError, UserWarning):
            return True
        return ("f32[" if x64_enabled() else "f64[") in str(traced)

    if owner not in _deliberate and mixes_precisions():
        jax.clear_caches()
        gc.collect()
        if mixes_precisions():
            _deliberate.add(owner)
