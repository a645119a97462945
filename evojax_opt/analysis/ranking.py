"""Which algorithm is best: on each problem, and over all of them."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import stats

from evojax_opt.analysis import significance, summaries
from evojax_opt.analysis.comparison import StudyResults
from evojax_opt.analysis.coverage import fields
from evojax_opt.analysis.order import Order
from evojax_opt.analysis.precision import Precision, reconciled, shared_precisions
from evojax_opt.analysis.samples import EXACT, Instance, Sample, instances, ordinals
from evojax_opt.analysis.significance import ALPHA, Outcome

__all__ = ["standings"]

# The values of Aguilar-Justo (2019), after Sayed et al. (2015).
ELSAYED_A = 1.001
ELSAYED_ZETA = 2


class Standing(NamedTuple):
    """One algorithm over the problems that every one of the study's own algorithms ran.

    Attributes:
        place: from 1, and shared by equal mean ranks. None if there is no such problem, or if
            the algorithm is from outside and lacks one; the floats are then NaN.
        mean_rank: the mean Friedman rank of its median run.
        wins, ties, losses: its rank-sum tests against each other algorithm on each problem.
        score: Elsayed's score, at most the number of problems.
        feasible_share, success_share: means over problems, the latter over those with an optimum.
    """

    algorithm: str
    place: int | None
    mean_rank: float
    wins: int
    ties: int
    losses: int
    score: float
    feasible_share: float
    success_share: float


class Duel(NamedTuple):
    """Two algorithms on one problem. `a12` is the chance that a run of the first is the better."""

    first: str
    second: str
    a12: float
    p: float
    holm_p: float
    dunn_z: float
    dunn_p: float

    @property
    def verdict(self) -> int:
        """1 if the first wins, -1 if it loses and 0 for a tie."""
        if self.holm_p >= ALPHA:
            return 0
        return 1 if self.a12 > 0.5 else -1


@dataclasses.dataclass(frozen=True)
class Contest:
    """Every algorithm that ran on one problem. `verdicts` has each pair in both orders."""

    instance: Instance
    order: Order
    ranks: dict[str, float]
    scores: dict[str, float]
    kruskal: Outcome | None
    duels: list[Duel]
    verdicts: dict[tuple[str, str], int]


@dataclasses.dataclass(frozen=True)
class Ranking:
    """`complete` holds the contests that decide the standings, cut down to those who are placed.

    `friedman` and `critical_difference` need two algorithms and two such contests.
    """

    contests: list[Contest]
    complete: list[Contest]
    standings: list[Standing]
    friedman: Outcome | None
    critical_difference: float | None

    @property
    def algorithms(self) -> list[str]:
        return [standing.algorithm for standing in self.standings]

    @property
    def placed(self) -> list[Standing]:
        return [standing for standing in self.standings if standing.place is not None]

    def among(self, instance: Instance) -> list[str]:
        """The algorithms that ran on the instance, best overall first."""
        return [label for label in self.algorithms if label in instance.cells]


def standings(comparison: StudyResults) -> list[Standing]:
    """The algorithms by mean Friedman rank, best first."""
    return rank(comparison).standings


def rank(comparison: StudyResults) -> Ranking:
    contests = {instance: _contest(instance) for instance in instances(comparison)}
    everyone = dict.fromkeys(label for instance in contests for label in instance.cells)
    shared, labels = next(iter(fields(list(contests), lambda i: i.cells)), ([], []))
    unplaced = [
        Standing(label, None, np.nan, 0, 0, 0, np.nan, np.nan, np.nan)
        for label in everyone
        if label not in labels
    ]
    if not shared:
        return Ranking(list(contests.values()), [], unplaced, None, None)
    complete = [_among(contests[instance], labels) for instance in shared]
    ranks = np.array([[contest.ranks[label] for label in labels] for contest in complete])
    mean_ranks = ranks.mean(axis=0)
    places = stats.rankdata(mean_ranks, method="min")
    ordered = [
        _standing(labels[index], int(places[index]), float(mean_ranks[index]), complete)
        for index in np.argsort(places, kind="stable")
    ]
    tests = significance.across_problems(ranks)
    return Ranking(list(contests.values()), complete, ordered + unplaced, *tests)


def _among(contest: Contest, labels: list[str]) -> Contest:
    """The ranks and scores that these algorithms have without the others."""
    if len(labels) == len(contest.ranks):
        return contest
    samples = contest.instance.samples()
    return dataclasses.replace(
        contest,
        ranks=contest.order.ranks(labels),
        scores=_elsayed_scores(contest.instance, {label: samples[label] for label in labels}),
        duels=[duel for duel in contest.duels if {duel.first, duel.second} <= set(labels)],
    )


def _standing(label: str, place: int, mean_rank: float, contests: list[Contest]) -> Standing:
    tally = collections.Counter(
        contest.verdicts[label, other]
        for contest in contests
        for other in contest.ranks
        if other != label
    )
    cells = [contest.instance.cells[label] for contest in contests]
    feasible = summaries.mean(np.array([summaries.feasible_share(cell) for cell in cells]))
    successes = [summaries.success_share(cell) for cell in cells if cell.optimum is not None]
    return Standing(
        algorithm=label,
        place=place,
        mean_rank=mean_rank,
        wins=tally[1],
        ties=tally[0],
        losses=tally[-1],
        score=feasible * sum(contest.scores[label] for contest in contests),
        feasible_share=feasible,
        success_share=summaries.mean(np.array(successes)),
    )


def _contest(instance: Instance) -> Contest:
    samples_at = functools.cache(instance.samples)

    def medians_at(precision: Precision) -> np.ndarray:
        return np.concatenate(ordinals([s.median() for s in samples_at(precision).values()]))

    order = Order.of({label: instance.printed[label] for label in instance.cells}, medians_at)
    scores = _elsayed_scores(instance, samples_at(EXACT))
    if len(instance.cells) == 1:
        return Contest(instance, order, order.ranks(), scores, None, [], {})
    runs_at = functools.cache(lambda precision: ordinals(list(samples_at(precision).values())))
    duels = _duels(instance, runs_at)
    verdicts = {(duel.first, duel.second): duel.verdict for duel in duels}
    verdicts |= {(second, first): -verdict for (first, second), verdict in verdicts.items()}
    kruskal = significance.kruskal_wallis(_pooled_ranks(instance, runs_at))
    return Contest(instance, order, order.ranks(), scores, kruskal, duels, verdicts)


def _duels(instance: Instance, runs_at: Callable[[Precision], list[np.ndarray]]) -> list[Duel]:
    firsts, seconds = np.triu_indices(len(instance.cells), 1)
    p, a12, dunn_z, dunn_p = np.empty((4, firsts.size))
    for precision, mask in shared_precisions(instance.sources(instance.cells)):
        runs, these = runs_at(precision), mask[firsts, seconds]
        pairs = [(runs[i], runs[j]) for i, j in zip(firsts[these], seconds[these], strict=True)]
        p[these], a12[these] = significance.rank_sums(pairs)
        dunn_z[these], dunn_p[these] = (found[these] for found in significance.dunn(runs))
    numbers = np.column_stack([a12, p, significance.holm(p), dunn_z, dunn_p]).tolist()
    labels = itertools.combinations(instance.cells, 2)
    return [Duel(*pair, *row) for pair, row in zip(labels, numbers, strict=True)]


def _pooled_ranks(
    instance: Instance, runs_at: Callable[[Precision], list[np.ndarray]]
) -> list[np.ndarray]:
    """For each run, the runs that beat it, a tie counting half."""
    ranks = [np.zeros(len(cell.runs)) for cell in instance.cells.values()]
    for precision, mask in shared_precisions(instance.sources(instance.cells)):
        runs = runs_at(precision)
        for index in np.flatnonzero(mask.any(axis=1)):
            others = np.sort(np.concatenate(list(itertools.compress(runs, mask[index]))))
            ranks[index] += others.searchsorted(runs[index], "left") / 2
            ranks[index] += others.searchsorted(runs[index], "right") / 2
    return ranks


def _elsayed_scores(instance: Instance, samples: Mapping[str, Sample]) -> dict[str, float]:
    """(S_best + S_average) / 2 on one problem, from the feasible runs (Elsayed et al., 2012)."""
    feasible = [sample.feasible_losses for sample in samples.values()]
    sources = instance.sources(samples)
    best = reconciled(np.array([values.min(initial=np.inf) for values in feasible]), sources)
    average = reconciled(np.array([summaries.mean(values) for values in feasible]), sources)
    scores = (_closeness(best) + _closeness(average)) / 2
    return dict(zip(samples, scores.tolist(), strict=True))


def _closeness(values: np.ndarray) -> np.ndarray:
    """1 for the least value, nearly 0 for the greatest, and 0 for one that is not finite."""
    finite = np.isfinite(values)
    closeness = np.zeros(values.size)
    if finite.any():
        # Halves keep the difference of two huge values finite.
        behind = values[finite] / 2 - values[finite].min() / 2
        closeness[finite] = (1 - behind / (behind.max() or 1.0) / ELSAYED_A) ** ELSAYED_ZETA
    return closeness
