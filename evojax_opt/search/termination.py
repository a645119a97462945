"""The stops that the caller keeps, outside the program: a settled value, and the clock."""

import math
import time
from typing import Any

import evojax_opt.errors as errors
from evojax_opt.execution.progress import Report
from evojax_opt.search.outcome import Reason

SETTLED = Reason("the search settled: the best value stopped changing by more than tol")
OUT_OF_TIME = Reason("the budget of time was spent")
# Enough for each search of `auto` to have had some turns.
_FEWEST_EVALS, _EVALS_A_VARIABLE = 200, 200


class Watch:
    """A search has settled when it has gone without a gain for as long as it took to get there."""

    def __init__(self, tol: Any = None, max_seconds: Any = None, budget: int = 1) -> None:
        self.tol = None if tol is None else errors.real_number("tol", tol, 0)
        self._seconds = math.inf
        if max_seconds is not None and max_seconds != math.inf:
            self._seconds = errors.real_number("max_seconds", max_seconds, 0)
        self._budget, self._began = budget, time.monotonic()
        self.deadline = self._began + self._seconds
        self.report: Report | None = None
        self.best = math.inf, math.inf
        self.begin(0, budget, 1)

    @property
    def may_stop(self) -> bool:
        return self.tol is not None or self._seconds < math.inf

    def begin(self, evals: int, until: int, dim: int) -> None:
        """A stage that may take a share of the evaluations gets that share of the time."""
        self.allow(until)
        self._first = self._gained_at = evals
        self._last_gain = math.inf, math.inf
        self._patience = _FEWEST_EVALS + _EVALS_A_VARIABLE * dim

    def allow(self, until: int) -> None:
        self.deadline = self._began + self._seconds * (max(until, 1) / self._budget)

    def verdict(self, evals: int, violation: float, f: float, by_tol: bool = True) -> Reason | None:
        now, self.best = time.monotonic(), (violation, f)
        if self.report is not None:
            by_time = (now - self._began) / max(self._seconds, 1e-9)
            self.report(None, min(max(evals / self._budget, by_time), 1))
        if now >= self.deadline:
            return OUT_OF_TIME
        if self.tol is None or not by_tol or not violation + abs(f) < math.inf:
            return None
        old = self._last_gain
        before, after = (old[0], violation) if old[0] > 0 else (old[1], f)
        if before - after > self.tol * (abs(after) + self.tol) or violation == 0 < old[0]:
            self._last_gain, self._gained_at = (violation, f), evals
        waited = evals - self._gained_at >= max(self._patience, self._gained_at - self._first)
        return SETTLED if waited and violation == 0 else None

    def describe(self) -> str:
        violation, f = self.best
        return f"best {f:.6g}" if violation == 0 else f"violation {violation:.3g}"
