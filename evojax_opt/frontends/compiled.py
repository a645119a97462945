"""A search on a trace of the user's functions, which is checked against real calls of them."""

import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from evojax_opt.core.functions import as_pytree, traced
from evojax_opt.core.gradients import autodiff
from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.core.stops import Status
from evojax_opt.core.tracing.function import TracedFunction
from evojax_opt.core.tracing.snapshot import Signature
from evojax_opt.execution import edges
from evojax_opt.execution.scheduler import next_pace
from evojax_opt.execution.stepper import Stepper
from evojax_opt.frontends import conventions
from evojax_opt.frontends.outcome import COVERED, Ending, describe, split
from evojax_opt.frontends.scales import probes_around, scales
from evojax_opt.frontends.searches import STOPPED, Search, Task
from evojax_opt.frontends.watch import OUT_OF_TIME
from evojax_opt.kernels.precision import library_settings, x64_enabled

_SINGLE, _DOUBLE = (float(np.finfo(kind).eps) for kind in (np.float32, np.float64))
_MOST_COVERED, _CHUNK = 1_000_000, 256


class UntraceableError(Exception):
    """The functions must be called plainly. The message says why."""


class DisagreementError(UntraceableError):
    def __init__(self) -> None:
        super().__init__("traced, they give other values than when they are called")


def _joined(task: Task) -> Partial:
    """f, g and h from one function of x, so that each of the user's is traced once."""
    functions, layout = task.functions, task.layout

    def values(tolerance: Array, x: Array) -> list[Array]:
        point = x[:, None] if functions.vectorized else x
        f, *limits = (jnp.asarray(each(point), float).reshape(-1) for each in functions.functions)
        joined = jnp.concatenate([jnp.zeros(0), *limits])
        g, h = jnp.concatenate(layout.inequalities(joined)), layout.equalities(joined)
        if limits:
            # As `Tally.enter` does on the plain path.
            broken = (g > 0).any() | (jnp.abs(h) > tolerance).any()
            f = jnp.where(jnp.isnan(f) & broken, jnp.inf, f)
        return [f.reshape(()), g, h]

    return as_pytree("objective", Partial(values, np.zeros(layout.counts[1])))


def _call(functions: Sequence[Any], x: Array) -> list[Array]:
    return list(functions[0](x))


@functools.partial(jax.jit, static_argnums=0)
def _slopes_at(mode: Any, problem: SearchProblem, x: Array) -> Array:
    return mode(lambda x: jnp.hstack(problem.evaluate(x)[:3]))(x)  # type: ignore[no-any-return]


@jax.jit
def _values_at(problem: SearchProblem, points: Array) -> Any:
    return lax.map(problem.prepared().evaluate, points)


class CompiledSearch(Search):
    """If not `widened`, the functions keep the caller's precision."""

    compiled = True

    def __init__(self, task: Task, widened: bool) -> None:
        super().__init__(task)
        self._given, self._widened = _joined(task), widened
        try:
            again = self._trace_of(_joined(task))
            alike = self._trace_of(self._given).digest() == again.digest()
        # The functions have just worked on numbers, so whatever they raise here comes from tracing.
        except Exception as error:
            raise UntraceableError(str(error).strip().partition("\n")[0]) from error
        if not alike:
            raise UntraceableError("they differ from one call to the next")
        self._code = again.code
        if not self._agrees(self.x, task.first, None):
            raise DisagreementError

    def _trace_of(self, joined: Partial) -> TracedFunction:
        signature = Signature(self.task.space.dim, float, takes_key=False)
        return traced(_call, [joined], signature, x64=True, watched=False, widened=self._widened)

    def problem(self) -> SearchProblem:
        inequalities, equalities = self.task.layout.counts
        tolerance = np.zeros(equalities) + self.tolerance
        trace = self._trace_of(Partial(self._given.func, tolerance))
        problem = SearchProblem(self.task.space, trace, None, (inequalities > 0, equalities > 0))
        return problem.replace(equality_tolerance=tolerance)

    @property
    def size(self) -> int:
        """How many operations the functions have."""
        return self._code.size

    @property
    def eps(self) -> float:
        return _DOUBLE if self._code.x64 else _SINGLE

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

    def _by_call(self, x: np.ndarray, x64: bool) -> np.ndarray:
        functions = dataclasses.replace(self.task.functions, x64=x64)
        return np.asarray(self.task.layout.rows([functions.at_point(x)])[0])

    def confirm(self) -> None:
        """Real calls have the last word. If round-off parts them from the trace, `x` gives way."""
        own = x64_enabled()
        # Float64 is the measure where the trace is the user's code in float64, draws and all.
        x64 = own or (self._code.x64 and not self._code.is_mixed)
        was_feasible = self._violation(self.row) == 0
        problem, start, found = self.problem(), self.x, self.row

        count, typical = self.task.layout.counts[0], self.task.first[0]

        @functools.cache
        def called(point: bytes) -> tuple[np.ndarray, bool]:
            x = np.frombuffer(point)
            rows = [self._by_call(x, precision) for precision in dict.fromkeys([x64, own])]
            return rows[0], all(self._agrees(x, row, found) for row in rows)

        for eps in (None, _DOUBLE, _SINGLE) if was_feasible else (None,):
            x: Any = start
            if eps is not None:
                around = edges.Edges(
                    problem, self._by_trace, start, split(found, count, 0), typical, eps
                )
                x = around.clear_point()
            if x is not None:
                row, agrees = called(x.tobytes())
                if agrees and (self._violation(row) == 0 or not was_feasible):
                    break
        else:
            x, (row, agrees) = start, called(start.tobytes())
        if not agrees:
            raise DisagreementError
        self.x, self.row = x, row

    def _violation(self, row: np.ndarray) -> float:
        return float(split(row, self.task.layout.counts[0], self.tolerance).violation)

    def _agrees(self, x: np.ndarray, called: np.ndarray, found: np.ndarray | None) -> bool:
        """Whether a real call gives what the search found, or else the trace, but for round-off.

        A function may catch the tracer's errors, or compute something else in float64.
        """
        rows = self._by_trace(np.vstack([x, probes_around(x, self.task.space)]))
        rows[0] = rows[0] if found is None else found
        # Near 0, round-off is that of the terms which cancel, and those show in the slope.
        terms = scales(rows[0], rows[1:], quantile=0.25)
        slack = 1e-5 * terms + 1e-6 * np.nan_to_num(np.abs(self.task.first), posinf=0)
        with np.errstate(invalid="ignore"):
            close = np.abs(rows[0] - called) <= 1e-4 * np.abs(rows[0]) + slack
        overflowed = np.isinf(called) & (np.abs(rows[0]) > np.finfo(np.float32).max)
        return bool(np.all(close | overflowed | ~(np.isfinite(rows[0]) | np.isfinite(called))))
