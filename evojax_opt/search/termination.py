"""When a host search ends, and why."""

import enum
import math
import time
from collections.abc import Callable

import evojax_opt.errors as errors
from evojax_opt.core.stops import Status
from evojax_opt.execution.progress import Report
from evojax_opt.search.account import WORST, Account

# Enough for each search of `auto` to have had some turns.
_FEWEST_EVALS, _EVALS_A_VARIABLE = 200, 200


class Ending(enum.Enum):
    """Why a search ended. The values are the words of the result's message."""

    RUNNING = Status.RUNNING.message
    MAX_EVALS = Status.MAX_EVALS.message
    TARGET = Status.TARGET.message
    CONVERGED = Status.CONVERGED.message
    COVERED = "every point of the space was evaluated"
    SETTLED = "the search settled: the best value stopped changing by more than tol"
    PINNED = "IPOPT converged, and hops from its answer found nothing better"
    OUT_OF_TIME = "the budget of time was spent"
    STOPPED = "the callback asked to stop"

    @classmethod
    def of_program(cls, status: int, is_spent: bool) -> "Ending":
        """A program that saw no finite value says only that, and the account knows it too."""
        if status == Status.NO_FINITE_VALUE:
            return cls.MAX_EVALS if is_spent else cls.CONVERGED
        return cls[Status(status).name]


class Termination:
    """The user's stops: a target, a settled value, the clock and a callback.

    A search has settled when it has gone without a gain for as long as it took to get there. A gain
    is a fall of more than `tol * (|f| + tol * unit)`. The unit is the size of the best value when
    the search could first have settled, so that the scale of f does not matter. Fillers do
    not count as waiting.

    Attributes:
        callback: says after each generation whether to stop.
    """

    def __init__(
        self,
        budget: int,
        target: float | None = None,
        tol: object = None,
        max_seconds: object = None,
    ) -> None:
        self.target = target
        self.tol = None if tol is None else errors.real_number("tol", tol, 0)
        self._seconds = math.inf
        if max_seconds is not None and max_seconds != math.inf:
            self._seconds = errors.real_number("max_seconds", max_seconds, 0)
        self._budget, self._began = budget, time.monotonic()
        self.callback: Callable[[], bool] | None = None
        self.report: Report | None = None
        self.allow(budget)

    @property
    def may_stop(self) -> bool:
        stops = self.target, self.tol, self.callback
        return self._seconds < math.inf or any(stop is not None for stop in stops)

    @property
    def is_late(self) -> bool:
        return self.deadline < math.inf and time.monotonic() >= self.deadline

    def begin(self, account: Account, until: int, dim: int) -> None:
        """Start to watch a run, which may go on until this count of evaluations."""
        self.allow(until)
        self._first = self._gained_at = account.evals - account.fillers
        self._last_gain, self._unit = WORST, math.nan
        self._patience = _FEWEST_EVALS + _EVALS_A_VARIABLE * dim

    def allow(self, until: int) -> None:
        """A stage that may take a share of the evaluations gets that share of the time."""
        self.until = until
        self.deadline = self._began + self._seconds * (max(until, 1) / self._budget)

    def is_stopped(self) -> bool:
        return self.callback is not None and self.callback()

    def meets_target(self, account: Account) -> bool:
        return self.target is not None and account.rank <= (0, self.target)

    def check(self, account: Account, by_tol: bool = True, by_target: bool = True) -> Ending | None:
        if self.report is not None:
            by_time = (time.monotonic() - self._began) / max(self._seconds, 1e-9)
            self.report(None, min(max(account.evals / self._budget, by_time), 1))
        if by_target and self.meets_target(account):
            return Ending.TARGET
        if account.memo.is_complete:
            return Ending.COVERED
        if self.is_late:
            return Ending.OUT_OF_TIME
        if self.tol is not None and by_tol and self._has_settled(account, self.tol):
            return Ending.SETTLED
        return None

    def _has_settled(self, account: Account, tol: float) -> bool:
        (violation, f), (old_violation, old_f) = account.rank, self._last_gain
        evals = account.evals - account.fillers
        if not violation + abs(f) < math.inf:
            return False
        if math.isnan(self._unit) and evals - self._first >= self._patience:
            self._unit = abs(f) if violation == 0 else math.nan
        if old_violation > 0:
            gains = violation == 0 or old_violation - violation > tol * violation
        else:
            gains = old_f - f > tol * (abs(f) + (tol * self._unit if self._unit > 0 else 0))
        if gains:
            self._last_gain, self._gained_at = account.rank, evals
        waited = evals - self._gained_at
        return violation == 0 and waited >= max(self._patience, self._gained_at - self._first)
