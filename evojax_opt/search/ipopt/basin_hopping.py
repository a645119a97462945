"""Descents by IPOPT: from the start, by hops from the minima that they find, and from anywhere."""

from collections.abc import Callable
from typing import Any

import numpy as np

from evojax_opt.search.ipopt.descent import Descents, End, Halt, Limits
from evojax_opt.search.ipopt.integers import search_integers
from evojax_opt.search.ipopt.model import Model
from evojax_opt.search.outcome import split

# Shares of the budget: the most for the loop, and what is kept for a last descent.
FIRST_SHARE, LAST_SHARE = 0.6, 0.05
# An iteration takes as long as hundreds of evaluations, whatever its derivatives are charged.
_EVALS_AN_ITERATION, _FEWEST_ITERATIONS, _FIRST_ITERATIONS = 150, 200, 3000
# With this much linear algebra, it takes twice as long.
_DOUBLING_WORK = 1e8
# Descents in a row without a gain that end the loop: where only one minimum was seen, and else.
_PATIENCE, _LONG_PATIENCE = 12, 200
_SAME_COST = 1e-6
# The integers may take this many times as long as the hops.
_INTEGER_ALLOWANCES = 5
# The barrier starts weak and the point stays where it is, so that the descent keeps to its valley.
_WARM = {"mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4}
_HOT = {"mu_init": 1e-9, "bound_push": 1e-10, "bound_frac": 1e-10}
# A band thinner than this is aimed at as an equality.
_THINNEST_BAND = 1e-7


class MemeticLoop:
    """It keeps the best point that any descent has evaluated.

    Args:
        band: how far an equality may be off. A function of a point and its row gives what counts
            as 0 there, and means that the aim is 0.
        watch: is called after each iteration. It may raise `Halt`.
    """

    def __init__(
        self,
        model: Model,
        x: np.ndarray,
        row: np.ndarray,
        band: Any,
        seed: int,
        watch: Callable[[], None],
    ) -> None:
        self.model, self.x, self.row, self._band = model, x, row, band
        self.tolerance = band(x, row) if callable(band) else band
        self._random, self._until = np.random.default_rng([seed, 1]), 0
        self._descents = Descents(model, x, self._seen, watch)
        self.minimum: End | None = None
        self.has_settled = False

    @property
    def iterations(self) -> int:
        return self._descents.iterations

    def rank(self, row: np.ndarray) -> tuple[float, float]:
        violation = float(split(row, self.model.counts[0], self.tolerance).violation)
        return (np.inf, np.inf) if np.isnan(row).any() else (violation, float(row[0]))

    def offer(self, x: np.ndarray, row: np.ndarray) -> None:
        if self.rank(row) < self.rank(self.row):
            self.x, self.row = x, row

    def _seen(self, x: np.ndarray, row: np.ndarray) -> None:
        self.offer(x, row)
        if not self._affords(1):
            raise _Spent

    def _affords(self, iterations: int) -> bool:
        return self.model.evals + iterations * (self.model.evals_an_iteration + 4) <= self._until

    @property
    def is_pinned(self) -> bool:
        """Whether so many constraints hold the best point that only a descent can move it."""
        if self.minimum is None or self.model.is_whole.any() or self.rank(self.row)[0] > 0:
            return False
        count, forces = self.model.counts[0], np.abs(self.minimum.multipliers)
        active = np.sum(forces[:count] > -self.minimum.row[1 : 1 + count]) + self.model.counts[1]
        return bool(active >= max(self.model.is_free.sum() / 10, 10))

    def _limits(self, margins: Any = 0) -> Limits:
        (inequalities, equalities), band = (
            self.model.counts,
            0 if callable(self._band) else self._band,
        )
        half = np.full(equalities, 0.999 * band * (band >= _THINNEST_BAND))
        upper = np.append(np.zeros(inequalities) - margins, half)
        room = np.min(self.tolerance - half, initial=1e-8) if equalities else 1e-8
        return Limits(np.append(np.full(inequalities, -np.inf), -half), upper, max(room / 2, 1e-13))

    def _descended(self, x: np.ndarray, iterations: int, options: dict[str, Any]) -> End | None:
        """None unless it ends at a feasible minimum."""
        end = self._descents.from_point(x, self._limits(), iterations, options)
        if end.is_minimum and self.minimum is None and callable(self._band):
            self.tolerance = self._band(end.x, end.row)
        # A variable that a constraint presses against its bound leaves IPOPT no inside to end in.
        x = self.model.on_near_bounds(end.x)
        if self.rank(end.row)[0] > 0 and not np.array_equal(x, end.x):
            row = self._descents.row_at(x)
            end = end._replace(x=x, row=row) if self.rank(row)[0] == 0 else end
        margins: Any = 0
        # Round-off can leave it just outside, and then it aims a little further in.
        for _ in range(3):
            if not end.is_minimum or self.rank(end.row)[0] == 0:
                break
            g = end.row[1 : 1 + self.model.counts[0]]
            margins = np.where(g > -1e-9, 4 * (margins + g.max(initial=0)), margins)
            end = self._descents.from_point(end.x, self._limits(margins), 50, _HOT)
        self.offer(end.x, end.row)
        if not end.is_minimum or self.rank(end.row)[0] > 0:
            return None
        if self.minimum is None or end.row[0] < self.minimum.row[0]:
            self.minimum = end
        return end

    def polish(self, x: np.ndarray, evals: int) -> None:
        """One descent from a point that another search found."""
        self._within(evals, lambda: self._descended(x, _FIRST_ITERATIONS // 3, _WARM))

    def search(self, has_start: bool, evals: int, budget: int) -> None:
        """With at most `evals`, and for a time that is in proportion to the whole budget."""

        def work() -> None:
            self._first(has_start, budget)
            self._search_integers(budget)
            if self.minimum is not None:
                self._hop(budget)

        self._within(evals, work)

    def _within(self, evals: int, work: Callable[[], Any]) -> None:
        self._until = self.model.evals + evals
        try:
            if self._affords(3):
                work()
        except _Spent:
            return

    def _allowance(self, budget: int) -> int:
        """Iterations that take about as long as the budget's evaluations would."""
        light = max(budget / _EVALS_AN_ITERATION, _FEWEST_ITERATIONS)
        return int(light / (1 + self._descents.work / _DOUBLING_WORK))

    def _first(self, has_start: bool, budget: int) -> None:
        middle = self.model.middle(self.x)
        start, other = (self.x, middle) if has_start else (middle, self.x)
        row = self._descents.row_at(start)
        if not np.isfinite(row[0]) and np.isfinite(row[1:]).all() and len(row) > 1:
            start = self._descents.to_feasibility(start, self._limits(), _FEWEST_ITERATIONS).x
        if self._descended(start, _FIRST_ITERATIONS, {}):
            return
        # Some problems leave no room inside their bounds, which IPOPT's own defaults make.
        relaxed = {"mu_strategy": "adaptive", "bound_relax_factor": 1e-10}
        iterations = min(self._allowance(budget), _FIRST_ITERATIONS)
        if not self._descended(start, iterations, relaxed) and self.rank(self.row)[0] > 0:
            self._descended(other, iterations // 2, {})

    def _search_integers(self, budget: int) -> None:
        """No other search can move an integer that a constraint ties to real variables."""
        until = self.iterations + _INTEGER_ALLOWANCES * self._allowance(budget)
        longest = int(np.clip(3 * self.iterations, 40, 300))

        def gains_from(x: np.ndarray) -> bool:
            self._descended(x, longest, _WARM)
            return bool((self.x == x)[self.model.is_whole].all())

        search_integers(
            self.model, lambda: self.x, gains_from, lambda: self.iterations < until, self._random
        )

    def _hop(self, budget: int) -> None:
        """Basin hopping. A hop starts from the best minimum, or from one that may be higher."""
        assert self.minimum is not None
        until = self.iterations + self._allowance(budget)
        longest = int(np.clip(3 * self.iterations, 40, 300))
        walker, rises, idle, patience = self.minimum, [], 0, _PATIENCE
        while idle < patience and self.iterations < until:
            best, random = self.minimum, self._random
            is_far = idle % 10 == 1
            base = walker if random.random() < 1 / 3 else best
            start = self._anywhere(best.x) if is_far else self._near(base.x)
            end, idle = (
                self._descended(
                    start, min(longest, until - self.iterations), {} if is_far else _WARM
                ),
                idle + 1,
            )
            if end is None or self._is_like(end, best) or self._is_like(end, walker):
                continue
            patience, idle = _LONG_PATIENCE, 0 if end.row[0] < best.row[0] else idle
            rise = end.row[0] - walker.row[0]
            rises += [rise] * int(rise > 0)
            if rise < 0 or rise < np.median(rises) / 3 * random.exponential():
                walker = end
        self.has_settled = idle >= patience

    def _is_like(self, end: End, other: End) -> bool:
        if abs(end.row[0] - other.row[0]) <= _SAME_COST * abs(other.row[0]):
            return True
        return bool(np.all(np.abs(end.x - other.x) <= 1e-4 * self.model.reach(other.x)))

    def _anywhere(self, x: np.ndarray) -> np.ndarray:
        return self.model.moved(x, self.model.reach(x) * self._random.uniform(-1, 1, len(x)))

    def _near(self, x: np.ndarray) -> np.ndarray:
        """Some variables move, by a share and a distance that are drawn on log scales."""
        random, dim = self._random, len(x)
        count, distance = int(dim ** random.random() ** 2), 30 ** -random.random()
        # The cost has a slope only where a constraint or a bound resists it, so look there first.
        pull = np.abs(self._descents.gradient_at(x)) * self.model.reach(x)
        pull = pull + (pull.mean() / 4 or 1) * self.model.is_free
        order = np.argsort(random.exponential(size=dim) / np.maximum(pull, 1e-300))
        # Variables that interact are often neighbours, so half the time those moved are.
        if random.random() < 0.5:
            order = np.argsort(np.abs(np.arange(dim) - order[0]), kind="stable")
        step = np.zeros(dim)
        step[order[:count]] = random.normal(size=count)
        return self.model.moved(x, step * distance * self.model.reach(x))


class _Spent(Halt):
    pass
