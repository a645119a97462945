"""Elitist iterated racing, after López-Ibáñez et al. (2016). It knows nothing of optimisers."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from evojax_opt.analysis.significance import ALPHA, friedman
from evojax_opt.studies.tuning.ranges import Range

# Instances that every candidate of a race meets before any is dropped.
FIRST_TEST = 5
_DRAWS_FOR_EACH = 100

Settings = dict[str, Any]
# Less is better. Only scores on the same instance are ever compared.
Score = tuple[float, ...]
# The scores of some settings, each on one numbered instance.
Run = Callable[[Sequence[tuple[Settings, int]]], Sequence[Score]]


@dataclasses.dataclass(eq=False)
class Candidate:
    settings: Settings
    # For each option, how its children's values are drawn.
    models: dict[str, Any]
    scores: dict[int, Score] = dataclasses.field(default_factory=dict)


def planned_races(options: int) -> int:
    """Also the most elites that a race leaves."""
    return int(2 + math.log2(options))


def least_budget(options: int) -> int:
    races = planned_races(options)
    return races * (races + 1) * (FIRST_TEST + 1)


class Tuner:
    """The same seed and the same scores give the same races, so stored scores can resume it."""

    def __init__(
        self,
        ranges: Mapping[str, Range],
        is_allowed: Callable[[Settings], bool],
        run: Run,
        budget: int,
        seed: int,
    ) -> None:
        self._ranges, self._is_allowed, self._run, self._budget = ranges, is_allowed, run, budget
        self._random = np.random.default_rng([seed, 0])
        self._races = planned_races(len(ranges))
        self.spent = self.instances = 0
        self.tried: list[Settings] = []

    def best(self, default: Settings | None) -> list[Candidate]:
        """The elites of the last race, best first. `default` joins the first race."""
        elites: list[Candidate] = []
        for number in itertools.count(1):
            budget = (self._budget - self.spent) // max(self._races - number + 1, 1)
            # Each newcomer may have to meet every instance that the elites have met.
            known = max((len(elite.scores) for elite in elites), default=0)
            each = max(FIRST_TEST + min(number, 5), known + 1)
            count = (budget + known * len(elites)) // each - len(elites)
            newcomers = self._newcomers(count, elites, number, default if number == 1 else None)
            if not newcomers and number >= self._races:
                break
            if newcomers:
                elites = self._race(elites, newcomers, self.spent + budget)[: self._races]
        return elites

    def _newcomers(
        self, count: int, elites: list[Candidate], race: int, default: Settings | None
    ) -> list[Candidate]:
        if count < 1:
            return []
        shrinkage = max(count, 2) ** (-1 / len(self._ranges))
        lean = min((race - 1) / self._races, 0.8)
        for elite in elites:
            elite.models = {
                name: span.narrowed(elite.models[name], elite.settings[name], shrinkage, lean)
                for name, span in self._ranges.items()
            }
        first = {name: span.first_model for name, span in self._ranges.items()}
        given = [] if default is None else [Candidate(default, first)]
        drawn = (self._child(elites, first) for _ in range(_DRAWS_FOR_EACH * count))
        found: list[Candidate] = []
        for candidate in itertools.chain(given, drawn):
            if candidate.settings not in self.tried and self._is_allowed(candidate.settings):
                self.tried.append(candidate.settings)
                found.append(candidate)
            if len(found) == count:
                break
        return found

    def _child(self, elites: list[Candidate], first: dict[str, Any]) -> Candidate:
        random, ranges = self._random, self._ranges.items()
        if not elites:
            return Candidate({name: span.anywhere(random) for name, span in ranges}, first)
        weights = np.arange(len(elites), 0, -1)
        parent = elites[random.choice(len(elites), p=weights / weights.sum())]
        settings = {
            name: span.near(random, parent.settings[name], parent.models[name])
            for name, span in ranges
        }
        return Candidate(settings, parent.models)

    def _race(
        self, elites: list[Candidate], newcomers: list[Candidate], until: int
    ) -> list[Candidate]:
        """The survivors, best first."""
        known = sorted({instance for elite in elites for instance in elite.scores})
        fresh = itertools.count(self.instances)
        # A new instance comes first, so that the elites' old luck does not decide alone.
        order = itertools.chain([next(fresh)], self._random.permutation(known).tolist(), fresh)
        alive = [*elites, *newcomers]
        met: list[int] = []
        while True:
            step = list(itertools.islice(order, 1 if met else FIRST_TEST))
            pairs = [(each, i) for i in step for each in alive if i not in each.scores]
            if met and self.spent + len(pairs) > until:
                break
            scores = self._run([(each.settings, instance) for each, instance in pairs])
            for (each, instance), score in zip(pairs, scores, strict=True):
                each.scores[instance] = score
            met += step
            self.spent, self.instances = self.spent + len(pairs), max(self.instances, max(met) + 1)
            is_behind = behind(_ranks(alive, met))
            # An elite stays until the race has caught up with all that is known of it.
            has_caught_up = len(met) > len(known)
            kept = zip(alive, is_behind, strict=True)
            alive = [c for c, out in kept if not out or (c in elites and not has_caught_up)]
            is_decided = len(alive) <= self._races and has_caught_up
            if is_decided or all(each in elites for each in alive) or _all_tie(alive, met):
                break
        shared = [i for i in alive[0].scores if all(i in each.scores for each in alive)]
        return [alive[i] for i in np.argsort(_ranks(alive, shared).sum(axis=0), kind="stable")]


def _ranks(candidates: list[Candidate], instances: list[int]) -> np.ndarray:
    """A row for each instance."""
    rows = [[each.scores[instance] for each in candidates] for instance in instances]
    return np.array([stats.rankdata(list(map(sorted(row).index, row))) for row in rows])


def _all_tie(candidates: list[Candidate], instances: list[int]) -> bool:
    """More runs would not part candidates whose options have no effect."""
    ties = all(len({each.scores[i] for each in candidates}) == 1 for i in instances)
    return ties and len(instances) >= 4 * FIRST_TEST


def behind(ranks: np.ndarray) -> np.ndarray:
    """Which columns are worse than the best, by Friedman's test and then Conover's (1999)."""
    (blocks, count), sums = ranks.shape, ranks.sum(axis=0)
    if count < 2 or friedman(ranks).p >= ALPHA:
        return np.zeros(count, bool)
    if count == 2:
        return np.asarray(sums > sums.min())
    freedom = (blocks - 1) * (count - 1)
    variance = 2 * (blocks * np.sum(ranks**2) - sums @ sums) / freedom
    return np.asarray(sums - sums.min() > stats.t.ppf(1 - ALPHA / 2, freedom) * np.sqrt(variance))
