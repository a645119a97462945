"""An `Optimizer`'s side of ask and tell: which points come next, and what their values change."""

from typing import Any

import numpy as np

from evojax_opt.core import tolerances
from evojax_opt.core.host import HostProblem
from evojax_opt.core.stops import Status
from evojax_opt.execution.loop import Setup
from evojax_opt.execution.program import Pause
from evojax_opt.execution.stepper import Stepper
from evojax_opt.frontends import noise
from evojax_opt.frontends.evaluated import Evaluated
from evojax_opt.frontends.grid import Grid
from evojax_opt.frontends.memo import Memo, Plan
from evojax_opt.frontends.outcome import COVERED, Estimate, Reason, Tally
from evojax_opt.frontends.relay import Relay
from evojax_opt.objective.probes import relative_gap

_MOST_IN_A_SWEEP = 64


class Dialogue:
    """The algorithm's run, then the rest of a small space, then a race if the values are noisy."""

    def __init__(self, setup: Setup, seed: int, budget: int, noisy: bool | None) -> None:
        assert isinstance(setup.problem, HostProblem)
        self.setup, self.seed, self.budget, self.noisy = setup, seed, budget, noisy
        self.problem: HostProblem = setup.problem
        self.tally, self.memo = Tally(self.problem), Memo(Grid(self.problem), seed)
        self.asked: np.ndarray | None = None
        # Why the algorithm's run ended.
        self.status: Status | Reason = Status.RUNNING
        self.generations = 0
        self.race_rows: list[np.ndarray] = []
        self.estimate: Estimate | None = None
        self._relay: Relay | None = None
        self._batch: np.ndarray | None = None
        self._race: noise.Race | None = None
        # Whether the equalities' tolerances have yet to come from the first values.
        self.is_measuring = False
        if noisy:
            self.note_noise()

    @property
    def relay(self) -> Relay:
        if self._relay is None:
            stepper = Stepper(self.setup, self.seed, by_member=True)
            self._relay = Relay(stepper, self.problem, 1, is_patient=False)
        return self._relay

    @property
    def has_relay(self) -> bool:
        return self._relay is not None

    def start_again(self, setup: Setup) -> None:
        self.setup, self._relay = setup, None

    def start_from(self, given: Evaluated, paid: int) -> None:
        """Begin the run at points whose values are known, of which `paid` count as evaluations."""
        setup, tally = self.setup, self.tally
        if self.is_measuring:
            order = (
                tolerances.magnitudes(self.problem, given.points).max(axis=1).argsort(kind="stable")
            )
            h = given.rows[order, 1 + self.problem.counts[0] :]
            measured = tolerances.default_tolerances(self.problem, given.points[order], h)
            self.problem.equality_tolerance = tolerances.in_short(measured)
            self.is_measuring = False
        tally.enter(*given)
        tally.evals, start = paid, tally.x if setup.x0 is None else setup.x0
        assert start is not None
        seeds = given.seeds(tally, start)
        self.memo.learn(*given)
        # The run counts its first points, whose values are known.
        self.memo.credit = credit = 1 + int(np.isfinite(seeds[:, 0]).sum())
        stops = setup.stops._replace(max_evals=setup.stops.max_evals + credit - paid)
        self.start_again(setup._replace(x0=start, seeds=seeds, stops=stops))

    def _measuring_points(self) -> np.ndarray:
        problem, x0 = self.problem, self.setup.x0
        points = tolerances.measuring_points(problem)
        points = points if x0 is None else np.vstack([x0, points])
        distinct = dict(zip(self.memo.keys(points), points, strict=True))
        return np.array(list(distinct.values()))[: self._room]

    @property
    def is_noisy(self) -> bool:
        return self.tally.runners_up is not None

    def note_noise(self) -> None:
        self.memo.keeps_all = False
        self.tally.keep_runners_up()

    @property
    def _room(self) -> int:
        return self.budget - self.is_noisy * noise.reserve(self.budget) - self.tally.evals

    def find_next(self) -> np.ndarray | None:
        """The points that wait for values, or None at the end."""
        if self.is_measuring:
            self.asked = self._measuring_points()
        while self.asked is None and (plan := self._next_plan()) is not None:
            if len(plan.points):
                self.asked = plan.points[: self._room]
            else:
                self._answer(plan, np.zeros((0, 0)))
        if self.asked is None:
            self.asked = self._rest_of_the_space() if not self.is_noisy else self._next_of_race()
        return self.asked

    def _next_plan(self) -> Plan | None:
        while self.status == Status.RUNNING and self._batch is None:
            event = self.relay.next_event()
            if isinstance(event, Pause):
                self.status = Status(self.relay.stepper.entry(event, "status"))
                self.generations = self.relay.stepper.entry(event, "ledger.generation")
            else:
                self._batch = event
        if self.memo.is_complete:
            self._end(COVERED)
        elif self.status == Status.RUNNING and self._room <= 0:
            self._end(Status.MAX_EVALS)
        if self._batch is None:
            return None
        return self.memo.plan(self._batch, self.tally.x, self.tally.evals)

    def _end(self, status: Status | Reason) -> None:
        self.status, self._batch = status, None
        if self._relay is not None:
            self._relay.close()

    def _answer(self, plan: Plan, rows: np.ndarray) -> None:
        self.memo.credit -= plan.free_answers
        self.relay.reply(plan.answers(rows))
        self._batch = None

    def _rest_of_the_space(self) -> np.ndarray | None:
        memo, tally = self.memo, self.tally
        if not (memo.keeps_all and 0 < memo.grid.size - len(memo.rows) <= self._room):
            return None
        assert tally.x is not None
        return np.array(memo.unseen(_MOST_IN_A_SWEEP, tally.x, tally.evals, set()))

    def _next_of_race(self) -> np.ndarray | None:
        if self.estimate is not None or self.tally.rank[1] == np.inf:
            return None
        if self._race is None:
            searched = self.tally.evals - sum(map(len, self.race_rows))
            if (budget := min(self.budget - searched, noise.reserve(self.budget))) < 1:
                return None
            self._race = noise.race(self.tally, self.memo.grid, budget)
            for rows in [None, *self.race_rows][:-1]:
                noise.stepped(self._race, rows)
        step = noise.stepped(self._race, self.race_rows[-1] if self.race_rows else None)
        if isinstance(step, Estimate):
            self.estimate = step
            return None
        return step

    def tell(self, rows: np.ndarray) -> None:
        asked, tally = self.asked, self.tally
        assert asked is not None
        if self.is_measuring:
            self.asked = None
            self.start_from(Evaluated(asked, rows), paid=len(rows))
            return
        if self.is_noisy and self.status != Status.RUNNING:
            self.race_rows.append(rows)
            self.asked, tally.evals = None, tally.evals + len(rows)
            return
        # After a file is loaded, this runs the generation again as far as these points.
        plan = self._next_plan()
        best: Any = tally.x, tally.row
        tally.enter(asked, rows)
        if self.memo.keeps_all:
            self.memo.learn(asked, rows)
        # Another kind of machine may ask for other points than those in a loaded file.
        if plan is not None and np.array_equal(plan.points, asked):
            self._answer(plan, rows)
        self.asked = None
        is_repeat = self.noisy is None and np.array_equal(best[0], asked[0])
        if is_repeat and noise.is_noise(relative_gap(best[1], rows[0])):
            self.note_noise()
