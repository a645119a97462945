"""Descents by IPOPT: from the start, by hops from the minima that they find, and from anywhere."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from evojax_opt.search.account import Account
from evojax_opt.search.ipopt.descent import ConstraintBounds, Descents, End
from evojax_opt.search.ipopt.integers import search_integers
from evojax_opt.search.ipopt.model import Model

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


class Host(Protocol):
    """The search around the descents. Any of its methods may raise, to end them."""

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """The row at a point, which enters the account."""

    def end_iteration(self, is_step: bool) -> None:
        """IPOPT reports its start too, which is no step."""

    def exact_band(self, x: np.ndarray, row: np.ndarray) -> np.ndarray:
        """How far an equality may be off near a point, and still count as 0."""


class BasinHopping:
    """Descents from the account's best point and from others.

    Args:
        aims_at_zero: whether the equalities are met exactly, and not to the account's tolerance.
    """

    def __init__(
        self, model: Model, account: Account, host: Host, seed: int, *, aims_at_zero: bool
    ) -> None:
        self.model, self._account, self._host = model, account, host
        self._aims_at_zero = aims_at_zero
        if aims_at_zero:
            account.set_tolerance(host.exact_band(account.x, account.row))
        self._random, self._until = np.random.default_rng([seed, 1]), 0
        self._descents = Descents(model, account.x, self._evaluate, host.end_iteration)
        self.minimum: End | None = None
        self.has_settled = False

    @property
    def iterations(self) -> int:
        return self._descents.iterations

    def _violation(self, row: np.ndarray) -> float:
        return self._account.rank_of(row)[0]

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        row = self._host.evaluate(x)
        if not self._affords(1):
            raise _Spent
        return row

    def _affords(self, iterations: int) -> bool:
        return self._account.evals + iterations * (self.model.evals_an_iteration + 4) <= self._until

    @property
    def is_pinned(self) -> bool:
        """Whether so many constraints hold the best point that only a descent can move it."""
        if self.minimum is None or self.model.is_whole.any() or self._account.rank[0] > 0:
            return False
        count, forces = self.model.counts[0], np.abs(self.minimum.multipliers)
        active = np.sum(forces[:count] > -self.minimum.row[1 : 1 + count]) + self.model.counts[1]
        return bool(active >= max(self.model.is_free.sum() / 10, 10))

    def _limits(self, margins: Any = 0) -> ConstraintBounds:
        (inequalities, equalities), tolerance = self.model.counts, self._account.tolerance
        band = 0 if self._aims_at_zero else tolerance
        half = np.full(equalities, 0.999 * band * (band >= _THINNEST_BAND))
        upper = np.append(np.zeros(inequalities) - margins, half)
        room = np.min(tolerance - half, initial=1e-8) if equalities else 1e-8
        return ConstraintBounds(
            np.append(np.full(inequalities, -np.inf), -half), upper, max(room / 2, 1e-13)
        )

    def _descend(self, x: np.ndarray, iterations: int, options: dict[str, Any]) -> End | None:
        """None unless it ends at a feasible minimum."""
        end = self._descents.from_point(x, self._limits(), iterations, options)
        if end.is_minimum and self.minimum is None and self._aims_at_zero:
            self._account.set_tolerance(self._host.exact_band(end.x, end.row))
        # A variable that a constraint presses against its bound leaves IPOPT no inside to end in.
        x = self.model.on_near_bounds(end.x)
        if self._violation(end.row) > 0 and not np.array_equal(x, end.x):
            row = self._descents.row_at(x)
            end = end._replace(x=x, row=row) if self._violation(row) == 0 else end
        margins: Any = 0
        # Round-off can leave it just outside, and then it aims a little further in.
        for _ in range(3):
            if not end.is_minimum or self._violation(end.row) == 0:
                break
            g = end.row[1 : 1 + self.model.counts[0]]
            margins = np.where(g > -1e-9, 4 * (margins + g.max(initial=0)), margins)
            end = self._descents.from_point(end.x, self._limits(margins), 50, _HOT)
        self._account.offer(end.x[None], np.array([end.row]))
        if not end.is_minimum or self._violation(end.row) > 0:
            return None
        if self.minimum is None or end.row[0] < self.minimum.row[0]:
            self.minimum = end
        return end

    def polish(self, x: np.ndarray, evals: int) -> None:
        """One descent from a point that another search found."""
        self._within(evals, lambda: self._descend(x, _FIRST_ITERATIONS // 3, _WARM))

    def search(self, has_start: bool, evals: int, budget: int) -> None:
        """With at most `evals`, and for a time that is in proportion to the whole budget."""

        def work() -> None:
            self._first(has_start, budget)
            self._search_integers(budget)
            if self.minimum is not None:
                self._hop(budget)

        self._within(evals, work)

    def _within(self, evals: int, work: Callable[[], Any]) -> None:
        self._until = self._account.evals + evals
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
        middle = self.model.middle(self._account.x)
        start, other = (self._account.x, middle) if has_start else (middle, self._account.x)
        row = self._descents.row_at(start)
        if not np.isfinite(row[0]) and np.isfinite(row[1:]).all() and len(row) > 1:
            start = self._descents.to_feasibility(start, self._limits(), _FEWEST_ITERATIONS).x
        if self._descend(start, _FIRST_ITERATIONS, {}):
            return
        # Some problems leave no room inside their bounds, which IPOPT's own defaults make.
        relaxed = {"mu_strategy": "adaptive", "bound_relax_factor": 1e-10}
        iterations = min(self._allowance(budget), _FIRST_ITERATIONS)
        if not self._descend(start, iterations, relaxed) and self._account.rank[0] > 0:
            self._descend(other, iterations // 2, {})

    def _search_integers(self, budget: int) -> None:
        """No other search can move an integer that a constraint ties to real variables."""
        until = self.iterations + _INTEGER_ALLOWANCES * self._allowance(budget)
        longest = int(np.clip(3 * self.iterations, 40, 300))

        def gains_from(x: np.ndarray) -> bool:
            self._descend(x, longest, _WARM)
            return bool((self._account.x == x)[self.model.is_whole].all())

        search_integers(
            self.model,
            lambda: self._account.x,
            gains_from,
            lambda: self.iterations < until,
            self._random,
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
                self._descend(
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


class _Spent(Exception):
    pass
