"""The two ways that `minimize` runs: compiled, or calling plain functions."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from evojax_opt.core.errors import InputError
from evojax_opt.core.host import HostProblem
from evojax_opt.core.problem import Evaluation
from evojax_opt.core.stops import Status
from evojax_opt.execution.loop import Setup
from evojax_opt.execution.program import Pause
from evojax_opt.execution.scheduler import next_pace
from evojax_opt.execution.stepper import Stepper
from evojax_opt.frontends import conventions
from evojax_opt.frontends.functions import Functions, Map, SmuggledStopIteration
from evojax_opt.frontends.outcome import Tally, describe, scipy_result
from evojax_opt.frontends.relay import relayed

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

Callback = Callable[["OptimizeResult"], bool]

_STOPPED = "the callback asked to stop"
_ALL_GENERATIONS = 2**31 - 1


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


def run_compiled(setup: Setup, seed: int, notify: Callback | None) -> "OptimizeResult":
    with jax.enable_x64(True):
        labels = {"method": describe(setup), "compiled": True}
    pause, pace = None, 1

    def so_far(ending: str | None = None) -> Any:
        if pause is None:
            return None
        result = stepper.result(pause)
        values = Evaluation(result.f, result.g, result.h, result.violation)
        counts = {"nfev": int(result.evals), "nit": int(result.generations)}
        return scipy_result(
            result.x, values, ending or Status(int(result.status)), **counts, **labels
        )

    with keeping_the_best(so_far):
        stepper = Stepper(setup, seed)
        while pause is None or not pause.finished:
            began = time.perf_counter()
            pause = stepper.advance(pause and pause.state, pace)
            if notify is None:
                pace = next_pace(pace, time.perf_counter() - began, stepper.tile)
            elif notify(so_far()) and not pause.finished:
                return so_far(_STOPPED)
    return so_far()


class PlainRun:
    """A run whose points are evaluated by calling the user's functions."""

    def __init__(self, setup: Setup, functions: Functions, layout: conventions.Layout) -> None:
        assert isinstance(setup.problem, HostProblem)
        self._setup, self._functions, self._layout = setup, functions, layout
        self._tally, self._method = Tally(setup.problem), describe(setup)
        self._generations = 0
        self._sizes: list[int] = []

    def to_end(
        self, first: list[np.ndarray], seed: int, mapper: Map, notify: Callback | None
    ) -> "OptimizeResult":
        self._sizes = [part.size for part in first]
        known = self._entered(self._setup.x0[None], [first])
        with keeping_the_best(self._result):
            return self._result(self._served(known, seed, mapper, notify))

    def _served(
        self, known: np.ndarray, seed: int, mapper: Map, notify: Callback | None
    ) -> Status | str:
        """Answer the program until the run ends. `known` holds the values at x0."""
        stepper, pace = Stepper(self._setup, seed), 1 if notify else _ALL_GENERATIONS
        with relayed(stepper, self._tally.problem, pace) as (next_event, reply):
            while True:
                event = next_event()
                if isinstance(event, Pause):
                    result = stepper.result(event)
                    self._generations, status = int(result.generations), Status(int(result.status))
                    stops = notify is not None and notify(self._result(status))
                    if event.finished or stops:
                        return status if event.finished else _STOPPED
                    reply(True)
                    continue
                rows = known if np.array_equal(event[0], self._setup.x0) else known[:0]
                points, known = event[len(rows) :], known[:0]
                reply(np.vstack([rows, self._evaluated(points, mapper)]) if len(points) else rows)

    def _evaluated(self, points: np.ndarray, mapper: Map) -> np.ndarray:
        answers = []
        try:
            for parts in self._functions.batch(points, mapper):
                if (sizes := [part.size for part in parts]) != self._sizes:
                    raise InputError(
                        f"the constraints gave {sizes[1:]} values, but {self._sizes[1:]} at first"
                    )
                answers.append(parts)
        except SmuggledStopIteration as error:
            raise error.args[0] from None
        finally:
            # Those before a failure count too.
            rows = self._entered(points, answers) if answers else points[:0]
        if len(answers) != len(points):
            raise InputError(f"workers gave {len(answers)} answers for {len(points)} points")
        return rows

    def _entered(self, points: np.ndarray, answers: list[list[np.ndarray]]) -> np.ndarray:
        rows = self._layout.rows(answers)
        self._tally.enter(points, rows)
        return rows

    def _result(self, ending: Status | str) -> "OptimizeResult":
        tally, counts = self._tally, {"nfev": self._tally.evals, "nit": self._generations}
        return scipy_result(
            tally.x, tally.values, ending, **counts, method=self._method, compiled=False
        )
