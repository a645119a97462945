"""JAX functions with a long Python loop, which a compiled search would hold in many copies."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from evojax_opt.algorithms.auto.choice import Auto
from evojax_opt.api.compiled import CompiledSearch
from evojax_opt.search.plain import PlainSearch

# Rough seconds, from a loop of small arrays on a CPU. Only their ratios matter.
_TO_COMPILE_AN_OPERATION, _TO_COMPILE_IT_IN_AUTO = 0.007, 0.04
_TO_HAND_OVER_A_POINT, _WORTH_WAITING = 2e-4, 20.0
# With fewer variables, differences cost less than compiling the derivatives.
_FEWEST_FOR_AUTODIFF = 20


def is_too_long(operations: int, algorithm: Any, budget: int) -> bool:
    """By an estimate, since the clock would give one seed different results."""
    each = _TO_COMPILE_IT_IN_AUTO if isinstance(algorithm, Auto) else _TO_COMPILE_AN_OPERATION
    return operations * each > max(_WORTH_WAITING, budget * _TO_HAND_OVER_A_POINT)


def advice(operations: int) -> str:
    return (
        f"the functions unroll to {operations:,} operations, which would take long to compile with "
        "the search, so they are called a point at a time. Write the loop with jax.lax.scan, or "
        "give compiled=True to wait"
    )


class UnrolledSearch(PlainSearch):
    """The plain path, on one compiled copy of the trace."""

    def __init__(self, traced: CompiledSearch, seed: int, budget: int) -> None:
        self._traced, self._values = traced, traced.values()
        [first] = self._values(traced.x[None])
        super().__init__(
            dataclasses.replace(traced.task, first=first, noisy=False), iter, 1, seed, budget
        )
        self._slopes = traced.slopes() if len(self.x) >= _FEWEST_FOR_AUTODIFF else None

    @property
    def eps(self) -> float:
        return self._traced.eps

    def _batch(self, points: np.ndarray) -> Iterator[Any]:
        return (self._values(x[None])[0] for x in points)

    def _as_rows(self, answers: list[Any]) -> np.ndarray:
        return np.reshape(answers, (len(answers), len(self.row)))

    def confirm(self) -> None:
        traced = self._traced
        traced.x, traced.row, traced.tolerance = self.x, self.row, self.tolerance
        traced.confirm()
        self.x, self.row = traced.x, traced.row
