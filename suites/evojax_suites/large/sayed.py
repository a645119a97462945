"""The 18 large constrained problems of Sayed et al. (2015), as Aguilar-Justo (2019) used them."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from evojax_opt import Problem, Suite
from evojax_opt.core.problem import Benchmark
from evojax_opt.errors import InputError, real_number, whole_number
from evojax_suites.constrained.definition import SUCCESS_TOLERANCE
from evojax_suites.large.sayed_optima import BY_TOLERANCE
from evojax_suites.large.sayed_terms import CONSTRAINTS, DIMS, OBJECTIVES, Terms, Values

BOUND = 100

Formula = Callable[[Values], Terms]


def _total(formula: Formula, x: Array) -> Array:
    squares, links = formula(x)
    terms = [part * part for part in squares]
    terms += [100 * (a * a - b) ** 2 + (a - 1) ** 2 for a, b in links]
    # Terms of one shape are added first, so that one loop sums them all.
    by_shape: dict[tuple[int, ...], Values] = {}
    for term in terms:
        by_shape[term.shape] = by_shape[term.shape] + term if term.shape in by_shape else term
    return functools.reduce(operator.add, map(jnp.sum, by_shape.values()))


def _totals(formulas: Sequence[Formula], x: Array) -> Array:
    return jnp.stack([_total(formula, x) for formula in formulas])


_OBJECTIVES = [Partial(functools.partial(_total, formula)) for formula in OBJECTIVES]
_INEQUALITIES = {n: Partial(functools.partial(_totals, CONSTRAINTS[:n])) for n in (1, 2, 3)}


@dataclasses.dataclass(frozen=True)
class _Definition:
    """Each objective in turn, under the first one, two and three constraints."""

    number: int

    @property
    def _objective(self) -> int:
        return (self.number - 1) // 3

    @property
    def _constraint_count(self) -> int:
        return (self.number - 1) % 3 + 1

    def __call__(
        self, *, dim: int = 100, inequality_tolerance: float = 0.0, lower: float = -BOUND
    ) -> Problem:
        name = f"sayed/f{self.number}"
        dim = whole_number(f"dim of {name}", dim, -np.inf, np.inf)
        if dim not in DIMS:
            raise InputError(f"dim of {name} must be 100, 500 or 1000, got {dim}")
        tolerance = real_number("inequality_tolerance", inequality_tolerance, 0)
        lower = real_number("lower", lower, -BOUND, 0)
        # Every problem has a minimiser between 0 and 1, so each such box has the same optimum.
        optima = BY_TOLERANCE.get(tolerance)
        return Benchmark(
            _OBJECTIVES[self._objective],
            np.full(dim, lower),
            np.full(dim, BOUND),
            inequalities=_INEQUALITIES[self._constraint_count],
            inequality_tolerance=tolerance,
            optimum=None if optima is None else optima[self.number][DIMS.index(dim)],
            success_tolerance=SUCCESS_TOLERANCE,
            name=name,
        )

    def coupled(self, dim: int, constraints: bool) -> list[np.ndarray]:
        """Arrays whose rows each list variables that share a term."""
        count = self._constraint_count if constraints else 0
        formulas = [OBJECTIVES[self._objective], *CONSTRAINTS[:count]]
        links = [link for formula in formulas for link in formula(np.arange(dim)).links]
        return [np.column_stack([a.ravel(), b.ravel()]) for a, b in links]


PROBLEMS = {f"f{number}": _Definition(number) for number in range(1, 19)}

SUITE = Suite(
    "F1-F18 of Sayed et al. (2015), reconstructed. Options: dim (100, 500 or 1000), "
    "inequality_tolerance, lower (from -100 to 0).",
    PROBLEMS,
)
