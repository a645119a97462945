"""A search on a trace of the user's functions, which is checked against real calls of them."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.api import conventions
from evojax_opt.core.gradients import autodiff
from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.core.stops import Status
from evojax_opt.execution import edges
from evojax_opt.execution.scheduler import next_pace
from evojax_opt.execution.stepper import Stepper
from evojax_opt.kernels.precision import library_settings, x64_enabled
from evojax_opt.objective.door import DisagreementError, TracedForm, UserCode, traced_form
from evojax_opt.objective.probes import DOUBLE, SINGLE
from evojax_opt.objective.tracing.snapshot import Signature
from evojax_opt.search.outcome import COVERED, Ending, describe, split
from evojax_opt.search.searches import STOPPED, Search, Task, keeping_the_best
from evojax_opt.search.termination import OUT_OF_TIME

R = TypeVar("R")

_MOST_COVERED, _CHUNK = 1_000_000, 256


def traced_task(task: Task) -> TracedForm:
    """The door's trace of the task's functions. It raises if none agrees with real calls."""
    functions, layout = task.functions, task.layout

    # f, g and h from one function of x, so that each of the user's is traced once.
    def values(bound: Sequence[Array], x: Array) -> list[Array]:
        point = x[:, None] if functions.vectorized else x
        f, *limits = (jnp.asarray(each(point), float).reshape(-1) for each in functions.functions)
        joined = jnp.concatenate([jnp.zeros(0), *limits])
        g, h = jnp.concatenate(layout.inequalities(joined)), layout.equalities(joined)
        if limits:
            # As `Tally.enter` does on the plain path.
            broken = (g > 0).any() | (jnp.abs(h) > bound[0]).any()
            f = jnp.where(jnp.isnan(f) & broken, jnp.inf, f)
        return [f.reshape(()), g, h]

    def as_row(answers: list[Any]) -> np.ndarray:
        return np.asarray(layout.rows([functions.as_numbers(answers, 1)])[0])

    called = dataclasses.replace(functions, x64=functions.x64 or x64_enabled())
    tolerance, signature = [np.zeros(layout.counts[1])], Signature(task.space.dim)
    return traced_form(UserCode(called, values, tolerance, signature, task.probes, as_row), True)


def on_a_trace(task: Task, finish: Callable[[TracedForm], R]) -> R:
    """If a real call disagrees at the result, the search is made again in the user's precision."""
    with keeping_the_best(lambda _: None):
        form = traced_task(task)
    with contextlib.suppress(DisagreementError):
        return finish(form)
    return finish(form.in_own_precision())


@functools.partial(jax.jit, static_argnums=0)
def _slopes_at(mode: Any, problem: SearchProblem, x: Array) -> Array:
    return mode(lambda x: jnp.hstack(problem.evaluate(x)[:3]))(x)  # type: ignore[no-any-return]


@jax.jit
def _values_at(problem: SearchProblem, points: Array) -> Any:
    return lax.map(problem.prepared().evaluate, points)


class CompiledSearch(Search):
    compiled = True

    def __init__(self, task: Task, form: TracedForm) -> None:
        super().__init__(task)
        self.form, self._code = form, form.function.code

    def problem(self) -> SearchProblem:
        inequalities, equalities = self.task.layout.counts
        tolerance = np.zeros(equalities) + self.tolerance
        [first] = self.form.function.bound
        trace = dataclasses.replace(self.form.function, bound=[tolerance.astype(first.dtype)])
        problem = SearchProblem(self.task.space, trace, None, (inequalities > 0, equalities > 0))
        return problem.replace(equality_tolerance=tolerance)

    @property
    def size(self) -> int:
        """How many operations the functions have."""
        return self._code.size

    @property
    def eps(self) -> float:
        return DOUBLE if self._code.x64 else SINGLE

    def run(self, method: Any, seed: int, until: int) -> Ending:
        task, before = self.task, (self.evals, self.generations)
        problem, budget, watch = self.problem(), until - self.evals, self.task.watch
        if self.grid.size <= min(budget, _MOST_COVERED) and task.notify is None:
            return self._covered(problem)
        with library_settings(True):
            setup = conventions.setup_of(problem, method, self.x, budget, task.target, self.seeds())
            self.methods.append(describe(setup))
        watch.begin(self.evals, until, problem.dim)
        stepper, state, pace, review_at = Stepper(setup, seed), None, 1, 1
        while True:
            began, done = time.perf_counter(), self.generations - before[1]
            # The clock sets the pauses, so `tol` is judged only at generations fixed beforehand.
            steps = pace if watch.tol is None else min(pace, review_at - done)
            pause = stepper.advance(state, steps)
            state, found = pause.state, stepper.result(pause)
            self.x, self.row = np.array(found.x, float), np.hstack([found.f, found.g, found.h])
            self.evals = before[0] + int(found.evals)
            self.generations = before[1] + int(found.generations)
            status = Status(int(found.status))
            stops = task.notify is not None and task.notify(self.result(status))
            if pause.finished or stops:
                return status if pause.finished else STOPPED
            is_review = found.generations >= review_at
            review_at += is_review * (1 + review_at // 10)
            reason = watch.verdict(self.evals, float(found.violation), float(found.f), is_review)
            if reason is not None:
                return reason
            if task.notify is None and steps == pace:
                pace = next_pace(pace, time.perf_counter() - began, stepper.tile)

    def _covered(self, problem: SearchProblem) -> Ending:
        """A space that is smaller than the budget needs no search."""
        tally, watch = self._new_tally(), self.task.watch
        self.methods.append("every point in turn")
        chunk = int(min(self.grid.size, _CHUNK))
        for points in self.grid.everything(chunk):
            with library_settings(True):
                values = _values_at(problem, np.resize(points, (chunk, problem.dim)))
            rows = np.column_stack(values[:3])[: len(points)]
            tally.enter(points, rows)
            self.evals, self.x, self.row = self.evals + len(rows), tally.x, tally.row  # type: ignore[assignment]
            if (target := self.task.target) is not None and tally.rank <= (0, target):
                return Status.TARGET
            if tally.evals < self.grid.size and watch.verdict(self.evals, *tally.rank, False):
                return OUT_OF_TIME
        return COVERED

    def rows_at(self, points: np.ndarray) -> np.ndarray:
        self.evals += len(points)
        return self._by_trace(points)

    def _by_trace(self, points: np.ndarray) -> np.ndarray:
        return self.values()(points)

    def slopes(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """What gives the derivatives of f, g and h at a point, if autodiff can."""
        problem = self.problem()
        with library_settings(True):
            found = autodiff(problem, len(self.row), problem.dim)
        if found is None:
            return None
        with library_settings(True):
            placed = jax.device_put(problem)

        def at(x: np.ndarray) -> np.ndarray:
            with library_settings(True):
                return np.asarray(_slopes_at(found[0], placed, x))

        return at

    def values(self) -> Callable[[np.ndarray], np.ndarray]:
        """What gives rows of f, g and h for some points, which are not counted."""
        problem = self.problem()
        with library_settings(True):
            rows = edges.rows_of(problem)

        def at(points: np.ndarray) -> np.ndarray:
            with library_settings(True):
                return rows(points)

        return at

    def confirm(self) -> None:
        """Real calls have the last word. If round-off parts them from the trace, `x` gives way."""
        form, start, found = self.form, self.x, self.row
        if not form.agrees_at(start, found):
            raise DisagreementError
        self.row = form.code.real_row(start, form.true_x64)
        if not form.agrees_at(start, found, self.row):
            # A cache of the function's may hold float32 numbers, or older data.
            self.row = form.code.real_row(start)
        if self._violation(found) > 0 or self._violation(self.row) == 0:
            return
        values, typical = split(found, self.task.layout.counts[0], 0), self.task.first[0]
        for eps in (DOUBLE, SINGLE):
            x = edges.Edges(
                self.problem(), self._by_trace, start, values, typical, eps
            ).clear_point()
            if x is not None and self._violation(row := form.code.real_row(x, form.true_x64)) == 0:
                self.x, self.row = x, row
                return

    def _violation(self, row: np.ndarray) -> float:
        return float(split(row, self.task.layout.counts[0], self.tolerance).violation)
