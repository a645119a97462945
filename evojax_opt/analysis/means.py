"""Means and deviations: all that is known of many published results."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from evojax_opt.analysis import significance, summaries
from evojax_opt.analysis.coverage import Field, fields
from evojax_opt.analysis.order import Order
from evojax_opt.analysis.precision import Precision, Printed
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
    """Every algorithm on one problem, with runs or without, once errors up to the floor are 0.

    `by_floor` also has them at the higher floor of any published table.
    """

    moments: dict[str, Moments]
    by_floor: dict[float, dict[str, Moments]]
    order: Order


class MeanRanking(NamedTuple):
    """`mean_ranks` has the best first. The tests need two algorithms and two problems."""

    field: Field
    mean_ranks: dict[str, float]
    friedman: Outcome | None
    critical_difference: float | None

    def place(self, label: str) -> int:
        return 1 + sum(rank < self.mean_ranks[label] for rank in self.mean_ranks.values())


def means_on(instance: Instance) -> Means:
    floors = {max(instance.floor, source.floor) for source in instance.printed.values()}
    by_floor = {floor: _moments(instance, floor) for floor in floors}
    return Means(by_floor[instance.floor], by_floor, order_of(instance, by_floor))


def floor_at(instance: Instance, precision: Precision) -> float:
    return max(instance.floor, precision.floor)


def _moments(instance: Instance, floor: float) -> dict[str, Moments]:
    moments = {label: _of_runs(Sample.of(cell, floor)) for label, cell in instance.cells.items()}
    return moments | {label: _of_reported(instance, label) for label in instance.reported}


def _of_runs(sample: Sample) -> Moments:
    losses = sample.feasible_losses[np.isfinite(sample.feasible_losses)]
    return Moments(summaries.mean(losses), sample_deviation(losses), losses.size, sample.tier.size)


def _of_reported(instance: Instance, label: str) -> Moments:
    reported, floor = instance.reported[label], max(instance.floor, instance.printed[label].floor)
    mean, deviation, runs = instance.sign * reported.mean, reported.deviation, reported.runs
    # No run lies further from the mean than this, by Samuelson's inequality.
    reach = 0.0 if math.isnan(deviation) else deviation * (runs - 1) / math.sqrt(runs)
    if instance.has_optimum and abs(mean) + reach <= floor:
        mean, deviation = 0.0, 0.0 * deviation
    return Moments(
        mean, deviation, runs if math.isfinite(mean) else 0, runs, instance.printed[label]
    )


def mean_losses(instance: Instance, moments: Iterable[Moments]) -> np.ndarray:
    """Without round-off, and 0 where every run failed."""
    return instance.resolution.merged(np.array([m.mean if m.counted else 0.0 for m in moments]))


def _compared(
    instance: Instance, moments: Collection[Moments], at: Precision, small_means_tie: bool = True
) -> Sample:
    """A tier for each share of failed runs, and the means as a pair of this precision sees them."""
    means = at.rounded(mean_losses(instance, moments))
    if small_means_tie:
        means[np.abs(means) <= floor_at(instance, at)] = 0.0
    _, tiers = np.unique([m.failed / m.runs for m in moments], return_inverse=True)
    return Sample(tiers, means)


def order_of(
    instance: Instance, by_floor: dict[float, dict[str, Moments]], *, small_means_tie: bool = True
) -> Order:
    """By the share of failed runs, and then by the mean."""

    def ordinals_at(precision: Precision) -> np.ndarray:
        moments = by_floor[floor_at(instance, precision)].values()
        return ordinals([_compared(instance, moments, precision, small_means_tie)])[0]

    return Order.of(instance.printed, ordinals_at)


def lead(instance: Instance, means: Means, first: str, second: str) -> float:
    """By how much the first has the better mean. Fewer failed runs are an infinite lead."""
    at = Precision(*instance.sources([first, second]))
    moments = means.by_floor[floor_at(instance, at)]
    tiers, values = _compared(instance, [moments[first], moments[second]], at)
    if tiers[0] != tiers[1]:
        return math.copysign(math.inf, tiers[1] - tiers[0])
    return float(values[1]) - float(values[0])


def mean_rankings(means: dict[Instance, Means]) -> list[MeanRanking]:
    rankings = []
    for field in fields(list(means), lambda instance: means[instance].moments):
        orders = [means[instance].order for instance in field.instances]
        ranks = np.array([list(order.ranks(field.labels).values()) for order in orders])
        pairs = zip(field.labels, ranks.mean(axis=0).tolist(), strict=True)
        best_first = dict(sorted(pairs, key=lambda pair: pair[1]))
        rankings.append(MeanRanking(field, best_first, *significance.across_problems(ranks)))
    return rankings
