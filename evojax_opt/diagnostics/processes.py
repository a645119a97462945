"""Tasks in processes of their own, so that a crash or a hang costs only its own answer."""

import itertools
import multiprocessing
import signal
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

# A task prepares, beside others, and gives the work that is then done with the machine to itself.
Task = Callable[[], Callable[[], Any]]
_SECONDS_A_TURN = 60


class Failure(NamedTuple):
    cause: str


def _serve(task: Task, pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        work = task()
        pipe.send(None)
        pipe.recv()
        pipe.send(work())
    except Exception as error:
        detail = str(error).strip().partition("\n")[0][:200]
        pipe.send(Failure(f"{type(error).__name__}: {detail}"))


class _Process:
    def __init__(self, task: Task) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(task, theirs))
        self._process.start()
        theirs.close()

    def answer(self, deadline: float, *, is_turn: bool = False) -> Any:
        try:
            if is_turn:
                self._pipe.send(None)
            if self._pipe.poll(max(deadline - time.monotonic(), 0)):
                return self._pipe.recv()
        except (EOFError, OSError):
            self._process.join(5)
            return Failure(f"its process died with status {self._process.exitcode}")
        self.end()
        return Failure("it did not end in time")

    def end(self) -> None:
        self._process.kill()
        self._process.join()


def answers(tasks: Sequence[Task], at_once: int, deadline: float) -> Generator[Any, None, None]:
    """Each task's answer or `Failure`, in order. The deadline is on the monotonic clock."""
    waiting = iter(tasks)
    while wave := list(itertools.islice(waiting, at_once)):
        if (left := deadline - time.monotonic()) <= 0:
            yield from [Failure("no time was left")] * len(wave)
            continue
        processes: list[_Process] = []
        try:
            processes.extend(map(_Process, wave))
            # One that hangs must leave time for the others.
            ready_by = min(time.monotonic() + max(left / 2, _SECONDS_A_TURN), deadline)
            failures = [process.answer(ready_by) for process in processes]
            for process, failure in zip(processes, failures, strict=True):
                until = min(time.monotonic() + _SECONDS_A_TURN, deadline)
                answer = failure or process.answer(until, is_turn=True)
                process.end()
                yield answer
        finally:
            for process in processes:
                process.end()
