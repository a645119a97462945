"""The loops that evaluate a driver's points until it is done: in turn, or several at once."""

import collections
import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, Protocol

import numpy as np

from evojax_opt.errors import InputError
from evojax_opt.search.driver import Driver

# A batch of this many points for each worker leaves them idle too seldom to need fillers.
_WIDE = 8


class Evaluations(Protocol):
    """The user's functions, as a loop needs them."""

    def stream(self, points: np.ndarray, at_home: bool) -> Iterator[Any]:
        """An answer for each point, in order, as soon as it is known."""

    def submit(self, x: np.ndarray, at_home: bool) -> Future[Any]: ...

    def answer_of(self, task: Future[Any]) -> Any: ...

    def rows(self, answers: Sequence[Any]) -> np.ndarray: ...


def by_trace(driver: Driver, rows_at: Callable[[np.ndarray], np.ndarray]) -> None:
    while (asked := driver.ask())[0]:
        driver.tell(asked[0], rows_at(asked[1]))


def in_turn(driver: Driver, evaluations: Evaluations, *, may_cut_a_batch: bool) -> None:
    while (asked := driver.ask())[0]:
        (tickets, points), answers = asked, []
        assert driver.request is not None
        if driver.is_late:
            driver.give_up(tickets)
            continue
        is_timed = may_cut_a_batch and driver.search.termination.deadline < np.inf
        try:
            for answer in evaluations.stream(points, driver.request.at_home):
                answers.append(answer)
                if is_timed and driver.is_late:
                    break
        finally:
            # Those before an exception count too.
            if answers:
                driver.tell(tickets[: len(answers)], evaluations.rows(answers[: len(points)]))
        if len(answers) != len(points):
            if not driver.is_late:
                raise InputError(f"workers gave {len(answers)} answers for {len(points)} points")
            driver.give_up(tickets[len(answers) :])


def at_once(driver: Driver, evaluations: Evaluations, workers: int) -> None:
    """Keep the workers busy, with a result that does not depend on which of them finishes first.

    Answers are told in the order of asking. A few more points are out than there are workers, so
    that a slow one seldom holds the others up.
    """
    out: collections.deque[tuple[int, Future[Any]]] = collections.deque()
    window = workers + workers // 4
    try:
        while not driver.done:
            if driver.is_late:
                dropped = [ticket for ticket, task in out if task.cancel()]
                out = collections.deque(each for each in out if each[0] not in dropped)
                driver.give_up(dropped)
            else:
                _hand_out(driver, evaluations, out, workers, window)
            if out:
                answer = evaluations.answer_of(out[0][1])
                driver.tell([out.popleft()[0]], evaluations.rows([answer]))
    finally:
        for ticket, task in out:
            # After an exception, what has been paid for still counts.
            if not task.cancel() and task.done() and task.exception() is None:
                with contextlib.suppress(Exception):
                    driver.tell([ticket], evaluations.rows([task.result()]))


def _hand_out(
    driver: Driver,
    evaluations: Evaluations,
    out: collections.deque[tuple[int, Future[Any]]],
    workers: int,
    window: int,
) -> None:
    if (request := driver.request) is None:
        return
    search, size = driver.search, len(request.points)
    if search.account.steps == 0:
        size = max(size, getattr(search.algorithm, "pop_size", None) or 0)
    is_narrow = size < _WIDE * workers and workers > 1
    is_cut_off = request.at_home or request.limit is None or request.waits_for_all
    # A wide batch is queued further ahead, since its order no longer matters.
    room = (window if is_narrow else 4 * window) - len(out)
    if room > 0:
        for ticket, x in zip(*driver.ask(room, fills=is_narrow and not is_cut_off), strict=True):
            out.append((ticket, evaluations.submit(x, request.at_home)))
