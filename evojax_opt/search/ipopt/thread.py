"""Code that calls for its values, as IPOPT does, turned into a stage that yields for them."""

import queue
import threading
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from evojax_opt.execution.scheduler import next_of
from evojax_opt.search.state import Stage

T = TypeVar("T")


class _Closed(BaseException):
    """The search has ended, so the work must too."""


class StageThread:
    """The work runs on a thread of its own, and whatever it `call`s runs on the search's."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._is_closed = False

    def call(self, stage: Stage[T]) -> T:
        self._calls.put(stage)
        answer: T = None if self._is_closed else self._answers.get()  # type: ignore[assignment]
        if self._is_closed:
            raise _Closed
        return answer

    def serve(self, work: Callable[[], T]) -> Stage[T]:
        def run() -> None:
            try:
                self._calls.put([work()])
            except BaseException as error:
                self._calls.put(error)

        thread = threading.Thread(target=run, name="evojax-opt-ipopt")
        thread.start()
        try:
            while isinstance(call := next_of(self._calls), Generator):
                self._answers.put((yield from call))
        finally:
            self._is_closed = True
            self._answers.put(None)
            thread.join()
        if isinstance(call, BaseException):
            raise call
        outcome: T = call[0]
        return outcome
