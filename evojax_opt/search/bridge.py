"""Runs a program on another thread, so that the user's functions can run on the caller's.

Inside JAX's callback, an exception would lose its type, Ctrl-C would not arrive, and tiny numbers
would be flushed to 0.
"""

import contextlib
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from evojax_opt.core.host import HostProblem, Query, Reply
from evojax_opt.execution.placement import usable_cores
from evojax_opt.execution.program import Pause
from evojax_opt.execution.scheduler import next_of
from evojax_opt.execution.stepper import Stepper

# Either a query that needs a reply, or a pause between generations.
Event = Query | Pause
# A program that may be forgotten waits for this many times what it would cost to run again.
_PATIENCE, _WAITS = 20, (0.05, 1.0)


class Told(NamedTuple):
    x: np.ndarray
    reply: Reply


class _Call:
    """One call of the program, on its thread. It ends at the next pause, or when it is dropped."""

    # A program that waits for values holds one of XLA's threads, which are as many as the cores.
    _waiting: dict["_Call", None] = {}  # noqa: RUF012
    _lock = threading.Lock()

    def __init__(self, bridge: "CallbackBridge") -> None:
        self.events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.is_dropped, self._busy_since = False, time.perf_counter()
        self._replayed, self.used = list(bridge.told), 0
        self._is_patient, self._busy = bridge.is_patient, 0.0
        self.thread = threading.Thread(target=self._work, args=[bridge], name="evojax-opt")

    def _work(self, bridge: "CallbackBridge") -> None:
        try:
            with bridge.turn, self._room(), bridge.problem.answered_by(self._answer):
                self.events.put(bridge.stepper.advance(bridge.state, bridge.generations))
        except BaseException as error:
            self.events.put(error)

    @contextlib.contextmanager
    def _room(self) -> Iterator[None]:
        with self._lock:
            self._waiting[self] = None
            # Those that are still at work get no further answer, and replay as any other does.
            for call in list(self._waiting)[: -max(usable_cores() - 1, 1)]:
                call.drop_if_idle()
        try:
            yield
        finally:
            with self._lock:
                del self._waiting[self]

    def _answer(self, query: Query) -> Reply | None:
        x = query.points
        if self.used < len(self._replayed):
            told = self._replayed[self.used]
            # Another kind of machine may ask for other points than those in a loaded file.
            if told.x.shape == x.shape and told.x.tobytes() == x.tobytes():
                self.used += 1
                return told.reply
        if self.is_dropped:
            return None
        self._replayed = []
        self.events.put(query)
        reply = None
        with contextlib.suppress(queue.Empty):
            reply = self.replies.get() if self._is_patient else self._reply_in_time()
        self.is_dropped, self.used = reply is None, self.used + (reply is not None)
        return reply  # type: ignore[no-any-return]

    def _reply_in_time(self) -> Any:
        self._busy += time.perf_counter() - self._busy_since
        try:
            return self.replies.get(timeout=min(max(_PATIENCE * self._busy, _WAITS[0]), _WAITS[1]))
        finally:
            self._busy_since = time.perf_counter()

    def drop_if_idle(self) -> None:
        """It is dropped when it next waits for a reply, so that it has made some progress."""
        self.replies.put(None)


class CallbackBridge:
    """A run as a series of events. It can be left at any of them, and then goes on exactly.

    It keeps the state at the last pause, and the answers since. If the program had to give up its
    thread, it runs again from there on those answers.

    Args:
        generations: the most between two pauses.
        is_patient: whether `close` is sure to be called, so that the program can wait for ever.
    """

    def __init__(
        self, stepper: Stepper, problem: HostProblem, generations: int, *, is_patient: bool
    ) -> None:
        self.stepper, self.problem, self.generations = stepper, problem, generations
        # With one core, a waiting program would keep the user's own JAX code from running.
        self.is_patient = is_patient and usable_cores() > 1
        self.state: Sequence[Any] | None = None
        self.told: list[Told] = []
        # Ctrl-C can orphan a call, which must end before the next one answers for the problem.
        self.turn = threading.Lock()
        self._call: _Call | None = None
        self._asked: np.ndarray | None = None

    def next_event(self) -> Event:
        """Each query needs a `reply` before the next event."""
        while True:
            if self._call is None:
                self._call = _Call(self)
                self._call.thread.start()
            call = self._call
            assert call is not None
            event = next_of(call.events)
            if isinstance(event, Query):
                del self.told[call.used :]
                self._asked = event.points
                return event
            call.thread.join()
            self._call = None
            if isinstance(event, BaseException):
                raise event
            if not call.is_dropped:
                self.state, self.told = event.state, []
                return event  # type: ignore[no-any-return]

    def reply(self, reply: Reply) -> None:
        assert self._asked is not None
        self.told.append(Told(self._asked, reply))
        self._asked = None
        if self._call is not None:
            self._call.replies.put(reply)

    def close(self) -> None:
        """Free the program's thread. A later event starts from the last pause again."""
        if (call := self._call) is not None:
            call.replies.put(None)
            self._call = None
            if call.thread.ident is not None:
                call.thread.join()
