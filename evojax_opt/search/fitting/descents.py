"""Levenberg-Marquardt descents from many starts, of which those that cannot win are given up."""

import itertools
from typing import NamedTuple

import numpy as np

from evojax_opt.algorithms.auto.choice import Auto
from evojax_opt.core import box
from evojax_opt.search import noise
from evojax_opt.search.fitting import slopes
from evojax_opt.search.fitting.linearised import Linearised
from evojax_opt.search.state import Request, Search, Stage
from evojax_opt.search.termination import Ending

# The descents have half the budget, or all of it up to this much for each variable.
_OWN_A_VARIABLE = 500
# A descent is given up if it would need this many more such iterations to reach the best.
_HOPELESS = 20
_MOST_ITERATIONS, _MOST_REFUSALS = 200, 8
_FIRST_DAMPING = 0.01
# At gains under this share, the error of forward differences may be what holds a descent back.
_NEARLY = 1e-5
# A descent pauses at gains under this share, and goes on once it has led for so many starts.
_ROUGHLY, _LEADS_FOR = 0.01, 8


class _Point(NamedTuple):
    """Its row holds f, g, h and then the residuals."""

    x: np.ndarray
    row: np.ndarray


class _Over(Exception):
    """The stage has to end. If it holds an ending, so has the search."""


def descend_from_many_starts(search: Search) -> Stage[Ending | None]:
    """None if the other searches should follow."""
    space, account = search.space, search.account
    if not _suits(search):
        return None
    is_constrained, random = sum(space.counts) > 0, np.random.default_rng([search.seed, 3])
    until = max(search.budget // 2, _OWN_A_VARIABLE * space.dim)
    # Only the later searches meet constraints exactly.
    until = search.limit(search.budget // 3 if is_constrained else until)
    search.termination.begin(account, search.limit(search.budget), space.dim)
    descents = _Descents(search, until)
    search.methods.append(f"multistart Levenberg-Marquardt ({slopes.source(search)})")
    try:
        [first] = yield from descents.evaluated(
            (account.x if search.x0 is None else search.x0)[None]
        )
        yield from descents.descend(first)
        leader, lasted = descents.best, 0
        for number in itertools.count():
            yield from descents.descend((yield from descents.start(random, hops=number % 3 == 2)))
            leader, lasted = descents.best, lasted + 1 if descents.best is leader else 0
            if lasted == _LEADS_FOR and leader is not None:
                yield from descents.descend(leader, to_the_end=True)
                leader = descents.best
    except _Over as over:
        ending: Ending | None = over.args[0]
    if is_constrained and descents.best is not None:
        search.x0 = descents.best.x
    is_spent = search.spent >= search.limit(search.budget)
    return ending or (Ending.MAX_EVALS if is_spent else None)


def polish(search: Search) -> Stage[None]:
    """A descent from the best point, unless one has converged there."""
    is_open_to_more = search.ending in (Ending.MAX_EVALS, Ending.CONVERGED, Ending.SETTLED)
    if _suits(search) and is_open_to_more and not sum(search.space.counts):
        assert search.fit is not None
        if not np.array_equal(search.fit.descended_to, search.account.x):
            descents = _Descents(search, search.budget - search.fit.for_the_errors, is_last=True)
            try:
                [best] = yield from descents.evaluated(search.account.x[None])
                yield from descents.descend(best, to_the_end=True)
            except _Over:
                return


def _suits(search: Search) -> bool:
    is_wanted = search.fit is not None and type(search.algorithm) is Auto
    return is_wanted and not search.noise.is_found and len(slopes.free_variables(search)) > 0


class _Descents:
    """Descents until a count of evaluations.

    Attributes:
        best, least: the lowest point that one has reached, and its sum of squares. That counts the
            constraints that it breaks.
    """

    def __init__(self, search: Search, until: int, *, is_last: bool = False) -> None:
        self._search, self._until, self._is_last = search, until, is_last
        self._free = slopes.free_variables(search)
        self.best: _Point | None = None
        self.least = np.inf

    def evaluated(self, points: np.ndarray, competes: bool = True) -> Stage[list[_Point]]:
        search = self._search
        if not self._is_last:
            by_tol = not sum(search.space.counts)
            ending = yield from noise.checked_ending(search, search.budget, by_tol)
            if ending is not None or search.noise.is_found:
                raise _Over(ending)
        rows = yield Request(points, self._until, competes, has_residuals=True)
        if rows is None:
            raise _Over(Ending.OUT_OF_TIME if search.termination.is_late else None)
        search.account.steps += 1
        noise.note_values(search, rows)
        return list(map(_Point, points, rows))

    def start(self, random: np.random.Generator, hops: bool) -> Stage[_Point]:
        """The best of a few draws, since a draw costs far less than a descent from it."""
        search, best = self._search, self._search.account.x
        space, shape = search.space, (len(self._free) + 1, search.space.dim)
        is_open, half = box.are_open(space.lower, space.upper), space.integrality / 2
        lower, upper = box.usual(space.lower, space.upper)
        anywhere = random.uniform(lower - half, upper + half, shape)
        assert search.origin is not None
        sizes = np.where(search.origin == 0, 1, np.abs(search.origin))
        reach = sizes * 10 ** random.uniform(-1, 2, shape[1]) * random.normal(size=shape)
        around = np.where(best + reach > space.lower, best + reach, best - reach)
        points = np.where(is_open, np.where(around < space.upper, around, best - reach), anywhere)
        if hops:
            points = np.where(random.random(shape) < 0.5, best, points)
            points = np.where((points == best).all(axis=1, keepdims=True), anywhere, points)
        drawn = yield from self.evaluated(search.account.memo.grid.rounded(points, points))
        ranks = search.account.ranks(np.array([p.row[: len(search.account.row)] for p in drawn]))
        return drawn[ranks.index(min(ranks))]

    def descend(self, here: _Point, *, to_the_end: bool = False) -> Stage[None]:
        """Only `to_the_end` does it pay for slopes whose error is known."""
        damping, scales, idle = _FIRST_DAMPING, np.zeros(len(self._free)), 0
        least_gain = 1e4 * self._search.eps if to_the_end else _ROUGHLY
        is_careful = to_the_end
        for _ in range(_MOST_ITERATIONS if np.isfinite(here.row).all() else 0):
            jacobian = yield from self._jacobian(here, is_careful)
            model = Linearised(self._search, here.x, here.row, jacobian, scales)
            there, gain, damping = yield from self._step(model, here, damping)
            here, scales, behind = there, model.scales, model.cost - gain - self.least
            self._note(here, model.cost - gain)
            idle = idle + 1 if _HOPELESS * gain < behind or gain < least_gain * model.cost else 0
            is_careful = to_the_end and gain < _NEARLY * model.cost
            if gain == 0 and behind <= 0 and not to_the_end:
                # The steps of the differences may be to blame.
                yield from self.descend(here, to_the_end=True)
            if idle == 2 or gain == 0:
                break
        if to_the_end and self._search.fit is not None:
            self._search.fit.descended_to = here.x

    def _step(
        self, model: Linearised, here: _Point, damping: float
    ) -> Stage[tuple[_Point, float, float]]:
        """The next point, its gain, and the next damping by Nielsen's rule."""
        for refusal in range(_MOST_REFUSALS if model.can_move else 0):
            trial, predicted = model.trial(damping)
            if not abs(predicted) > self._search.eps * model.cost:
                break
            [there] = yield from self.evaluated(trial[None])
            if (gain := model.cost - model.cost_of(there.row)) > 0:
                quality = min(gain / abs(predicted), 1)
                return there, gain, max(damping * max(0.1, 1 - (2 * quality - 1) ** 3), 1e-20)
            damping = max(damping, model.least_damping) * 4.0 ** (refusal + 1)
        return here, 0.0, damping

    def _note(self, point: _Point, cost: float) -> None:
        search = self._search
        if cost < self.least:
            self.best, self.least = point, cost
        search.account.generations += 1
        if not self._is_last and search.termination.is_stopped():
            raise _Over(Ending.STOPPED)

    def _jacobian(self, here: _Point, is_careful: bool) -> Stage[np.ndarray]:
        """Of g, h and the residuals, in the free variables. What is not finite counts as 0."""
        search, free = self._search, self._free
        if is_careful and not search.termination.is_late:
            if (found := (yield from slopes.with_errors(search, *here, self._until))) is not None:
                return found[0]
        elif (exact := slopes.exact(search, here.x)) is not None:
            return exact
        x, steps = here.x[free], slopes.steps_at(search, here.x)
        lower, upper = search.space.lower[free], search.space.upper[free]
        goes_up = upper - x >= np.minimum(steps, x - lower)
        points = np.tile(here.x, (len(free), 1))
        points[np.arange(len(free)), free] = np.clip(
            x + np.where(goes_up, steps, -steps), lower, upper
        )
        rows = np.array([each.row for each in (yield from self.evaluated(points, competes=False))])
        with np.errstate(all="ignore"):
            quotients = (rows - here.row)[:, 1:].T / (points - here.x).sum(axis=1)
        return np.nan_to_num(quotients, posinf=0, neginf=0)  # type: ignore[no-any-return]
