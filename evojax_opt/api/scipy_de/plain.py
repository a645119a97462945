"""A search that calls the user's functions for each point."""

import math
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np

from evojax_opt.algorithms.differential.lampinen import Scored
from evojax_opt.api.scipy_de.calls import Calls
from evojax_opt.api.scipy_de.exchange import Exchange
from evojax_opt.api.scipy_de.progress import (
    CONVERGED,
    OUT_OF_GENERATIONS,
    STOPPED,
    Job,
    Start,
)

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_LARGEST = sys.float_info.max
# The program may add violations in another order.
_ROUNDED_DOWN = 1 - 1e-12


class Generations(Protocol):
    def advance(self, generation: int) -> bool:
        """Make this generation, counted from 0, and say whether the population meets the stop."""

    def members(self) -> Scored: ...


class PlainEvolution:
    """`begin` takes the evaluated first population."""

    def __init__(
        self,
        job: Job,
        calls: Calls,
        start: Start,
        begin: Callable[[Job, Calls, Scored], Generations],
    ) -> None:
        self._job, self._calls, self._start, self._begin = job, calls, start, begin
        self._generations: Generations | None = None
        self._nit = start.nit

    def resumable(self, feasible: np.ndarray) -> Start:
        """Where another search can take over, at this one's first feasible point."""
        if self._generations is None:
            return self._start
        genes, _, violations = self._generations.members()
        genes[violations.sum(axis=1).argmax()] = feasible
        return Start(genes, self._nit)

    def run(self) -> "OptimizeResult":
        job, calls, genes = self._job, self._calls, self._start.genes
        first = Scored(genes, *calls.batch(job.space.points(genes)))
        self._generations = generations = self._begin(job, calls, first)
        message = OUT_OF_GENERATIONS
        while self._nit < job.maxiter:
            settled = generations.advance(self._nit - self._start.nit)
            self._nit += 1
            stops = job.is_watched and job.told_to_stop(
                generations.members(), self._nit, calls.nfev
            )
            if stops or settled:
                message = STOPPED if stops else CONVERGED
                break
        return job.result(generations.members(), self._nit, calls.nfev, message)


class ExchangedGenerations:
    """Generations whose trials the compiled algorithm makes."""

    def __init__(self, job: Job, calls: Calls, first: Scored) -> None:
        self._job, self._calls, self._exchange = job, calls, Exchange(job, first)
        self._exchange.swap(0, 0, 0, 0)

    def members(self) -> Scored:
        return self._exchange.members()

    def advance(self, generation: int) -> bool:
        exchange, start = self._exchange, 0
        (size, dim, *_), told = exchange.shapes, exchange.told
        while start < size:
            told[:, :dim], points = exchange.trials, self._job.space.points(exchange.trials)
            first, end = start - exchange.offset, size
            if self._job.algorithm.immediate:
                end = self._while_they_stand(points, first)
            else:
                told[:, dim], told[:, dim + 1 :] = self._calls.batch(points)
            start = exchange.offset + end
            exchange.swap(first, end, generation + (start == size), start % size)
        return bool(exchange.settled)

    def _while_they_stand(self, points: np.ndarray, first: int) -> int:
        """Evaluate trials in turn, up to the first that an earlier one may have changed.

        That one is made again from the same draws, so the search is that of one trial at a time.
        """
        exchange, evaluate, replaced = self._exchange, self._calls.one, set[int]()
        (_, dim, constrained, window), told = exchange.shapes, exchange.told
        for row, note in enumerate(exchange.notes[first:].tolist(), first):
            if 0 in replaced or not replaced.isdisjoint(note[2:]):
                return row
            (f, violations), violation = evaluate(points[row]), 0.0
            told[row, dim] = f
            if constrained:
                told[row, dim + 1 :] = violations
                violation = sum(violations.tolist()) * _ROUNDED_DOWN
            # The program decides who survives. No trial can that ranks behind its target.
            rank = [violation, math.inf if math.isnan(f) else min(f, _LARGEST)]
            if rank < exchange.best:
                return row + 1
            if rank <= note[:2]:
                replaced.add(exchange.offset + row)
        return window
