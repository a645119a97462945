"""A search that calls the user's functions for each point."""

import contextlib
import dataclasses
import functools
import itertools
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from evojax_opt.api import conventions
from evojax_opt.api.derivatives import WithGradient
from evojax_opt.core.stops import Status
from evojax_opt.errors import InputError
from evojax_opt.execution.program import Pause
from evojax_opt.execution.stepper import Stepper
from evojax_opt.objective.called import Map, SmuggledStopIteration
from evojax_opt.objective.jitted import Jitted
from evojax_opt.objective.probes import relative_gap
from evojax_opt.search import noise
from evojax_opt.search.bridge import Relay
from evojax_opt.search.earlier import Evaluated
from evojax_opt.search.memo import Memo
from evojax_opt.search.outcome import COVERED, Ending, Estimate, Tally, describe
from evojax_opt.search.searches import STOPPED, Search, Task

# Between two pauses. A relay holds the answers of so many, and may have to replay them.
_GENERATIONS = 16
# A budget this small suggests a dear function, whose first calls need not wait for the compiler.
_DEAR_BUDGET = 500
# A smaller budget cannot spare an evaluation to look for noise.
_FEWEST_FOR_A_REPEAT, _FEWEST_FOR_A_CHECK = 50, 10
# With more noise than this share of the value, no difference quotient works.
_TOO_ROUGH = 1e-6


class PlainSearch(Search):
    """`calls` have been made already, all at x0."""

    compiled = False

    def __init__(self, task: Task, mapper: Map, calls: int, seed: int, budget: int) -> None:
        super().__init__(task)
        self._mapper, self.evals, self._budget = mapper, calls, budget
        self._memo, self._tally = Memo(self.grid, seed), Tally(task.space)
        self.is_noisy = self._is_rough = self._is_tallying = False
        # Whether one evaluation may yet go to a repeat, which shows whether there is noise.
        self._may_repeat = task.noisy is None and budget >= _FEWEST_FOR_A_REPEAT
        # No point of a discrete space is paid for twice, unless there is a sign of noise.
        self._repeats_at_once = task.draws or not self.grid.is_discrete
        self._until, self._repeats = budget, 0
        self._slopes: Callable[[np.ndarray], np.ndarray] | None = None
        if task.derivatives is not None:
            self._slopes = functools.partial(task.derivatives.at, task.functions, task.layout)
        self._last: tuple[np.ndarray, np.ndarray] = task.x0[None], task.first[None]
        self._memo.learn(*self._last)
        if task.evaluated is not None:
            self._memo.learn(*task.evaluated)
        if task.noisy:
            self._note_noise(1.0)

    @property
    def eps(self) -> float:
        return self.task.functions.eps

    def start_from_the_best(self) -> None:
        """An earlier value that is wrong would stay the best for ever, so the best is checked."""
        super().start_from_the_best()
        task, x, given = self.task, self.x, self.row
        is_given = task.evaluated is not None and not np.array_equal(given, task.first)
        if not is_given or task.noisy is not None or self._budget < _FEWEST_FOR_A_CHECK:
            return
        self._may_repeat, [self.row] = False, self.rows_at(x[None])
        if not noise.is_noise(relative_gap(given, self.row), self.eps):
            return
        self._compare(self.row, self.rows_at(x[None])[0])
        if not self.is_noisy:
            warnings.warn(
                f"the best point in evaluated was given as {given}, but the functions give "
                f"{self.row} there, so the earlier values are not used",
                stacklevel=5,
            )
            known = Evaluated(np.array([task.x0, x]), np.array([task.first, self.row]))
            self.task = dataclasses.replace(task, evaluated=known)
            self._memo.rows.clear()
            self._memo.learn(*known)
            super().start_from_the_best()

    def evals_to_search_with(self, budget: int) -> int:
        self._look_for_noise()
        return self._limit

    @property
    def _limit(self) -> int:
        return self._budget - self.is_noisy * noise.reserve(self._budget)

    def run(self, method: Any, seed: int, until: int) -> Ending:
        task, memo = self.task, self._memo
        problem = task.space.with_counts(*task.layout.counts, self._slopes is not None)
        problem.equality_tolerance = self.tolerance
        self._begin_tally(Tally(problem))
        self._until = until
        task.watch.begin(self.evals, min(until, self._limit), problem.dim)
        seeds = self.seeds()
        # The run counts its first points, whose values are known.
        memo.learn(self.x[None], self.row[None])
        memo.credit = (
            1 + self._repeats + (0 if seeds is None else int(np.isfinite(seeds[:, 0]).sum()))
        )
        self._repeats = 0
        if (ending := self._verdict()) is not None and ending != Status.TARGET:
            return ending
        problem.noisy, budget = self._is_rough, self._room + memo.credit
        setup = conventions.setup_of(problem, method, self.x, budget, task.target, seeds)
        # The search takes the derivatives that a user gives as if they came from autodiff.
        self.methods.append(describe(setup).replace("(autodiff)", "(your jac)"))
        stepper = Stepper(
            setup, seed, by_member=self._may_end_early or self._budget <= _DEAR_BUDGET
        )
        relay = Relay(stepper, problem, 1 if task.notify else _GENERATIONS, is_patient=True)
        try:
            with contextlib.closing(relay), self._compiling_ahead(stepper), self._overflowing():
                ending = self._served(relay)
                if isinstance(ending, Status) and ending != Status.TARGET:
                    ending = self._rest_covered() or ending
                return ending
        finally:
            self._is_tallying = False

    def _begin_tally(self, tally: Tally) -> None:
        earlier, self._tally, self._is_tallying = self._tally, tally, True
        tally.runners_up = earlier.runners_up
        self._enter(self.x[None], self.row[None].copy())

    @property
    def _room(self) -> int:
        return max(min(self._until, self._limit) - self.evals, 0)

    @property
    def _may_end_early(self) -> bool:
        task = self.task
        is_watched = task.target is not None or task.notify is not None or task.watch.may_stop
        return is_watched or self.grid.size <= self._budget

    @contextlib.contextmanager
    def _compiling_ahead(self, stepper: Stepper) -> Iterator[None]:
        """Unless the run may end early, every member is sure of a turn."""
        has_ended = threading.Event()

        def work() -> None:
            # A failure comes again at the member's turn, on the caller's thread.
            with contextlib.suppress(Exception):
                for member in stepper.later_members():
                    if not has_ended.is_set():
                        stepper.prepare(member)

        if stepper.later_members() and not self._may_end_early:
            threading.Thread(target=work, name="evojax-opt-compiler").start()
        try:
            yield
        finally:
            has_ended.set()

    def _overflowing(self) -> Any:
        """A search without bounds chooses its own far points, so their overflows are no news."""
        is_quiet = self.task.space.is_open and np.geterr()["over"] == "warn"
        return np.errstate(over="ignore") if is_quiet else contextlib.nullcontext()

    def _served(self, relay: Relay) -> Ending:
        """Answer the program until the run ends."""
        notify, before, stepper = self.task.notify, self.generations, relay.stepper
        while True:
            event = relay.next_event()
            if isinstance(event, Pause):
                self.generations = before + stepper.entry(event, "ledger.generation")
                status = Status(stepper.entry(event, "status"))
                stops = notify is not None and notify(self.result(status))
                if event.finished or stops:
                    return status if event.finished else STOPPED
                continue
            rows = self._slopes_at(event[0, 0]) if event.ndim == 3 else self._answers(event)
            if rows is None:
                return self._verdict() or Status.MAX_EVALS
            relay.reply(rows)
            # The program meets the budget and its own points' target, and then ends a generation.
            ending = self._verdict()
            if ending is not None and not isinstance(ending, Status):
                return ending
            if ending == Status.TARGET and self._memo.keeps_all:
                return ending

    def _verdict(self) -> Ending | None:
        target, (violation, f) = self.task.target, self._tally.rank
        if target is not None and violation == 0 and f <= target:
            return Status.TARGET
        if self._memo.is_complete:
            return COVERED
        return self.task.watch.verdict(self.evals, violation, f)

    def _answers(self, asked: np.ndarray) -> np.ndarray | None:
        """None if the budget ends first."""
        self._look_for_noise()
        plan = self._memo.plan(asked, self.x, self.evals)
        self._memo.credit -= plan.free_answers
        # An algorithm that passes over its first point would go one past the budget.
        points, (x, row) = plan.points[: self._room], (self.x, self.row)
        rows = self.rows_at(points, timed=True)
        if len(rows) > 0 and points[0].tobytes() == x.tobytes():
            self._compare(row, rows[0])
        return plan.answers(rows) if len(rows) == len(plan.points) else None

    def _slopes_at(self, x: np.ndarray) -> np.ndarray | None:
        """The values and then their derivatives, in one row."""
        assert self._slopes is not None
        points, rows = self._last
        known = np.flatnonzero((points == x).all(axis=1))
        rows = rows[known[:1]] if known.size else self.rows_at(x[None][: self._room], timed=True)
        if not len(rows):
            return None
        self.gradients += 1
        return np.append(rows, self._slopes(x))[None]

    def _rest_covered(self) -> Ending | None:
        """An algorithm may stop by itself in a space that the budget would cover."""
        memo = self._memo
        while memo.keeps_all and 0 < self.grid.size - len(memo.rows) <= self._room:
            self.rows_at(np.array(memo.unseen(64, self.x, self.evals, set())), timed=True)
            if (ending := self._verdict()) is not None:
                return ending
        return None

    def _look_for_noise(self) -> None:
        """Repeat the best point, once its value is a number."""
        may_repeat = self._may_repeat and self._repeats_at_once
        if may_repeat and np.isfinite(self.row[0]) and self._room > 0:
            self._repeats += 1
            self._compare(self.row, self.rows_at(self.x[None])[0])

    def _compare(self, first: np.ndarray, again: np.ndarray) -> None:
        self._may_repeat &= not np.isfinite(first[0])
        if self.task.noisy is None:
            self._note_noise(relative_gap(first, again))

    def _note_noise(self, gap: float) -> None:
        if noise.is_noise(gap, self.eps):
            self.is_noisy, self._memo.keeps_all = True, False
            self._is_rough |= gap > _TOO_ROUGH
            self._tally.keep_runners_up()
            self.task.watch.allow(min(self._until, self._limit))

    def confirm(self) -> None:
        """Where values are noisy, the best so far was partly luck. A trace needs a real call."""
        budget = min(self._budget - self.evals, max(self.evals // 4, 2))
        if self.is_noisy and budget > 0 and self._tally.rank[1] < np.inf:
            race = noise.race(self._tally, self.grid, budget)
            step = noise.stepped(race, None)
            while not isinstance(step, Estimate):
                step = noise.stepped(race, self.rows_at(step))
            self.estimate = step
        if self.estimate is not None:
            self.x, self.row = self.estimate.x, self.estimate.row
        for number, function in enumerate(self.task.functions.functions):
            function = function.both if isinstance(function, WithGradient) else function
            if isinstance(function, Jitted):
                values = function.confirmed(self.x)
                self.row = self.row if number else np.append(values[0], self.row[1:])

    def rows_at(self, points: np.ndarray, timed: bool = False) -> np.ndarray:
        """If `timed`, only of those that there is time for."""
        task, answers = self.task, []
        batch = self._batch(points) if len(points) else iter(())
        deadline = task.watch.deadline if timed else np.inf
        if deadline < np.inf and not task.functions.vectorized:
            batch = _until(deadline, batch)
        try:
            for answer in batch:
                answers.append(answer)
        except SmuggledStopIteration as error:
            raise error.args[0] from None
        finally:
            # Those before a failure count too.
            self.evals += len(answers)
            rows = self._enter(points[: len(answers)], self._as_rows(answers))
        if len(answers) != len(points) and time.monotonic() < deadline:
            raise InputError(f"workers gave {len(answers)} answers for {len(points)} points")
        return rows

    def _batch(self, points: np.ndarray) -> Iterator[Any]:
        return self.task.functions.batch(points, self._mapper)

    def _as_rows(self, answers: list[Any]) -> np.ndarray:
        return self.task.layout.joined_rows(answers)

    def _enter(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if len(rows) == len(points) > 0:
            self._last = points, rows
            if self._is_tallying:
                self._tally.enter(points, rows)
                self.x, self.row = self._tally.x, self._tally.row  # type: ignore[assignment]
            if self._memo.keeps_all:
                self._memo.learn(points, rows)
        return rows


def _until(deadline: float, answers: Iterator[Any]) -> Iterator[Any]:
    while time.monotonic() < deadline:
        yield from (taken := list(itertools.islice(answers, 1)))
        if not taken:
            return
