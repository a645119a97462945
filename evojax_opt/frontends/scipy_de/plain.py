"""A search that calls the user's functions for each point."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from evojax_opt.algorithms.differential.lampinen import Scored
from evojax_opt.errors import brief
from evojax_opt.frontends.scipy_de.arguments import Random
from evojax_opt.frontends.scipy_de.calls import Calls, one_number
from evojax_opt.frontends.scipy_de.exchange import Exchange
from evojax_opt.frontends.scipy_de.progress import (
    CONVERGED,
    OUT_OF_GENERATIONS,
    STOPPED,
    Job,
    Start,
)

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_LARGEST = sys.float_info.max


class PlainEvolution:
    """`strategy` is the user's own maker of trials, if there is one, and draws from `rng`."""

    def __init__(
        self, job: Job, calls: Calls, start: Start, strategy: Callable[..., Any] | None, rng: Random
    ) -> None:
        self._job, self._calls, self._start = job, calls, start
        self._strategy, self._rng, self._box = strategy, rng, job.space.searched
        self._exchange: Exchange | None = None
        self._nit = start.nit

    def resumable(self, feasible: np.ndarray) -> Start:
        """Where another search can take over, at this one's first feasible point."""
        if self._exchange is None:
            return self._start
        genes, _, violations = self._exchange.members()
        genes[violations.sum(axis=1).argmax()] = feasible
        return Start(genes, self._nit)

    def run(self) -> "OptimizeResult":
        job, calls, genes = self._job, self._calls, self._start.genes
        members = Scored(genes, *calls.batch(job.space.points(genes)))
        self._exchange = exchange = Exchange(job, members)
        exchange.swap(0, 0, self._nit, 0)
        generation = self._one_by_one if job.algorithm.immediate else self._all_together
        message = OUT_OF_GENERATIONS
        while self._nit < job.maxiter:
            generation(exchange)
            self._nit += 1
            if job.is_watched and job.told_to_stop(exchange.members(), self._nit, calls.nfev):
                message = STOPPED
                break
            if exchange.settled:
                message = CONVERGED
                break
        return job.result(exchange.members(), self._nit, calls.nfev, message)

    def _all_together(self, exchange: Exchange) -> None:
        (size, dim, *_), told, space = exchange.shapes, exchange.told, self._job.space
        if self._strategy is None:
            told[:, :dim] = exchange.trials
        else:
            population = space.points(exchange.members().x)
            for member in range(size):
                told[member, :dim] = self._own_trial(member, population)
            self._redraw_outside(told[:, :dim])
        told[:, dim], told[:, dim + 1 :] = self._calls.batch(space.points(told[:, :dim]))
        exchange.swap(0, size, self._nit + 1, 0)

    def _one_by_one(self, exchange: Exchange) -> None:
        start, size = 0, exchange.shapes.size
        while start < size:
            first = start - exchange.offset
            end = self._while_they_stand(exchange, first)
            start = exchange.offset + end
            exchange.swap(first, end, self._nit + (start == size), start % size)

    def _while_they_stand(self, exchange: Exchange, first: int) -> int:
        """Evaluate trials in turn, up to the first that an earlier one may have changed.

        That one is made again from the same draws, so the search is that of one trial at a time.
        """
        calls, limits, space = self._calls, self._job.limits, self._job.space
        (_, dim, constrained, window), told = exchange.shapes, exchange.told
        if own := self._strategy is not None:
            population = space.points(exchange.members().x)
        else:
            told[:, :dim], points = exchange.trials, space.points(exchange.trials)
        notes, best, replaced = exchange.notes.tolist(), exchange.best, set[int]()
        for row in range(first, window):
            note, member = notes[row], exchange.offset + row
            if replaced and (own or 0 in replaced or not replaced.isdisjoint(note[2:])):
                return row
            if own:
                told[row, :dim] = self._own_trial(member, population.copy())
                self._redraw_outside(told[row, :dim])
            x = space.points(told[row, :dim]) if own else points[row]
            violation, f = 0.0, np.inf
            if constrained:
                told[row, dim + 1 :] = violations = limits.violations(limits.values(x))
                violation = sum(violations.tolist())
            if not violation:
                f = one_number(calls.call(x))
                calls.nfev += 1
            told[row, dim] = f
            # The program decides who survives. No trial can that ranks behind its target.
            rank = [violation * (1 - 1e-12), f if f < _LARGEST else _LARGEST]
            if rank < best:
                return row + 1
            if rank <= note[:2]:
                replaced.add(member)
        return window

    def _own_trial(self, member: int, population: np.ndarray) -> Any:
        assert self._strategy is not None
        trial = self._strategy(member, population, rng=self._rng)
        if np.shape(trial) != population.shape[1:]:
            raise RuntimeError(
                "strategy must have signature f(candidate, population, rng=None) and return an "
                f"array of shape {population.shape[1:]}, but returned {brief(trial)}"
            )
        return trial

    def _redraw_outside(self, genes: np.ndarray) -> None:
        lower, upper = self._box
        inside = (lower <= genes) & (genes <= upper)
        if np.count_nonzero(inside) < inside.size:
            fresh = lower + self._rng.uniform(size=genes.shape) * (upper - lower)
            np.copyto(genes, np.minimum(fresh, upper), where=~inside)
