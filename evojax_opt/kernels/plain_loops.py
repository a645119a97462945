"""Sums, matrix products and scatters in forms that XLA compiles to plain loops.

With its default options, XLA hands them to libraries and emitters that a native function cannot
call. A user's own `jit` passes no other options.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.kernels.arrays import take
from evojax_opt.kernels.barriers import materialised
from evojax_opt.xla.rewriting import Replacement

# XLA splits a reduction that is longer than this, and calls its library for a large one.
_LONGEST_PLAIN_REDUCTION = 32


def _is_real(equation: Any) -> bool:
    shapes = [each.aval for each in equation.invars]
    return all(isinstance(s.dtype, np.dtype) and s.dtype.kind in "biuf" and s.size for s in shapes)


def _is_long(equation: Any) -> bool:
    return _is_real(equation) and equation.invars[0].aval.size > _LONGEST_PLAIN_REDUCTION


def _reduction(combine: Any, start: Callable[[Any], Any]) -> Callable[..., list[Array]]:
    def reduced(values: Array, *, axes: Any, **_: Any) -> list[Array]:
        # Neither happens to a reduction of two arrays, and the barrier keeps the second one.
        operands = values, jnp.zeros(values.shape, bool)
        starts = np.asarray(start(values.dtype), values.dtype), np.False_
        both = lax.reduce(operands, starts, lambda a, b: (combine(a[0], b[0]), a[1]), axes)
        return [lax.optimization_barrier(both)[0]]

    return reduced


def _limits(dtype: Any) -> tuple[Any, Any]:
    if dtype.kind in "bf":
        return (False, True) if dtype.kind == "b" else (-np.inf, np.inf)
    return np.iinfo(dtype).min, np.iinfo(dtype).max


def _kept_axes(ndim: int, side: int, dimension_numbers: Any) -> list[int]:
    used = [axis for pair in dimension_numbers for axis in pair[side]]
    return [axis for axis in range(ndim) if axis not in used]


def _is_of_matrices(equation: Any) -> bool:
    numbers, (left, right) = equation.params["dimension_numbers"], equation.invars
    sizes = [
        math.prod(shape[axis] for axis in _kept_axes(len(shape), side, numbers))
        for side, shape in enumerate((left.aval.shape, right.aval.shape))
    ]
    same_type = left.aval.dtype == right.aval.dtype == equation.outvars[0].aval.dtype
    return _is_real(equation) and same_type and min(sizes) > 1 and not numbers[1][0]


def _row_by_row(left: Array, right: Array, *, dimension_numbers: Any, **_: Any) -> list[Array]:
    matrices, shape = [], []
    for side, array in enumerate((left, right)):
        kept, summed = _kept_axes(array.ndim, side, dimension_numbers), dimension_numbers[0][side]
        shape += [array.shape[axis] for axis in kept]
        terms = math.prod(array.shape[axis] for axis in summed)
        matrices.append(array.transpose(*kept, *summed).reshape(-1, terms))
    rows, columns = materialised((matrices[0], matrices[1].T))
    return [lax.map(lambda row: materialised(materialised(row) @ columns), rows).reshape(shape)]


def _scatter(
    combine: Any, target: Array, indices: Array, updates: Array, **params: Any
) -> list[Array]:
    numbers, cases = params["dimension_numbers"], indices.shape[:-1]
    narrow = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    extents = iter(updates.shape[axis] for axis in numbers.update_window_dims)
    window = [1 if axis in narrow else next(extents) for axis in range(target.ndim)]
    outer = [axis for axis in range(updates.ndim) if axis not in numbers.update_window_dims]
    updates = updates.transpose(*outer, *numbers.update_window_dims).reshape(-1, *window)
    columns = dict(
        zip(numbers.scatter_dims_to_operand_dims, jnp.unstack(indices, axis=-1), strict=True)
    )
    batches = zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)
    columns |= {axis: lax.broadcasted_iota(np.int32, cases, source) for axis, source in batches}
    columns, updates = materialised(({a: c.reshape(-1) for a, c in columns.items()}, updates))

    def write(case: Array, target: Array) -> Array:
        corner, inside = [jnp.int32(0)] * target.ndim, jnp.asarray(True)
        for axis, start in take(columns, case).items():
            last = min(target.shape[axis] - window[axis], np.iinfo(start.dtype).max)
            inside &= (start >= 0) & (start <= last)
            corner[axis] = jnp.clip(start, 0, last).astype(np.int32)
        old = lax.dynamic_slice(target, corner, window, allow_negative_indices=False)
        new = combine(old, take(updates, case))
        if params["mode"] != lax.GatherScatterMode.CLIP:
            new = jnp.where(inside, new, old)
        return lax.dynamic_update_slice(
            target, materialised(new), corner, allow_negative_indices=False
        )

    return [lax.fori_loop(np.int32(0), np.int32(len(updates)), write, target)]


def _only_sets(equation: Any) -> bool:
    return _is_real(equation) and equation.params["update_jaxpr"] is None


RULES = (
    Replacement(lax.reduce_sum_p, _is_long, _reduction(lax.add, lambda dtype: 0)),
    Replacement(lax.reduce_max_p, _is_long, _reduction(lax.max, lambda dtype: _limits(dtype)[0])),
    Replacement(lax.reduce_min_p, _is_long, _reduction(lax.min, lambda dtype: _limits(dtype)[1])),
    Replacement(lax.dot_general_p, _is_of_matrices, _row_by_row),
    Replacement(lax.scatter_p, _only_sets, functools.partial(_scatter, lambda old, new: new)),
    Replacement(lax.scatter_add_p, _is_real, functools.partial(_scatter, jnp.add)),
    Replacement(lax.scatter_max_p, _is_real, functools.partial(_scatter, jnp.maximum)),
    Replacement(lax.scatter_min_p, _is_real, functools.partial(_scatter, jnp.minimum)),
)
