"""Answering the runs of plain problems from worker processes. The searches stay in this one."""

import concurrent.futures
import contextlib
import functools
import itertools
import time
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from evojax_opt.core.host import HostProblem, Query, Reply
from evojax_opt.objective.called import Map, SmuggledStopIteration
from evojax_opt.search.workers import mapping
from evojax_opt.studies.failures import describe
from evojax_opt.studies.parcels import Parcel
from evojax_opt.studies.plain_problems import Plain
from evojax_opt.studies.plan import PlannedCell
from evojax_opt.studies.witnesses import Witness, objection_to, witness_at, witness_points

# A batch that takes less is not worth the messages that would share it out.
_SECONDS_TO_SHARE = 0.01


class _Piece(NamedTuple):
    """Some points of a run, of which the first is its evaluation `number`."""

    points: np.ndarray
    stream: Hashable
    number: int

    def __call__(self, plain: Plain) -> tuple[np.ndarray, float]:
        began = time.perf_counter()
        try:
            return plain.rows_at(*self), time.perf_counter() - began
        except (SmuggledStopIteration, SystemExit) as error:
            cause = error if isinstance(error, SystemExit) else error.args[0]
            raise RuntimeError(f"the function raised {cause!r}") from cause


def _perform(problems: Sequence[Plain] | Parcel, task: tuple[int, Callable[[Plain], Any]]) -> Any:
    return task[1]((problems.open() if isinstance(problems, Parcel) else problems)[task[0]])


def _witness(points: np.ndarray, plain: Plain) -> Witness:
    return witness_at(points, lambda x: plain.rows_at(x[None], (), 0)[0])


class Answers:
    """Those of one cell.

    Attributes:
        halted_by: why the functions gave no values. A run then ends early, and must not be kept.
    """

    def __init__(self, cell: PlannedCell) -> None:
        self.cell, self._seconds_a_point = cell, np.inf
        self.halted_by: Exception | None = None

    def reply(self, problem: int, mapper: Map, workers: int, query: Query) -> Reply | None:
        if self.halted_by is not None:
            return None
        points, stream = query.points, self.cell.stream(query.stream, query.substream)
        is_long = self._seconds_a_point * len(points) > _SECONDS_TO_SHARE
        count = min(workers, len(points)) if is_long else 1
        cuts = [len(points) * part // count for part in range(count + 1)]
        tasks = [
            (problem, _Piece(points[start:end], stream, query.evals + start + 1))
            for start, end in itertools.pairwise(cuts)
        ]
        try:
            rows, seconds = zip(*mapper(tasks), strict=True)
        # Raised inside XLA's callback, it would lose its type.
        except Exception as error:
            self.halted_by = self.halted_by or error
            return None
        self._seconds_a_point = sum(seconds) / len(points)
        return Reply(np.concatenate(rows))


def _in_workers(stack: contextlib.ExitStack, cells: list[PlannedCell], count: int) -> Map | None:
    """Workers that hold true copies of the cells' functions, if such can be made."""
    objection = None
    for with_modules in (True, False):
        try:
            with contextlib.ExitStack() as trial:
                parcel = Parcel.of([cell.plain for cell in cells], with_modules=with_modules)
                mapper = trial.enter_context(mapping(functools.partial(_perform, parcel), count))
                objection = next(filter(None, _objections(cells, mapper, count)), None)
                if objection is None:
                    stack.push(trial.pop_all())
                    return mapper
        # Pickling and importing can raise anything.
        except Exception as error:
            objection = describe(error)
    warnings.warn(
        f"a plain function cannot be sent to other processes ({objection}), so all are called in "
        "this one; set workers = 1 to ask for that",
        stacklevel=2,
    )
    return None


def _objections(cells: list[PlannedCell], mapper: Map, count: int) -> Iterator[str | None]:
    for problem, cell in enumerate(cells):
        task = problem, functools.partial(_witness, witness_points(cell))
        yield objection_to(cell, list(mapper([task] * count)))


def _on_one_thread(stack: contextlib.ExitStack, cells: list[PlannedCell]) -> Map:
    thread = concurrent.futures.ThreadPoolExecutor(1)
    stack.callback(thread.shutdown, wait=False, cancel_futures=True)
    # Started from a callback, it would flush tiny numbers to 0 as XLA's threads do.
    thread.submit(int)
    plains = [cell.plain for cell in cells if cell.plain is not None]
    return functools.partial(thread.map, functools.partial(_perform, plains))


@contextlib.contextmanager
def answering(all_answers: Iterable[Answers], workers: int) -> Iterator[None]:
    """Meanwhile, those of the cells that have plain functions can run."""
    plain = [answers for answers in all_answers if answers.cell.plain is not None]
    by_problem = {id(answers.cell.plain): answers.cell for answers in plain}
    cells = list(by_problem.values())
    with contextlib.ExitStack() as stack:
        mapper = _in_workers(stack, cells, workers) if cells and workers > 1 else None
        if mapper is None:
            mapper, workers = _on_one_thread(stack, cells), 1
        for answers in plain:
            host, problem = (
                answers.cell.traced.problem,
                list(by_problem).index(id(answers.cell.plain)),
            )
            assert isinstance(host, HostProblem)
            reply = functools.partial(answers.reply, problem, mapper, workers)
            stack.enter_context(host.answered_by(reply))
        try:
            yield
        finally:
            # A run that is left without answers must not be stored as if it had ended.
            for answers in plain:
                answers.halted_by = answers.halted_by or InterruptedError()
