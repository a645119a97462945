"""Levenberg-Marquardt descents from many starts, of which those that cannot win are given up."""

import itertools
from typing import NamedTuple

import numpy as np

from evojax_opt.algorithms.auto.choice import Auto
from evojax_opt.core import box
from evojax_opt.search import noise
from evojax_opt.search.fitting import slopes
from evojax_opt.search.state import Request, Search, Stage
from evojax_opt.search.termination import Ending

# The descents have half the budget, or all of it up to this much for each variable.
_OWN_A_VARIABLE = 500
# A descent is given up if it would need this many more such iterations to reach the best.
_HOPELESS = 20
_MOST_ITERATIONS, _MOST_REFUSALS = 200, 8
# A broken constraint is a residual, whose slope is this many times that of the others.
_STIFFNESS = 100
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
    if search.fit is None or not _suits(search):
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
                search.fit.descended_to = (descents.best or leader).x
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
        search, free, damping, idle = self._search, self._free, 1e-2, 0
        lower, upper = search.space.lower[free], search.space.upper[free]
        scales, least_gain = np.zeros(len(free)), 1e3 * search.eps if to_the_end else _ROUGHLY
        for _ in range(_MOST_ITERATIONS if np.isfinite(here.row).all() else 0):
            jacobian = yield from self._jacobian(here)
            weights = self._weights(jacobian)
            values = self._values(here, weights)
            is_slack = (np.arange(len(values)) < search.space.counts[0]) & (values == 0)
            jacobian = np.where(is_slack, 0, weights)[:, None] * jacobian
            with np.errstate(all="ignore"):
                # Moré's scales, but no step should be much longer than the variable's range.
                floor = 0.1 * np.linalg.norm(values) / (upper - lower)
                scales = np.maximum(
                    np.maximum(0.5 * scales, np.linalg.norm(jacobian, axis=0)), floor
                )
                x, slope, cost = here.x[free], values @ jacobian, values @ values
                moves = ~np.where(slope > 0, x <= lower, x >= upper) & (scales > 0)
                scaled = jacobian[:, moves] / scales[moves]
            if not (moves.any() and np.isfinite(scaled).all() and 0 < cost < np.inf):
                break
            left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
            for refusal in range(_MOST_REFUSALS):
                step, trial = np.zeros(len(free)), here.x.copy()
                step[moves] = (
                    -(values @ left * sizes / (sizes**2 + damping)) @ right / scales[moves]
                )
                trial[free] = np.clip(x + step, lower, upper)
                predicted = cost - np.sum((values + jacobian @ (trial[free] - x)) ** 2)
                if abs(predicted) <= search.eps * cost:
                    return self._note(here, cost)
                [there] = yield from self.evaluated(trial[None])
                with np.errstate(all="ignore"):
                    gain = cost - np.sum(self._values(there, weights) ** 2)
                if gain > 0:
                    break
                damping = max(damping, 1e-3 * sizes[-1] ** 2) * 4.0 ** (refusal + 1)
            else:
                return self._note(here, cost)
            quality = min(gain / abs(predicted), 1)
            damping = max(damping * max(0.1, 1 - (2 * quality - 1) ** 3), 1e-20)
            here, behind = there, cost - gain - self.least
            self._note(here, cost - gain)
            idle = idle + 1 if _HOPELESS * gain < behind or gain < least_gain * cost else 0
            if idle == 2:
                break

    def _note(self, point: _Point, cost: float) -> None:
        search = self._search
        if cost < self.least:
            self.best, self.least = point, cost
        search.account.generations += 1
        if not self._is_last and search.termination.is_stopped():
            raise _Over(Ending.STOPPED)

    def _jacobian(self, here: _Point) -> Stage[np.ndarray]:
        """Of g, h and the residuals, in the free variables. What is not finite counts as 0."""
        search, free = self._search, self._free
        if (exact := slopes.exact(search, here.x)) is not None:
            return exact
        steps = search.eps**0.5 * slopes.typical_sizes(search, here.x)
        points = np.tile(here.x, (len(free), 1))
        moved = np.where(here.x[free] + steps <= search.space.upper[free], steps, -steps)
        points[np.arange(len(free)), free] += moved
        rows = np.array([each.row for each in (yield from self.evaluated(points, competes=False))])
        with np.errstate(all="ignore"):
            quotients = (rows - here.row)[:, 1:].T / (points - here.x).sum(axis=1)
        return np.nan_to_num(quotients, posinf=0, neginf=0)  # type: ignore[no-any-return]

    def _weights(self, jacobian: np.ndarray) -> np.ndarray:
        count, weights = sum(self._search.space.counts), np.ones(len(jacobian))
        with np.errstate(all="ignore"):
            steepness = np.linalg.norm(jacobian[count:]) / np.linalg.norm(jacobian[:count], axis=1)
        weights[:count] = _STIFFNESS * np.nan_to_num(steepness, posinf=0)
        return weights

    def _values(self, point: _Point, weights: np.ndarray) -> np.ndarray:
        values, count = weights * point.row[1:], self._search.space.counts[0]
        values[:count] = np.maximum(values[:count], 0)
        return values  # type: ignore[no-any-return]
