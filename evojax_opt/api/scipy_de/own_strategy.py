"""Generations whose trials the user's own function makes.

It reads the whole population for each trial, so the population stays in NumPy, and this file
repeats `LampinenDE`'s survival and stop.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from evojax_opt.algorithms.differential.lampinen import Scored
from evojax_opt.api.scipy_de.arguments import Random
from evojax_opt.api.scipy_de.calls import Calls
from evojax_opt.api.scipy_de.progress import Job
from evojax_opt.errors import brief


class OwnGenerations:
    def __init__(
        self, strategy: Callable[..., Any], rng: Random, job: Job, calls: Calls, first: Scored
    ) -> None:
        self._strategy, self._rng, self._job, self._calls = strategy, rng, job, calls
        self._members, self._box = first, job.space.searched
        self._put_best_first()

    def members(self) -> Scored:
        return self._members

    def advance(self, generation: int) -> bool:
        members, calls, space = self._members, self._calls, self._job.space
        if self._job.algorithm.immediate:
            for row in range(len(members.x)):
                x = self._inside(self._trial(row, space.points(members.x)))
                f, violations = calls.one(space.points(x))
                if self._no_worse(f, violations, row):
                    members.x[row], members.f[row], members.violations[row] = x, f, violations
                    if self._no_worse(f, violations, 0):
                        self._put_best_first()
        else:
            population = space.points(members.x)
            x = self._inside([self._trial(row, population) for row in range(len(population))])
            trials = x, *calls.batch(space.points(x))
            wins = self._no_worse(*trials[1:], slice(None))
            for old, new in zip(members, trials, strict=True):
                old[wins] = new[wins]
            self._put_best_first()
        return self._is_settled()

    def _trial(self, row: int, population: np.ndarray) -> np.ndarray:
        trial = np.asarray(self._strategy(row, population, rng=self._rng))
        if trial.shape != population.shape[1:]:
            raise RuntimeError(
                "strategy must have signature f(candidate, population, rng=None) and return an "
                f"array of shape {population.shape[1:]}, but returned {brief(trial)}"
            )
        return trial

    def _inside(self, trials: Any) -> np.ndarray:
        """A copy, with each gene that left the box drawn anew."""
        genes, (lower, upper) = np.array(trials, float), self._box
        inside = (lower <= genes) & (genes <= upper)
        if np.count_nonzero(inside) < inside.size:
            fresh = lower + self._rng.random(genes.shape) * (upper - lower)
            np.copyto(genes, np.minimum(fresh, upper), where=~inside)
        return genes

    def _no_worse(self, f: Any, violations: np.ndarray, rows: int | slice) -> Any:
        old_f = self._members.f[rows]
        cheap_enough = (f <= old_f) | (old_f != old_f)
        if not violations.size:
            return cheap_enough
        old = self._members.violations[rows]
        return (violations <= old).all(axis=-1) & (cheap_enough | old.any(axis=-1))

    def _put_best_first(self) -> None:
        _, f, violations = self._members
        if best := np.lexsort((f, violations.sum(axis=1)))[0]:
            for each in self._members:
                each[[0, best]] = each[[best, 0]]

    def _is_settled(self) -> bool:
        f, algorithm = self._members.f, self._job.algorithm
        with np.errstate(all="ignore"):
            within = np.std(f - f[0]) <= algorithm.atol + algorithm.tol * abs(f.mean())
        return bool(within and np.isfinite(f).all())
