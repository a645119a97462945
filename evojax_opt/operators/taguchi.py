"""Orthogonal arrays, and the crossover that runs their rows as experiments on two parents."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.fitness import Order, as_order
from evojax_opt.errors import InputError, whole_number
from evojax_opt.kernels.arrays import take
from evojax_opt.kernels.barriers import materialised
from evojax_opt.operators.crossover import CROSSOVERS, Children
from evojax_opt.operators.genomes import STRINGS, fits

__all__ = ["orthogonal_array", "taguchi"]

T = TypeVar("T")
_MOST_ENTRIES = 2**27


def _row_count(levels: int, factors: int) -> int:
    rows = levels
    while (rows - 1) // (levels - 1) < factors:
        rows *= levels
    if rows * factors > _MOST_ENTRIES:
        raise InputError(
            f"{factors:,} factors need an orthogonal array of {rows:,} rows, over the limit of "
            f"{_MOST_ENTRIES:,} entries; work on groups of variables, as cchtga does"
        )
    return rows


def orthogonal_array(factors: int, *, levels: int = 2) -> np.ndarray:
    """The smallest array of Leung and Wang (2001) for this many factors, one experiment a row.

    Any two columns hold each pair of levels equally often. `levels` must be prime.

    Examples:
        >>> orthogonal_array(3).tolist()
        [[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]
    """
    factors, levels = whole_number("factors", factors), whole_number("levels", levels, 2)
    if any(levels % divisor == 0 for divisor in range(2, math.isqrt(levels) + 1)):
        raise InputError(f"levels must be a prime number, got {levels}")
    rows = _row_count(levels, factors)
    columns: list[np.ndarray] = []
    period = rows
    while len(columns) < factors:
        period //= levels
        basic = np.arange(rows, dtype=np.int32) // period % levels
        earlier = list(columns)
        columns.append(basic)
        for column in earlier:
            wanted = range(1, min(levels, factors - len(columns) + 1))
            columns += [(column * multiple + basic) % levels for multiple in wanted]
    return np.stack(columns, axis=1)


def two_level_design(factors: int) -> Array:
    """The rows of the two-level array in another order, computed where they are used."""
    row = lax.iota(np.int32, _row_count(2, factors))[:, None]
    return lax.population_count(row & (lax.iota(np.int32, factors) + 1)) & 1 == 1


def merit_from_cost(order: Order) -> Array:
    """Higher is better, from -1 to 0. Its level sums choose exactly for a separable objective."""
    return -order.shares()[0]


def _by_high_and_low_bits(values: Array) -> Array:
    """The parities of an index's two halves add, so two small sums stand for one large one."""
    return values.reshape(1 << len(values).bit_length() // 2, -1)


def _odd_overlaps(size: int) -> Array:
    """Whether `i & k` has an odd number of ones, at [i, 0, k]."""
    index = lax.iota(np.int32, size)
    return (lax.population_count(index[:, None] & index) & 1 == 1)[:, None]


def _walsh_transform(values: Array) -> Array:
    """Entry k is the sum of the values, each negated where `row & k` has an odd number of ones."""

    def along_columns(matrix: Array) -> Array:
        signs = 1 - 2 * _odd_overlaps(matrix.shape[1]).astype(float)
        return materialised(jnp.sum(signs * matrix, axis=2))

    return along_columns(along_columns(_by_high_and_low_bits(values))).ravel()


def experiment_sums(first: Array, second: Array) -> Array:
    """For each row of `two_level_design`, the sum of the terms that it takes from two vectors.

    This never forms the rows. It only adds, so small terms are not lost beside large ones.
    """

    def along_columns(even: Array, odd: Array) -> Array:
        return materialised(jnp.sum(jnp.where(_odd_overlaps(even.shape[1]), odd, even), axis=2))

    padding = (1, _row_count(2, len(first)) - len(first) - 1)
    a, b = materialised([_by_high_and_low_bits(jnp.pad(each, padding)) for each in (first, second)])
    return along_columns(along_columns(a, b), along_columns(b, a)).ravel()


def level_gaps(merit: Array, factors: int) -> Array:
    """For each factor of `two_level_design`, the merit of its first level less the second's."""
    return _walsh_transform(materialised(merit))[1 : factors + 1]


def best_levels(merit: Array, first: Array, second: Array) -> Array:
    """Each gene from the parent whose experiments have more merit. A tie goes to the second."""
    return jnp.where(level_gaps(merit, len(first)) > 0, first, second)


def run_experiments(
    a: Array, b: Array, judge: Callable[[T, Array, Any], tuple[Array, T]], carry: T, extra: Any
) -> tuple[Children, T]:
    """For each pair in turn, the best level of every gene, and the best experiment.

    `judge(carry, rows, extra[pair])` gives the merit of each row, and the carry to go on with.
    """

    def cross(carry: T, pair: tuple[Array, Array, Any]) -> tuple[T, Children]:
        first, second, given = pair
        design = two_level_design(len(first))
        rows = jnp.where(design, second, first)
        merit, carry = judge(carry, rows, given)
        child = best_levels(merit, first, second)
        return carry, (child, jnp.where(take(design, Order(-merit).best()), second, first))

    carry, children = lax.scan(cross, carry, (a, b, extra))
    return children, carry


@CROSSOVERS.register("taguchi")
@fits(*STRINGS)
def taguchi(a: Array, b: Array, objective: Callable[[Array], Array]) -> Children:
    """Taguchi crossover (Tsai, Liu and Chou, 2004) for an objective of one genome, to minimise.

    It evaluates each row of the two-level array. The first child has the better level of every
    gene, and the second is the best row. In a `GA`, the rows count toward the budget.

    Examples:
        >>> a, b = jnp.array([[1, 1, 1, 1, 0, 0, 0]]), jnp.array([[0, 0, 0, 0, 1, 1, 1]])
        >>> taguchi(a, b, lambda x: x @ x)[0].tolist()
        [[0, 0, 0, 0, 0, 0, 0]]
    """

    def judge(nothing: None, rows: Array, extra: None) -> tuple[Array, None]:
        return merit_from_cost(as_order(jax.vmap(objective)(rows))), None

    return run_experiments(jnp.asarray(a), jnp.asarray(b), judge, None, None)[0]
