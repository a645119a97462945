"""Runs a program on another thread, so that the user's functions can run on the caller's."""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from evojax_opt.core.host import HostProblem
from evojax_opt.execution.program import Pause
from evojax_opt.execution.stepper import Stepper

# Either a batch of points that needs values, or a pause between generations.
Event = np.ndarray | Pause


@contextlib.contextmanager
def relayed(
    stepper: Stepper, problem: HostProblem, generations: int
) -> Iterator[tuple[Callable[[], Event], Callable[[Any], None]]]:
    """Yields `next_event` and `reply`. Each event needs a reply: values, or anything to go on.

    Inside JAX's callback, an exception would lose its type, Ctrl-C would not arrive, and tiny
    numbers would be flushed to 0.
    """
    events: queue.SimpleQueue[Any] = queue.SimpleQueue()
    replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
    closed = threading.Event()

    def wait_on(event: Any) -> Any:
        if closed.is_set():
            return None
        events.put(event)
        return replies.get()

    def work() -> None:
        state = None
        try:
            while not closed.is_set():
                pause = stepper.advance(state, generations)
                state = pause.state
                wait_on(pause)
        except BaseException as error:
            events.put(error)

    def next_event() -> Event:
        while True:
            # A timeout lets Ctrl-C through on every platform.
            with contextlib.suppress(queue.Empty):
                event = events.get(timeout=0.2)
                break
        if isinstance(event, BaseException):
            raise event
        return event  # type: ignore[no-any-return]

    thread = threading.Thread(target=work, name="evojax-opt")
    with problem.answered_by(wait_on):
        thread.start()
        try:
            yield next_event, replies.put
        finally:
            closed.set()
            replies.put(None)
            thread.join()
