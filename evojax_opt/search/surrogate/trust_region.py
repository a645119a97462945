"""Proposing points by expected improvement, in a region around the best that its neighbours set.

The region reaches a little past the nearest points. So it shrinks as points near the best fail to
beat it, and grows after a long step that succeeds, with no rule for either.
"""

import numpy as np
from scipy.special import log_ndtr

from evojax_opt.core.host import HostProblem
from evojax_opt.search.account import Account
from evojax_opt.search.grid import Grid
from evojax_opt.search.surrogate.gaussian_process import Inputs, Process, log_improvement

# The points that the model sees: for each variable, and at the least and the most.
_WINDOW, _FEWEST, _MOST = 10, 20, 150
_MOST_KEPT = 1000
# The design has this many points for each variable, in this central share of each range.
_DESIGN, _DESIGN_SPAN = 1.5, 0.6
_FIRST_LENGTH, _FIRST_WEIGHT = 0.35, 0.5
# The region reaches this many times as far as the nearest points, two for each variable.
_REACH, _NEAR = 2.5, 2
_CANDIDATES, _ROUNDS, _WITH_DISCRETE_MOVES = 100, 3, 30
# The share of the model's deviation that counts. A full one wastes points on the region's edge.
_DARING = 0.25
# Steps along the likelihood's slope: of the metric's size and shape, and of the choices' weights.
_SIZE_RATE, _SHAPE_RATE, _WEIGHT_RATE, _MOST_CHANGE = 3, 0.25, 4, 0.3
# Steps of the metric toward the model's curvature, and toward the box.
_CURVATURE_RATE, _BOX_RATE = 0.04, 0.3
# The window's extent, in length scales. Past these the kernel is singular, or sees nothing.
_EXTENTS = 1 / 30, 8
# A start has converged after this many points for each variable without such a relative gain.
_PATIENCE, _LEAST_GAIN = 10, 1e-9


class TrustRegion:
    """One start of a local search. Once it has converged, it begins again from a new design.

    Attributes:
        points, rows: all that this start has been told.
        design: its first points, as far as they have not been handed out.
        metric: takes offsets in the ordered variables to units of the length scale.
        weights: the squared distance between two options of each choice.
    """

    SAVED = "points", "rows", "design", "metric", "weights"

    def __init__(self, space: HostProblem, account: Account, seed: int) -> None:
        self._space, self._account, self._seed = space, account, seed
        self._grid: Grid = account.memo.grid
        self._lower = space.lower - space.integrality / 2
        self._width = space.upper + space.integrality / 2 - self._lower
        is_free = space.lower < space.upper
        is_choice = space.integrality & (space.upper - space.lower == 1)
        is_choice |= False if space.unordered is None else space.unordered
        self._ordered, self._choices = (
            np.flatnonzero(is_free & a) for a in (~is_choice, is_choice)
        )
        self._dim = max(int(is_free.sum()), 1)
        self._begin(np.random.default_rng([seed, 2]))

    def _begin(self, random: np.random.Generator) -> None:
        dim, options = self._space.dim, self._width[self._choices]
        self.points, self.rows = np.zeros((0, dim)), np.zeros((0, len(self._account.row)))
        count = min(int(max(_DESIGN * self._dim, options.max(initial=0))) + 1, _MOST)
        strata = random.permuted(np.tile(np.arange(count), (dim, 1)), axis=1).T
        shares = (strata + random.random(strata.shape)) / count
        # Near the sides of a box, a point says little of the rest.
        shares[:, self._ordered] = 0.5 + _DESIGN_SPAN * (shares[:, self._ordered] - 0.5)
        self.design = self._rounded(self._lower + shares * self._width)
        self.metric = np.diag(1 / self._width[self._ordered]) / (_FIRST_LENGTH * self._dim**0.5)
        self.weights = np.full(len(options), _FIRST_WEIGHT)

    def _rounded(self, points: np.ndarray) -> np.ndarray:
        return self._grid.rounded(points, points)

    def learn(self, points: np.ndarray, rows: np.ndarray) -> None:
        self.points = np.vstack([self.points, points])[-_MOST_KEPT:]
        self.rows = np.vstack([self.rows, rows])[-_MOST_KEPT:]

    def proposed(self, count: int, waiting: np.ndarray, number: int) -> np.ndarray:
        """Up to `count` points that are neither known nor `waiting`. `number` keys the draws."""
        random, out = np.random.default_rng([self._seed, number, len(waiting)]), waiting
        with np.errstate(all="ignore"):
            while len(out) < len(waiting) + count and (x := self._next(out, random)) is not None:
                out = np.vstack([out, x])
        return out[len(waiting) :]

    def _next(self, waiting: np.ndarray, random: np.random.Generator) -> np.ndarray | None:
        taken = {*self._account.memo.keys(waiting)}
        while True:
            if len(self.design) and len(self.points) <= 4 * self._dim + _FEWEST:
                x, self.design = self.design[0], self.design[1:]
                found = self._first_new(x[None], taken)
                if found is None:
                    continue
                return found
            if len(self.points) <= 1 or not np.isfinite(self.rows).all(axis=1).any():
                anywhere = self._lower + random.random((_CANDIDATES, self._space.dim)) * self._width
                return self._first_new(self._rounded(anywhere), taken)
            found = self._first_new(self._best_first(waiting[-_MOST:], random), taken)
            if found is not None:
                return found
            self._begin(random)

    def _first_new(self, points: np.ndarray, taken: set[bytes]) -> np.ndarray | None:
        memo = self._account.memo
        for x in points:
            [key] = memo.keys(x[None])
            is_known = key in memo.rows if memo.keeps_all else (self.points == x).all(axis=1).any()
            if key not in taken and not is_known:
                return x  # type: ignore[no-any-return]
        return None

    def _best_first(self, waiting: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Candidates. There are none once this start has converged."""
        ranks = self._account.ranks(self.rows)
        best = min(range(len(ranks)), key=ranks.__getitem__)
        centre = self.points[best]
        size = int(np.clip(_WINDOW * self._dim, _FEWEST, _MOST))
        lengths = np.linalg.norm(self._inputs(self.points, centre).numbers, axis=1)
        distances = lengths**2 + (self.points != centre)[:, self._choices] @ self.weights
        nearest = np.argsort(distances, kind="stable")
        if self._has_converged(ranks, best, nearest[: self._dim + 1]):
            return self.points[:0]
        window = nearest[:size]
        if len(self._choices):
            window = np.union1d(window, np.arange(len(ranks))[-self._dim :])
        extent = lengths[nearest[:size]].max() or 1
        stretch = np.clip(extent, *_EXTENTS) / extent
        self.metric = self.metric * stretch
        moved = lengths[nearest][lengths[nearest] > 0]
        radius = _REACH * stretch * moved[: _NEAR * len(self._ordered)].max(initial=0) or 1
        process = Process(
            self._inputs(self.points[window], centre), self.weights, *self._finite(window)
        )
        ordered = self._candidates(process, centre, ranks[best][0] == 0, radius, waiting, random)
        self._adapt(process, centre)
        return ordered

    def _inputs(self, points: np.ndarray, centre: np.ndarray) -> Inputs:
        return Inputs((points - centre)[:, self._ordered] @ self.metric, points[:, self._choices])

    def _finite(self, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of f and g. A point that failed counts as the worst."""
        rows = np.clip(self.rows[window], -1e150, 1e150)
        is_failed = ~np.isfinite(self.rows[window]) & ~(self.rows[window] < 0)
        worst = np.max(rows, axis=0, where=~is_failed, initial=-1e150)
        least = np.min(rows, axis=0, where=~is_failed, initial=1e150)
        rows = np.where(is_failed, np.where(worst > least, worst, np.abs(least) + 1), rows)
        return rows[:, 0], rows[:, 1:]

    def _has_converged(
        self, ranks: list[tuple[float, float]], best: int, nearest: np.ndarray
    ) -> bool:
        patience = _PATIENCE * self._dim
        if len(ranks) <= 2 * patience:
            return False
        (violation, f), (old_violation, old_f) = ranks[best], min(ranks[:-patience])
        now, before = (f, old_f) if old_violation == 0 else (violation, old_violation)
        offsets = np.abs(self.points[nearest] - self.points[best]) / np.maximum(self._width, 1e-300)
        return bool(before - now <= _LEAST_GAIN * abs(now) or offsets.max() < 1e-11)

    def _candidates(
        self,
        process: Process,
        centre: np.ndarray,
        is_feasible: bool,
        radius: float,
        waiting: np.ndarray,
        random: np.random.Generator,
    ) -> np.ndarray:
        """By rounds of draws, each around the best of the last."""
        count, ordered, back = len(self._ordered), self._ordered, np.linalg.inv(self.metric)
        pending, here = self._inputs(waiting, centre), self._inputs(centre[None], centre)
        least = process.at(here, self._inputs(waiting[:0], centre))[0][0, 0]
        leader, scale, tried, scores = centre, radius, [], []
        for number in range(_ROUNDS):
            start = self._inputs(leader[None], centre)
            spread = 10 ** random.uniform(-1.5, 0.2, (_CANDIDATES, 1)) * 0.5**number
            steps = random.normal(size=(_CANDIDATES, count)) * scale * spread / max(count, 1) ** 0.5
            steps[:4] = process.curvature(start)[2] * np.array([[1], [0.5], [0.25], [1.5]])
            offsets = start.numbers + steps
            offsets *= radius / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), radius)
            points = np.tile(leader, (_CANDIDATES, 1))
            points[:, ordered] = centre[ordered] + offsets @ back
            points = self._with_discrete_moves(self._rounded(points), random)
            inputs = self._inputs(points, centre)
            means, deviations = process.at(inputs, pending)
            score = log_ndtr(-means[:, 1:] / deviations[:, 1:]).sum(axis=1)
            if is_feasible:
                daring = np.where((inputs.choices != here.choices).any(axis=1), 1, _DARING)
                score += log_improvement(least - means[:, 0], daring * deviations[:, 0])
            tried.append(points)
            scores.append(score)
            leader = np.vstack(tried)[np.argmax(np.concatenate(scores))]
            scale = float(np.linalg.norm(self._inputs(leader[None], centre).numbers)) or radius
        return np.vstack(tried)[np.argsort(-np.concatenate(scores), kind="stable")]

    def _with_discrete_moves(self, points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """However small the region is, some points have another option or a nearby integer."""
        if self._grid.has_whole:
            moved = _WITH_DISCRETE_MOVES
            points[-moved:] = self._grid.beside(points[-moved:], random)
        return points

    def _adapt(self, process: Process, centre: np.ndarray) -> None:
        """A step up the likelihood, and a smaller one toward the model's own curvature."""
        (stretch, of_weights), size = process.slopes(), len(process.f)
        change = np.clip(_WEIGHT_RATE / size * of_weights, -_MOST_CHANGE, _MOST_CHANGE)
        self.weights = np.clip(self.weights * np.exp(change), 1e-3, 10)
        if not (count := len(self._ordered)):
            return
        slopes, axes = np.linalg.eigh(stretch)
        change = _SHAPE_RATE * (slopes - slopes.mean()) + _SIZE_RATE * slopes.mean()
        metric = self.metric @ _stretching(axes, change / size)
        if size > 2 * count:
            sizes, axes, _ = process.curvature(self._inputs(centre[None], centre))
            trust = _CURVATURE_RATE * min(size / ((count + 1) * (count + 2) / 2), 1) ** 2
            metric = metric @ _stretching(axes, trust * (np.log(sizes) - np.log(sizes).mean()) / 2)
        # Without evidence, it slowly returns to the shape of the box.
        width = self._width[self._ordered, None]
        axes, lengths, _ = np.linalg.svd(metric * width)
        lengths = np.log(lengths).clip(np.log(lengths[0]) - 20)
        self.metric = axes * np.exp(lengths - _BOX_RATE / size * (lengths - lengths.mean())) / width


def _stretching(axes: np.ndarray, logarithms: np.ndarray) -> np.ndarray:
    return (axes * np.exp(np.clip(logarithms, -_MOST_CHANGE, _MOST_CHANGE))) @ axes.T  # type: ignore[no-any-return]
