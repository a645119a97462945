"""What defines a constrained problem, apart from the options that a user sets."""

import dataclasses
from collections.abc import Callable

from jax import Array
from jax.tree_util import Partial

from evojax_opt import Problem
from evojax_opt.core.problem import Benchmark

Formula = Callable[[Array], Array]
Bounds = tuple[float, ...]

EQUALITY_TOLERANCE = 1e-4
SUCCESS_TOLERANCE = 1e-4


@dataclasses.dataclass(frozen=True)
class Definition:
    """Minimise `objective` over the box, subject to `inequalities` <= 0 and `equalities` = 0."""

    objective: Formula
    inequalities: Formula | None = None
    equalities: Formula | None = None
    _: dataclasses.KW_ONLY
    lower: Bounds
    upper: Bounds
    optimum: float

    def problem(
        self,
        name: str,
        *,
        inequality_tolerance: float = 0.0,
        equality_tolerance: float = EQUALITY_TOLERANCE,
    ) -> Problem:
        return Benchmark(
            Partial(self.objective),
            self.lower,
            self.upper,
            inequalities=None if self.inequalities is None else Partial(self.inequalities),
            equalities=None if self.equalities is None else Partial(self.equalities),
            inequality_tolerance=inequality_tolerance,
            equality_tolerance=equality_tolerance,
            optimum=self.optimum,
            success_tolerance=SUCCESS_TOLERANCE,
            name=name,
        )
