"""A user's callback as a step, which gets and gives 64-bit numbers on any thread.

XLA calls it on a thread of its own, where JAX would round them to 32 bits. So they go as words.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from evojax_opt.xla import jaxprs
from evojax_opt.xla.primitives import io_callback

NAMES = ("pure_callback", "io_callback")


def _is_wide(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiu" and dtype.itemsize == 8


def _as_words(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array[..., None]).view(np.uint32)


def step_of(equation: jaxprs.Equation, x64: bool) -> Callable[..., list[Array]]:
    params = equation.params
    taken, given = ([each.aval for each in side] for side in (equation.invars, equation.outvars))
    shapes = [
        jax.ShapeDtypeStruct((*each.shape, 2), np.uint32)
        if _is_wide(each.dtype)
        else jax.ShapeDtypeStruct(each.shape, each.dtype)
        for each in given
    ]

    def on_the_host(*arrays: Array) -> list[np.ndarray]:
        arguments = [
            np.ascontiguousarray(array).view(each.dtype)[..., 0] if _is_wide(each.dtype) else array
            for array, each in zip(arrays, taken, strict=True)
        ]
        with jax.enable_x64(x64):
            answers = params["callback"](*jax.device_put(arguments))
        # It may answer in the precision that it was written for.
        typed = [np.asarray(a, each.dtype) for a, each in zip(answers, given, strict=True)]
        return [_as_words(array) if _is_wide(array.dtype) else array for array in typed]

    @jax.custom_jvp
    def call(inputs: Sequence[Array]) -> list[Array]:
        words = [lax.bitcast_convert_type(a, np.uint32) if _is_wide(a.dtype) else a for a in inputs]
        if equation.primitive.name == "io_callback":
            answers = io_callback(on_the_host, shapes, *words, ordered=params["ordered"])
        else:
            method = params["vmap_method"] or "sequential"
            answers = jax.pure_callback(on_the_host, shapes, *words, vmap_method=method)
        return [
            lax.bitcast_convert_type(answer, each.dtype) if _is_wide(each.dtype) else answer
            for answer, each in zip(answers, given, strict=True)
        ]

    @call.defjvp
    def _(primals: object, tangents: object) -> Any:
        # Words would pass for constants.
        raise NotImplementedError("a callback has no derivative")

    return lambda data, *inputs: call(inputs)
