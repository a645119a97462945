"""The best point told so far, and SciPy's form of a result."""

import dataclasses
import heapq
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from evojax_opt.algorithms.auto.choice import Descent
from evojax_opt.core.catalog import name_of
from evojax_opt.core.host import HostProblem
from evojax_opt.core.search_problem import Evaluation
from evojax_opt.core.stops import Status
from evojax_opt.execution.loop import Setup

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_WORST = math.inf, math.inf
_MOST_LEADERS = 64


@dataclasses.dataclass(frozen=True)
class Reason:
    """An ordinary end of a search that its program does not know of."""

    message: str


COVERED = Reason("every point of the space was evaluated")
# Why a run ended, or words for one that was cut short.
Ending = Status | Reason | str


class Estimate(NamedTuple):
    """A point, the means of f, g and h in draws that had no part in choosing it, and f's error."""

    x: np.ndarray
    row: np.ndarray
    error: float
    draws: int


def split(rows: np.ndarray, inequalities: int, equality_tolerance: Any) -> Evaluation:
    g, h = rows[..., 1 : 1 + inequalities], rows[..., 1 + inequalities :]
    excess = np.concatenate([g, np.abs(h) - equality_tolerance], axis=-1) if h.size else g
    return Evaluation(rows[..., 0], g, h, np.maximum(excess, 0).sum(axis=-1))


@dataclasses.dataclass
class Tally:
    """The host's own account, which is whole even if the run is cut off inside a batch."""

    problem: HostProblem
    evals: int = 0
    x: np.ndarray | None = None
    # f, g and h at x.
    row: np.ndarray | None = None
    # The violation and f at x.
    rank: tuple[float, float] = _WORST
    # Where values are noisy: the best few points and their rows, in a heap with the worst first.
    runners_up: list[Any] | None = None

    def ranks(self, rows: np.ndarray) -> list[tuple[float, float]]:
        """It makes a NaN f infinite where a constraint is broken.

        Many objectives are undefined there, and the violation must still lead the search.
        """
        # Batches are mostly of a few points, for which NumPy is slower than a loop.
        costs = rows[:, 0].tolist()
        if rows.shape[1] == 1:
            return [(0.0, f) if f == f else _WORST for f in costs]
        ranks = []
        for number, violation in enumerate(self._violations(rows)):
            f = costs[number]
            if f != f and violation > 0:
                f = rows[number, 0] = math.inf
            ranks.append((violation, f) if f == f and violation == violation else _WORST)
        return ranks

    def _violations(self, rows: np.ndarray) -> list[float]:
        if self.problem.counts[1]:
            return self._split(rows).violation.tolist()  # type: ignore[no-any-return]
        return np.add.reduce(np.maximum(rows[:, 1:], 0), 1).tolist()  # type: ignore[no-any-return]

    def enter(self, points: np.ndarray, rows: np.ndarray) -> None:
        """Count rows of f, g and h."""
        self.evals += len(rows)
        ranks = self.ranks(rows)
        if (rank := min(ranks)) < self.rank or self.x is None:
            best = ranks.index(rank)
            self.x, self.row, self.rank = points[best].copy(), rows[best].copy(), rank
        if self.runners_up is not None:
            for (violation, f), x, row in zip(ranks, points, rows, strict=False):
                is_full = len(self.runners_up) == _MOST_LEADERS
                add: Any = heapq.heappushpop if is_full else heapq.heappush
                add(self.runners_up, (-violation, -f, x.tobytes(), row.tobytes()))

    def keep_runners_up(self) -> None:
        if self.runners_up is None:
            self.runners_up = []
            if self.x is not None and self.row is not None:
                self.enter(self.x[None], self.row[None])
                self.evals -= 1

    def leaders(self, part: int = 0) -> np.ndarray:
        """The best points, best first; or with `part` 1, their rows."""
        best_first = sorted(self.runners_up or (), reverse=True)
        return np.array([np.frombuffer(each[2 + part]) for each in best_first])

    def _split(self, rows: np.ndarray) -> Evaluation:
        return split(rows, self.problem.counts[0], self.problem.equality_tolerance)

    @property
    def values(self) -> Evaluation:
        assert self.row is not None
        return self._split(self.row)


def describe(setup: Setup) -> str:
    """The algorithm's name, with what it chose if it chooses."""
    chooses = getattr(setup.algorithm, "describe", None)
    if isinstance(setup.algorithm, Descent):
        return setup.algorithm.describe(setup.problem)
    return name_of(setup.algorithm) + (f": {chooses(setup.problem)}" if chooses else "")


def scipy_result(
    x: Any, values: Evaluation, ending: Ending, estimate: Estimate | None = None, **fields: Any
) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult

    f, g, h, violation = values
    message = ending if isinstance(ending, str) else ending.message
    found = bool(violation == 0 and f < np.inf)
    if violation != violation and f == f:
        message = f"a constraint was NaN at every point where the objective was not; {message}"
    elif not found and (violation > 0 or ending != Status.NO_FINITE_VALUE):
        what = "no feasible point was found" if violation > 0 else "no finite value was seen"
        message = f"{what}; {message}"
    if estimate is not None:
        mean = f"the mean of {estimate.draws} fresh draws at x"
        one = "one fresh draw at x; noisy=True and a larger budget give a mean"
        message += f"; the values are noisy, so fun is {mean if estimate.draws > 1 else one}"
        fields["fun_error"] = estimate.error
    worst = float(np.max(np.append(g, np.abs(h)), initial=0))
    ended = not isinstance(ending, str) and ending != Status.RUNNING
    return OptimizeResult(
        x=x,
        fun=float(f),
        success=found and ended,
        status=0 if found and ended else 1 if ended else 2,
        message=message,
        violation=float(violation),
        maxcv=worst,
        constr_violation=worst,
        **fields,
    )
