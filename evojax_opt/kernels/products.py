"""Matrix products whose sums keep their order on any number of cores.

XLA's runtime shares a long sum among its threads, so the last bits would follow their number.
"""

import math
from typing import Any

import numpy as np
from jax import Array, lax

from evojax_opt.xla.rewriting import Replacement

# The runtime does not split a sum this short, nor use threads for so few multiplications.
_TERMS, _MULTIPLICATIONS = 128, 2**17


def _is_split_by_threads(equation: Any) -> bool:
    left, right = (each.aval for each in equation.invars)
    (summed, _), (batch, _) = equation.params["dimension_numbers"]
    terms, products = (math.prod(left.shape[axis] for axis in axes) for axes in (summed, batch))
    if terms <= _TERMS or not products or equation.outvars[0].aval.dtype.char not in "fdFD":
        return False
    rows, columns = (each.size // (terms * products) for each in (left, right))
    return bool(min(rows, columns) > 1 and rows * columns * terms > _MULTIPLICATIONS)


def _in_pieces(left: Array, right: Array, **params: Any) -> list[Array]:
    pairs = list(zip(*params["dimension_numbers"][0], strict=True))
    axes = max(pairs, key=lambda pair: left.shape[pair[0]])
    length, terms = left.shape[axes[0]], math.prod(left.shape[axis] for axis, _ in pairs)
    count = math.ceil(length / max(1, _TERMS * length // terms))
    size = math.ceil(length / count)

    def piece(start: Any, size: int) -> Array:
        sides = zip((left, right), axes, strict=True)
        parts = (lax.dynamic_slice_in_dim(side, start, size, axis) for side, axis in sides)
        return lax.dot_general_p.bind(*parts, **params)  # type: ignore[no-any-return]

    whole = (length - 1) // size
    last = piece(whole * size, length - whole * size)
    return [
        lax.fori_loop(np.int32(0), np.int32(whole), lambda n, s: s + piece(n * size, size), last)
    ]


RULES = (Replacement(lax.dot_general_p, _is_split_by_threads, _in_pieces),)
