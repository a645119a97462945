"""Cholesky factors of small matrices as plain loops, which keep a run in one native function."""

import itertools

import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from jax import Array, lax

from evojax_opt.kernels.arrays import take, with_rows
from evojax_opt.kernels.barriers import materialised
from evojax_opt.kernels.forms import LONE_RUN
from evojax_opt.xla.native import TILED_LENGTH, TILED_WIDTH

# Past this size, LAPACK is worth leaving that function for.
_LARGEST_INLINE = 200
_LARGE_PANELS = 3


def _is_inline(size: int) -> bool:
    return bool(LONE_RUN.value) and size <= _LARGEST_INLINE


def upper_factor(matrix: Array) -> Array:
    """The upper triangular R with `R.T @ R = matrix`, of which only the upper half is read.

    A pivot lost to round-off is raised.
    """
    size, floor = len(matrix), jnp.finfo(matrix.dtype).eps * jnp.diag(matrix)
    if not _is_inline(size):
        return _by_the_library(matrix, floor)
    factor = jnp.zeros_like(matrix)
    for start, end in panels(size):
        rows = matrix[start:end, start:]
        if start:
            above = materialised((factor[:start, start:end].T, factor[:start, start:]))
            rows = materialised(rows - above[0] @ above[1])
        factor = lax.dynamic_update_slice(factor, _panel(rows, floor[start:end]), (start, start))
    return factor


def _by_the_library(matrix: Array, floor: Array) -> Array:
    """It gives NaN for a lost pivot, and does not say which. A raised diagonal shows the least."""
    size, eps = len(matrix), float(jnp.finfo(matrix.dtype).eps)

    def factor_with(floors: float) -> Array:
        raised = matrix + floors * jnp.diag(floor)
        return lax.linalg.cholesky(raised.T, symmetrize_input=False).T

    def with_a_lost_pivot() -> Array:
        factor = factor_with(eps**-0.5)
        shares = jnp.diag(factor) ** 2 / floor
        return jnp.where((shares > shares.min())[:, None], factor, jnp.diag(jnp.sqrt(floor)))

    first = factor_with(size)
    factor: Array = lax.cond(jnp.isnan(first[-1, -1]), with_a_lost_pivot, lambda: first)
    return factor


def panels(size: int) -> list[tuple[int, int]]:
    """Where to cut a triangular matrix, so that products skip most of its zeros."""
    if size <= TILED_LENGTH:
        cuts = [0, *range((size - 1) % TILED_WIDTH + 1, size, TILED_WIDTH)]
    else:
        cuts = [size * number // _LARGE_PANELS // 4 * 4 for number in range(_LARGE_PANELS)]
    return list(itertools.pairwise([*cuts, size]))


def _panel(rows: Array, floor: Array) -> Array:
    """Some rows of the factor, from what the rows above them leave of the matrix."""
    columns = lax.iota(np.int32, rows.shape[1])

    def add_row(index: Array, factor: Array) -> Array:
        above = materialised(lax.dynamic_index_in_dim(factor, index, 1, keepdims=False))
        row = materialised(take(rows, index) - above @ factor)
        sound = take(row, index) > take(floor, index)
        pivot = jnp.sqrt(jnp.where(sound, take(row, index), take(floor, index)))
        pivot, scale = materialised((pivot, jnp.where(sound, 1 / pivot, 0)))
        row = jnp.where(columns > index, row * scale, jnp.where(columns == index, pivot, 0))
        return with_rows(factor, index, row[None])

    factor: Array = lax.fori_loop(np.int32(0), np.int32(len(rows)), add_row, jnp.zeros_like(rows))
    return factor


def solve_factored(factor: Array, right: Array) -> Array:
    """The x with `factor.T @ factor @ x = right`."""
    size = len(factor)
    if not _is_inline(size):
        return jax.scipy.linalg.cho_solve((factor, False), right)
    columns, pivots = lax.iota(np.int32, size), jnp.diag(factor)

    def forward(index: Array, x: Array) -> Array:
        solved = materialised(take(x, index) / take(pivots, index))
        return jnp.where(columns == index, solved, x - solved * take(factor, index))

    def backward(count: Array, x: Array) -> Array:
        index = size - 1 - count
        later = jnp.sum(take(factor, index) * x, where=columns > index)
        return with_rows(
            x, index, materialised((take(x, index) - later) / take(pivots, index))[None]
        )

    for substitute in (forward, backward):
        right = lax.fori_loop(np.int32(0), np.int32(size), substitute, right)
    return right
