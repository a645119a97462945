"""What the two ways that `minimize` runs have in common: an account that outlasts each run."""

import abc
import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from evojax_opt.api import bounds
from evojax_opt.api.conventions import Layout
from evojax_opt.api.derivatives import Derivatives
from evojax_opt.api.scipys_calls import Callback
from evojax_opt.core.host import HostProblem
from evojax_opt.core.probing import probes_of
from evojax_opt.core.stops import Status
from evojax_opt.objective.called import CalledForm
from evojax_opt.objective.probes import Probes
from evojax_opt.search.earlier import Evaluated
from evojax_opt.search.grid import Grid
from evojax_opt.search.outcome import Ending, Estimate, Tally, scipy_result, split
from evojax_opt.search.termination import OUT_OF_TIME, Watch

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


STOPPED = "the callback asked to stop"
_TOO_FAR = 1e100


@contextlib.contextmanager
def keeping_the_best(result: Callable[[str], Any]) -> Iterator[None]:
    """Give any exception a `partial_result`, which is None if there is none yet."""
    try:
        yield
    except BaseException as error:
        partial = result(f"stopped by {type(error).__name__}")
        with contextlib.suppress(AttributeError):
            error.partial_result = partial  # type: ignore[attr-defined]
            if partial is not None:
                error.add_note("The best point so far is in this exception's `partial_result`.")
        raise


@dataclasses.dataclass(frozen=True)
class Task:
    """What `minimize` was asked, once the first call has shown the shapes."""

    functions: CalledForm
    layout: Layout
    # The box and the types of the variables.
    space: HostProblem
    x0: np.ndarray
    # f, g and h at x0.
    first: np.ndarray
    target: float | None = None
    notify: Callback | None = None
    watch: Watch = dataclasses.field(default_factory=Watch)
    # None to find out.
    noisy: bool | None = None
    evaluated: Evaluated | None = None
    derivatives: Derivatives | None = None
    # Whether x0 is the user's; and whether there are equalities, with no tolerance given.
    has_start: bool = False
    aims_at_zero: bool = False
    # What each function returned at x0.
    answers: Sequence[np.ndarray] = ()
    # Whether that call was seen to draw random numbers.
    draws: bool = False

    @property
    def probes(self) -> Probes:
        probes = probes_of(self.space)
        assert probes is not None
        return probes.starting_at(self.x0)


class Search(abc.ABC):
    """One or more runs, each from the best point of the last."""

    compiled: bool
    is_noisy = False

    def __init__(self, task: Task) -> None:
        self.task = task
        self.x, self.row = task.x0, task.first
        self.evals = self.generations = self.gradients = 0
        self.grid = Grid(task.space)
        self.estimate: Estimate | None = None
        self.methods: list[str] = []
        # How far each equality may be off.
        self.tolerance: Any = task.space.equality_tolerance
        # The equalities' scales at the start and at `x`, once they have been measured.
        self.first_scales: np.ndarray | None = None
        self.equality_scales: np.ndarray | None = None

    @property
    def violation(self) -> float:
        return float(split(self.row, self.task.layout.counts[0], self.tolerance).violation)

    @property
    def eps(self) -> float:
        """The round-off of the functions' own arithmetic."""
        return float(np.finfo(float).eps)

    def start_from_the_best(self) -> None:
        """Of x0 and the points that were evaluated before."""
        if self.task.evaluated is not None:
            tally = self._new_tally()
            tally.enter(self.x[None], self.row[None].copy())
            tally.enter(*self.task.evaluated)
            self.x, self.row = tally.x, tally.row  # type: ignore[assignment]

    def evals_to_search_with(self, budget: int) -> int:
        """What is left of the budget once `confirm` has what it needs."""
        return budget

    def _new_tally(self) -> Tally:
        problem = self.task.space.with_counts(*self.task.layout.counts, has_slopes=False)
        return Tally(problem.replace(equality_tolerance=self.tolerance))

    def seeds(self) -> np.ndarray | None:
        """For the first run's first population."""
        given = None if self.methods else self.task.evaluated
        return None if given is None else given.seeds(self._new_tally(), self.x)

    @abc.abstractmethod
    def run(self, method: Any, seed: int, until: int) -> Ending:
        """Search until `evals` reaches this."""

    @abc.abstractmethod
    def rows_at(self, points: np.ndarray) -> np.ndarray:
        """f, g and h at some points, which are counted."""

    def confirm(self) -> None:
        """Make sure that `row` is what the user's own functions give at `x`."""
        return

    def result(self, ending: Ending) -> "OptimizeResult":
        result = scipy_result(
            bounds.as_given(self.task.space, self.x),
            split(self.row, self.task.layout.counts[0], self.tolerance),
            ending,
            self.estimate,
            nfev=self.evals,
            nit=self.generations,
            method=", then ".join(dict.fromkeys(self.methods)),
            compiled=self.compiled,
        )
        if self.task.derivatives is not None and not self.compiled:
            result.njev = self.gradients
        is_a_budget = ending in (Status.MAX_EVALS, OUT_OF_TIME)
        if self.task.watch.tol is not None and is_a_budget:
            unsettled = f"{ending.message} before the search settled"  # type: ignore[union-attr]
            result.message = result.message.replace(ending.message, unsettled)  # type: ignore[union-attr]
        if self.task.space.is_open and np.abs(self.x).max() > _TOO_FAR:
            result.message += "; x has run off toward infinity, so there may be no minimum"
        return result
