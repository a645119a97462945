"""Means and deviations: all that is known of many published results."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from evojax_opt.analysis import significance, summaries
from evojax_opt.analysis.coverage import Field, fields
from evojax_opt.analysis.precision import Printed
from evojax_opt.analysis.protocols import ERROR_FLOOR
from evojax_opt.analysis.samples import Instance, Sample, ordinals
from evojax_opt.analysis.significance import Outcome
from evojax_opt.execution.result import sample_deviation


class Moments(NamedTuple):
    """The mean loss and the deviation of the `counted` runs: those that are feasible and finite."""

    mean: float
    deviation: float
    counted: int
    runs: int
    printed: Printed = Printed()

    @property
    def failed(self) -> int:
        return self.runs - self.counted


class Means(NamedTuple):
    """Every algorithm on one problem, with runs or without, once errors up to `floor` are 0."""

    floor: float
    moments: dict[str, Moments]
    ranks: dict[str, float]


class MeanRanking(NamedTuple):
    """`mean_ranks` has the best first. The tests need two algorithms and two problems."""

    field: Field
    mean_ranks: dict[str, float]
    friedman: Outcome | None
    critical_difference: float | None

    def place(self, label: str) -> int:
        return 1 + sum(rank < self.mean_ranks[label] for rank in self.mean_ranks.values())


def means_on(instance: Instance) -> Means:
    # Published tables count errors up to 1e-8 as 0, so a smaller floor would favour them.
    published = instance.reported and instance.has_optimum
    floor = max(instance.floor, ERROR_FLOOR) if published else instance.floor
    moments = {label: _of_runs(Sample.of(cell, floor)) for label, cell in instance.cells.items()}
    moments |= {label: _of_reported(instance, label, floor) for label in instance.reported}
    ranks = rank_means(instance, list(moments.values()), ties_within=floor)
    return Means(floor, moments, dict(zip(moments, ranks.tolist(), strict=True)))


def _of_runs(sample: Sample) -> Moments:
    losses = sample.feasible_losses[np.isfinite(sample.feasible_losses)]
    return Moments(summaries.mean(losses), sample_deviation(losses), losses.size, sample.tier.size)


def _of_reported(instance: Instance, label: str, floor: float) -> Moments:
    reported = instance.reported[label]
    mean, deviation, runs = instance.sign * reported.mean, reported.deviation, reported.runs
    # No run lies further from the mean than this, by Samuelson's inequality.
    reach = 0.0 if math.isnan(deviation) else deviation * (runs - 1) / math.sqrt(runs)
    if instance.has_optimum and abs(mean) + reach <= floor:
        mean, deviation = 0.0, 0.0 * deviation
    return Moments(
        mean, deviation, runs if math.isfinite(mean) else 0, runs, instance.printed[label]
    )


def comparable_means(instance: Instance, moments: Sequence[Moments]) -> np.ndarray:
    """To the digits that all the results on the problem have; 0 where every run failed."""
    means = np.array([m.mean if m.counted else 0.0 for m in moments])
    return instance.comparable(means, instance.printed)


def rank_means(
    instance: Instance, moments: Sequence[Moments], *, ties_within: float = 0.0
) -> np.ndarray:
    """By the share of failed runs, and then by the mean."""
    means = comparable_means(instance, moments)
    means[np.abs(means) <= ties_within] = 0.0
    _, tiers = np.unique([m.failed / m.runs for m in moments], return_inverse=True)
    return stats.rankdata(ordinals([Sample(tiers, means)])[0])


def mean_rankings(means: dict[Instance, Means]) -> list[MeanRanking]:
    rankings = []
    for field in fields(list(means), lambda instance: means[instance].moments):
        among_all = [[means[i].ranks[label] for label in field.labels] for i in field.instances]
        ranks = stats.rankdata(among_all, axis=1)
        pairs = zip(field.labels, ranks.mean(axis=0).tolist(), strict=True)
        best_first = dict(sorted(pairs, key=lambda pair: pair[1]))
        rankings.append(MeanRanking(field, best_first, *significance.across_problems(ranks)))
    return rankings
