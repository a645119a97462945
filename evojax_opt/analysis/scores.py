"""The scores by which the CEC competitions placed their entries."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from evojax_opt.analysis import running_times
from evojax_opt.analysis.comparison import Cell
from evojax_opt.analysis.coverage import Field, fields
from evojax_opt.analysis.means import Means, mean_losses, order_of
from evojax_opt.analysis.precision import Precision, reconciled, shared_precisions
from evojax_opt.analysis.protocols import Protocol
from evojax_opt.analysis.samples import FEASIBLE, Instance, Sample, ordinals
from evojax_opt.core.milestones import Marks

FUNCTION_COUNTS = {"cec2017": 29, "cec2022": 12}
WEIGHTS_2017 = {10: 0.1, 30: 0.2, 50: 0.3, 100: 0.4}
_SOLVED = FEASIBLE - 1


class Score(NamedTuple):
    """`parts` are SE and SR in 2017, and later the share of pairs of runs that were won."""

    algorithm: str
    place: int
    score: float
    parts: tuple[float, ...]


class Scoreboard(NamedTuple):
    """`scores` has the best first."""

    field: Field
    scores: list[Score]


def function_number(instance: Instance, protocol: Protocol) -> int | None:
    """The problem's number in the competition's suite, if it is from that suite."""
    found = re.match(rf"{protocol.suite}/f([0-9]{{1,2}})(?: |$)", instance.source_name)
    return int(found[1]) if found and found[0].strip() not in protocol.withdrawn else None


def scoreboards(protocol: Protocol, means: dict[Instance, Means]) -> list[Scoreboard]:
    """One for each field of two or more algorithms whose results are enough for the score."""
    instances = [
        instance
        for instance in means
        if instance.has_optimum and instance.source_name.split(" ")[0] not in protocol.withdrawn
    ]
    if protocol.name == "cec2017":
        found = fields([i for i in instances if i.dim in WEIGHTS_2017], lambda i: means[i].moments)
        return [_score_2017(field, means) for field in found if len(field.labels) > 1]
    by_median = protocol.name == "cec2024"
    found = fields(instances, lambda instance: _timed_entrants(instance, by_median))
    return [_u_score(field, by_median) for field in found if len(field.labels) > 1]


def _board(field: Field, merit: np.ndarray, scores: np.ndarray, *parts: np.ndarray) -> Scoreboard:
    # Sums of equal terms in another order can differ in their last bits.
    places = stats.rankdata(-merit.round(10), method="min").tolist()
    rows = zip(field.labels, places, scores.tolist(), np.transpose(parts).tolist(), strict=True)
    unordered = [Score(label, int(place), score, tuple(rest)) for label, place, score, rest in rows]
    return Scoreboard(field, sorted(unordered, key=lambda score: score.place))


def _score_2017(field: Field, means: dict[Instance, Means]) -> Scoreboard:
    errors, ranks = np.zeros((2, len(field.labels)))
    for instance in field.instances:
        moments = [means[instance].moments[label] for label in field.labels]
        weight = WEIGHTS_2017[instance.dim]
        mean_errors = reconciled(mean_losses(instance, moments), instance.sources(field.labels))
        mean_errors = mean_errors.clip(min=0)
        with np.errstate(over="ignore"):
            errors += weight * np.where([m.failed for m in moments], np.inf, mean_errors)
        order = order_of(instance, means[instance].by_floor, small_means_tie=False)
        ranks += weight * np.array(list(order.ranks(field.labels).values()))
    scores = 50 * _least_over(errors) + 50 * _least_over(ranks)
    return _board(field, scores, scores, errors, ranks)


def _least_over(sums: np.ndarray) -> np.ndarray:
    """1 for a sum of 0, and 0 for an infinite one."""
    divisible = np.isfinite(sums) & (sums > 0)
    return np.divide(sums.min(), sums, out=(sums == 0).astype(float), where=divisible)


def u_scores(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Each sample's sum of ranks less n (n + 1) / 2, where the least value ranks highest."""
    sizes = np.array([sample.size for sample in samples])
    ranks = stats.rankdata(-np.concatenate(samples))
    return np.add.reduceat(ranks, np.cumsum(sizes) - sizes) - sizes * (sizes + 1) / 2


def _u_score(field: Field, by_median: bool) -> Scoreboard:
    scores, pairs = np.zeros((2, len(field.labels)))
    for instance in field.instances:
        sources = instance.sources(field.labels)
        for precision, mask in shared_precisions(sources):
            runs = _races(instance, field.labels, precision, by_median)
            for index in np.flatnonzero(mask.any(axis=1)):
                others = [runs[other] for other in np.flatnonzero(mask[index]) if other != index]
                scores[index] += u_scores([runs[index], *others])[0]
        sizes = np.array([len(instance.cells[label].runs) for label in field.labels])
        pairs += sizes * (sizes.sum() - sizes)
    # The same order as the scores', unless an algorithm has more runs, and so more pairs to win.
    return _board(field, scores / pairs, scores, scores / pairs)


def _races(
    instance: Instance, labels: list[str], precision: Precision, by_median: bool
) -> list[np.ndarray]:
    """The places of each algorithm's runs, as a pair of this precision sees them."""
    samples, target = instance.samples(precision), instance.floor
    if by_median:
        everyone = Sample(*map(np.concatenate, zip(*(samples[a] for a in labels), strict=True)))
        target = float(everyone.median().feasible_losses.max(initial=target))
    return ordinals([_race(instance.cells[a], samples[a], target, by_median) for a in labels])


def _race(cell: Cell, sample: Sample, target: float, by_median: bool) -> Sample:
    """Runs that reached the target come first, by the first record that shows it."""
    result = cell.result
    solved = (sample.tier == FEASIBLE) & (sample.value <= target)
    # Rounded to the digits of a rival's results, a final error may have met the target.
    targets = np.fmax(target, np.where(solved, result.error, target))
    # A run that no record shows at the target got there by its end.
    times = [running_times.spent(cell), np.full(targets.size, np.inf)]
    times += [_first_within(result.checkpoints, targets)] if result.checkpoints else []
    # In 2024 only the checkpoints count, so finer records stand in only where there are none.
    if not (by_median and result.checkpoints):
        times += [_first_within(result.hits, targets)] if result.hits else []
        times += [running_times.snapshot_hits(cell, targets).diagonal()] if result.history else []
    if not by_median:
        times.append(np.where(result.evals_to_target >= 0, result.evals_to_target, np.inf))
    first = np.fmin.reduce(times)
    return Sample(np.where(solved, _SOLVED, sample.tier), np.where(solved, first, sample.value))


def _first_within(marks: Marks, targets: np.ndarray) -> np.ndarray:
    reached = (marks.error <= targets[:, None]) & (marks.evals >= 0)
    return np.where(reached, marks.evals, np.inf).min(axis=1)


def _has_progress(cell: Cell) -> bool:
    return running_times.is_timed(cell) or cell.result.checkpoints is not None


def _timed_entrants(instance: Instance, by_median: bool) -> list[str]:
    """Final errors are enough only in 2022, and only while no run is solved at an unknown time."""

    def can_race(cell: Cell) -> bool:
        untimed = (cell.result.error <= instance.floor) & (cell.result.evals_to_target < 0)
        return _has_progress(cell) or not (by_median or untimed.any())

    return [label for label, cell in instance.cells.items() if can_race(cell)]
