"""A task's functions as one trace, and the check of a result on that trace by real calls."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.api.opening import Task
from evojax_opt.api.results import keeping_the_best
from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.execution import edges
from evojax_opt.kernels.precision import library_settings
from evojax_opt.objective.door import DisagreementError, TracedForm, UserCode, traced_form
from evojax_opt.objective.probes import DOUBLE, SINGLE
from evojax_opt.objective.tracing.snapshot import Signature
from evojax_opt.search.account import Tolerance, evaluation_of

R = TypeVar("R")


def _form_of(task: Task) -> TracedForm:
    """The door's trace of the task's functions. It raises if none agrees with real calls."""
    functions, layout = task.functions, task.layout

    # f, g and h from one function of x, so that each of the user's is traced once.
    def values(bound: Sequence[Array], x: Array) -> list[Array]:
        point = x[:, None] if functions.vectorized else x
        f, *limits = (jnp.asarray(each(point), float).reshape(-1) for each in functions.functions)
        joined = jnp.concatenate([jnp.zeros(0), *limits])
        g, h = jnp.concatenate(layout.inequalities(joined)), layout.equalities(joined)
        if limits:
            # As `Account.ranks` does.
            broken = (g > 0).any() | (jnp.abs(h) > bound[0]).any()
            f = jnp.where(jnp.isnan(f) & broken, jnp.inf, f)
        return [f.reshape(()), g, h]

    def as_row(answers: list[Any]) -> np.ndarray:
        return np.asarray(layout.rows([functions.as_numbers(answers, 1)])[0])

    called = functions.for_tracing()
    tolerance, signature = [np.zeros(layout.counts[1])], Signature(task.space.dim)
    return traced_form(UserCode(called, values, tolerance, signature, task.probes, as_row), True)


@dataclasses.dataclass(frozen=True)
class TracedTask:
    task: Task
    form: TracedForm

    @property
    def eps(self) -> float:
        return DOUBLE if self.form.function.code.x64 else SINGLE

    def problem(self, tolerance: Tolerance) -> SearchProblem:
        inequalities, equalities = self.task.layout.counts
        tolerance = np.zeros(equalities) + tolerance
        [first] = self.form.function.bound
        trace = dataclasses.replace(self.form.function, bound=[tolerance.astype(first.dtype)])
        problem = SearchProblem(self.task.space, trace, None, (inequalities > 0, equalities > 0))
        return problem.replace(equality_tolerance=tolerance)

    def confirmed(
        self, x: np.ndarray, found: np.ndarray, tolerance: Tolerance
    ) -> tuple[np.ndarray, np.ndarray]:
        """The result by real calls. If round-off parts them from the trace, x gives way."""
        form, inequalities, first = self.form, self.task.layout.counts[0], self.task.first[0]

        def is_feasible(row: np.ndarray) -> bool:
            return bool(evaluation_of(row, inequalities, tolerance).violation == 0)

        if not form.agrees_at(x, found):
            raise DisagreementError
        row = form.code.real_row(x, form.true_x64)
        if not form.agrees_at(x, found, row):
            # A cache of the function's may hold float32 numbers, or older data.
            row = form.code.real_row(x)
        rough = SINGLE**0.5 * max(abs(found[0]), min(np.nan_to_num(abs(first), nan=1), 1))

        def holds(x: np.ndarray, row: np.ndarray) -> bool:
            if not (is_feasible(row) and form.function.code.may_jump):
                return is_feasible(row)
            # The user's own call, in float32, may fall on the other side of a jump.
            own = row
            if form.true_x64 != form.own_x64:
                with contextlib.suppress(Exception):
                    own = form.code.real_row(x)
            return not max(row[0], own[0]) > found[0] + rough

        if not is_feasible(found) or holds(x, row):
            return x, row
        problem, values = self.problem(tolerance), evaluation_of(found, inequalities, 0)
        for eps in (DOUBLE, SINGLE):
            with library_settings(True):
                around = edges.Edges(problem, edges.rows_of(problem), x, values, first, eps)
                clear = around.clear_point()
            if clear is not None and holds(clear, real := form.code.real_row(clear, form.true_x64)):
                return clear, real
        return x, row


def on_a_trace(task: Task, finish: Callable[[TracedTask], R]) -> R:
    """If a real call disagrees at the result, the search is made again in the user's precision."""
    with keeping_the_best(lambda _: None):
        form = _form_of(task)
    with contextlib.suppress(DisagreementError):
        return finish(TracedTask(task, form))
    return finish(TracedTask(task, form.in_own_precision()))
