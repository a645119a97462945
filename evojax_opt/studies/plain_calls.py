"""Answering the runs of plain problems from worker processes. The searches stay in this one."""

import concurrent.futures
import contextlib
import functools
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from evojax_opt.core.host import HostProblem, Query, Reply
from evojax_opt.errors import brief
from evojax_opt.execution.placement import usable_cores
from evojax_opt.objective.called import Map, SmuggledStopIteration
from evojax_opt.search.workers import mapping
from evojax_opt.studies.cell_job import CellJob
from evojax_opt.studies.plain_problems import Plain

# A batch that takes less is not worth the messages that would share it out.
_SECONDS_TO_SHARE = 0.01


def _rows(problems: Sequence[Plain], task: tuple[int, np.ndarray]) -> tuple[np.ndarray, float]:
    began = time.perf_counter()
    try:
        return problems[task[0]].rows_at(task[1]), time.perf_counter() - began
    except (SmuggledStopIteration, SystemExit) as error:
        cause = error if isinstance(error, SystemExit) else error.args[0]
        raise RuntimeError(f"the function raised {cause!r}") from cause


class _Answers:
    def __init__(self, job: CellJob, number: int, mapper: Map, workers: int) -> None:
        self._job, self._number, self._mapper, self._workers = job, number, mapper, workers
        self._seconds_a_point = np.inf

    def __call__(self, query: Query) -> Reply | None:
        points = query.points
        if self._job.halted_by is not None:
            return None
        is_long = self._seconds_a_point * len(points) > _SECONDS_TO_SHARE
        pieces = np.array_split(points, min(self._workers, len(points)) if is_long else 1)
        try:
            rows, seconds = zip(*self._mapper([(self._number, p) for p in pieces]), strict=True)
        # Raised inside XLA's callback, it would lose its type.
        except Exception as error:
            self._job.halted_by = self._job.halted_by or error
            return None
        self._seconds_a_point = sum(seconds) / len(points)
        return Reply(np.concatenate(rows))


def _started(stack: contextlib.ExitStack, problems: Sequence[Plain], count: int) -> tuple[Map, int]:
    """Workers that hold the functions, and how many they are."""
    rows = functools.partial(_rows, problems)
    if count > 1:
        try:
            mapper = stack.enter_context(mapping(rows, count))
            list(mapper([(0, np.zeros((0, 0)))] * count))
            return mapper, count
        # Pickling and importing can raise anything, and no function has been called yet.
        except Exception as error:
            warnings.warn(
                "a plain function cannot be sent to other processes "
                f"({type(error).__name__}: {brief(str(error))}), so all are called in this one; "
                "set workers = 1 to ask for that",
                stacklevel=2,
            )
    thread = concurrent.futures.ThreadPoolExecutor(1)
    stack.callback(thread.shutdown, wait=False, cancel_futures=True)
    # Started from a callback, it would flush tiny numbers to 0 as XLA's threads do.
    thread.submit(int)
    return functools.partial(thread.map, rows), 1


@contextlib.contextmanager
def answering(jobs: Mapping[CellJob, Plain], workers: int) -> Iterator[None]:
    problems = list({id(plain): plain for plain in jobs.values()}.values())
    with contextlib.ExitStack() as stack:
        mapper, count = _started(stack, problems, usable_cores() if workers == -1 else workers)
        for job, plain in jobs.items():
            problem, number = job.setups[0].problem, [id(p) for p in problems].index(id(plain))
            assert isinstance(problem, HostProblem)
            stack.enter_context(problem.answered_by(_Answers(job, number, mapper, count)))
        try:
            yield
        finally:
            # A run that is left without answers must not be stored as if it had ended.
            for job in jobs:
                job.halted_by = job.halted_by or InterruptedError()
