"""Ask and tell over the stages of a search. It is the only code that advances them."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from evojax_opt.search.filler import Filler
from evojax_opt.search.memo import Plan
from evojax_opt.search.state import Request, Search, Stage
from evojax_opt.search.termination import Ending


@dataclasses.dataclass
class Batch:
    """The evaluations that will answer one request.

    Attributes:
        asked: the request's own points.
        points, rows: those to evaluate, and their values once they are told.
        unasked: the places of those that have not been handed out.
        missing: how many have not been told.
        is_cut: whether the budget or the time has left some out.
    """

    asked: np.ndarray
    plan: Plan | None
    points: np.ndarray
    rows: np.ndarray
    unasked: Sequence[int]
    missing: int
    is_cut: bool

    def answer(self) -> np.ndarray | None:
        if self.is_cut:
            return None
        return self.rows if self.plan is None else self.plan.answers(self.rows)


def _points_of(waiting: dict[int, tuple[np.ndarray, int]], dim: int) -> np.ndarray:
    return np.reshape([x for x, _ in waiting.values()], (-1, dim))


class Driver:
    """Hands out points, each under a ticket, and takes their values in any order.

    Attributes:
        waiting: by ticket, each point that is out and its place in the batch. A filler's is -1.
    """

    def __init__(self, search: Search, stages: Callable[[Search], Stage[None]]) -> None:
        self.search, self._begin = search, stages
        self.filler = Filler(search)
        self.batch: Batch | None = None
        self.waiting: dict[int, tuple[np.ndarray, int]] = {}
        # Not a method of the driver, whose finaliser must not wait for a collection of cycles.
        search.points_out = functools.partial(_points_of, self.waiting, search.space.dim)
        self.tickets = 0
        self.request: Request | None = None
        self._stages: Stage[None] | None = None
        # False before the stages start, and after an exception has passed through them.
        self._is_running = False

    @property
    def done(self) -> bool:
        self.advance()
        return self.request is None and not self.waiting

    def advance(self) -> None:
        """Run the stages until they need a value that has not been told."""
        if not self._is_running:
            self._start()
        while (request := self.request) is not None and (batch := self.batch) is not None:
            if batch.missing or (request.waits_for_all and self.waiting):
                return
            self._is_running = False
            self._send(batch.answer())
            self.batch = self.request and self._planned(self.request)
            self._is_running = True

    def _send(self, answer: np.ndarray | None) -> None:
        assert self._stages is not None
        try:
            self.request = self._stages.send(answer)
        except StopIteration:
            self.request = None

    def _start(self) -> None:
        """From the search's state, which may have been saved or interrupted in any request."""
        self.close()
        self._stages = self._begin(self.search)
        self._send(None)
        request, batch = self.request, self.batch
        if request is None or batch is None or not np.array_equal(request.points, batch.asked):
            # Another kind of machine, or another release, may ask for other points.
            self.waiting |= {ticket: (x, -1) for ticket, (x, _) in self.waiting.items()}
            self.batch = request and self._planned(request)
        self._is_running = True

    def _planned(self, request: Request) -> Batch:
        search, account, plan = self.search, self.search.account, None
        if request.is_the_algorithms and (account.memo.keeps_all or account.memo.credit):
            plan = account.memo.plan(request.points, account.x, account.evals, self.points_out())
        points = request.points if plan is None else plan.points
        adopted = self._adopted(points) if self.waiting else {}
        unasked: Sequence[int] = range(len(points))
        if adopted:
            unasked = sorted(set(unasked).difference(adopted.values()))
        wanted = len(unasked)
        if request.limit is not None:
            unasked = unasked[: max(request.limit - search.spent, 0)]
        more = search.fit.count if search.fit is not None and request.has_residuals else 0
        rows = np.zeros((len(points), len(account.row) + more))
        missing = len(unasked) + len(adopted)
        account.memo.credit -= 0 if plan is None else plan.free
        for ticket, place in adopted.items():
            self.waiting[ticket] = self.waiting[ticket][0], place
        # The algorithm now counts those itself.
        search.aside -= len(adopted) * request.is_the_algorithms
        return Batch(request.points, plan, points, rows, unasked, missing, len(unasked) < wanted)

    def _adopted(self, points: np.ndarray) -> dict[int, int]:
        """The tickets of points that are out already, with their places among these."""
        tickets: dict[bytes, list[int]] = {}
        for ticket, (x, _) in self.waiting.items():
            tickets.setdefault(x.tobytes(), []).append(ticket)
        same = (tickets.get(x.tobytes()) for x in points)
        return {found.pop(0): place for place, found in enumerate(same) if found}

    def points_out(self) -> np.ndarray:
        return self.search.points_out()

    def ask(self, count: int | None = None, *, fills: bool = False) -> tuple[range, np.ndarray]:
        """New points and their tickets: by default, all that the stage wants.

        If it `fills`, points of the filler's make up the count.
        """
        self.advance()
        search, batch, request = self.search, self.batch, self.request
        if batch is None or request is None:
            return range(0), self.points_out()[:0]
        places = batch.unasked[:count]
        points = batch.points if len(places) == len(batch.points) else batch.points[list(places)]
        aside = 0 if request.is_the_algorithms else len(points)
        if fills and count is not None and len(points) < count:
            room = self._limit_for_fillers(request) - search.spent - len(points)
            taken = np.vstack([self.points_out(), points])
            more = self.filler.points(min(count - len(points), room), taken, self.tickets)
            points, aside = np.vstack([points, more]), aside + len(more)
        tickets = range(self.tickets, self.tickets + len(points))
        every_place = [*places, *[-1] * (len(points) - len(places))]
        out = dict(zip(tickets, zip(points, every_place, strict=True), strict=True))
        # No call stands between these, so Ctrl-C cannot part them.
        batch.unasked, self.tickets = batch.unasked[count:] if count else (), tickets.stop
        search.waiting += tickets.stop - tickets.start
        search.aside += aside
        self.waiting |= out
        return tickets, points

    def _limit_for_fillers(self, request: Request) -> int:
        """They leave a stage its share, and a race enough draws to measure its winner."""
        search = self.search
        if search.ending is Ending.RUNNING and not search.noise.is_found:
            return search.limit(search.budget) if request.limit is None else request.limit
        return search.budget - search.reserve // 3 if search.noise.is_found else search.spent

    def tell(self, tickets: Sequence[int], rows: np.ndarray) -> None:
        """Take a row of f, g, h and any residuals for each of some waiting points."""
        if not len(tickets):
            return
        if not self._is_running:
            self._start()
        search, batch, request = self.search, self.batch, self.request
        told = list(map(self.waiting.pop, tickets))
        points, places = np.array([x for x, _ in told]), [place for _, place in told]
        search.waiting -= len(places)
        width = len(search.account.row)
        if -1 in places:
            is_filler = np.array(places) < 0
            search.record(points[is_filler], rows[is_filler, :width])
            search.account.fillers += int(is_filler.sum())
            self.filler.learn(points[is_filler], rows[is_filler, :width])
            points, rows = points[~is_filler], rows[~is_filler]
            places = [place for place in places if place >= 0]
        if places:
            assert batch is not None
            assert request is not None
            search.record(points, rows[:, :width], request.competes)
            batch.rows[places] = rows[:, : batch.rows.shape[1]]
            batch.missing -= len(places)

    def give_up(self, tickets: Sequence[int] = ()) -> None:
        """Time has run out for these waiting points, and for those not yet handed out."""
        batch = self.batch
        places = [self.waiting.pop(ticket)[1] for ticket in tickets]
        self.search.waiting -= len(places)
        if batch is not None and (dropped := len(batch.unasked) + sum(p >= 0 for p in places)):
            batch.unasked, batch.missing, batch.is_cut = (), batch.missing - dropped, True

    @property
    def is_late(self) -> bool:
        """Whether time has run out for a request that may be cut short."""
        may_be_cut = self.request is not None and self.request.limit is not None
        return may_be_cut and self.search.termination.is_late

    def close(self) -> None:
        """Free any thread that a stage holds."""
        self._is_running = False
        if self._stages is not None:
            self._stages.close()
        if self.search.run is not None:
            self.search.run.bridge.close()
