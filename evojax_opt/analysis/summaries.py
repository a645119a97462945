"""What the runs of one cell come to."""

from typing import NamedTuple

import numpy as np

from evojax_opt.analysis.comparison import Cell
from evojax_opt.analysis.running_times import spent
from evojax_opt.analysis.samples import Sample, losses
from evojax_opt.execution.curves import quartiles
from evojax_opt.execution.result import sample_deviation


class Spread(NamedTuple):
    """Losses from the best run to the worst, with infeasible runs last.

    An order statistic that falls on an infeasible run is NaN. `mean` and `deviation` are over the
    feasible runs only.
    """

    best: float
    better_quartile: float
    median: float
    worse_quartile: float
    worst: float
    mean: float
    deviation: float


class Effort(NamedTuple):
    """Evaluations to target: the median of the runs that hit it, and the expected running time."""

    hits: int
    median: float
    expected: float


def mean(values: np.ndarray) -> float:
    """A mean that cannot overflow, ignores order, and is exact for equal values."""
    if values.size == 0:
        return np.nan
    with np.errstate(invalid="ignore", over="ignore"):
        return float(np.clip(np.sum(np.sort(values) / values.size), values.min(), values.max()))


def spread(cell: Cell) -> Spread:
    feasible, runs = Sample.of(cell).feasible_losses, len(cell.runs)
    padded = np.pad(feasible, (0, runs - feasible.size), constant_values=np.inf)
    five = np.array([padded.min(), *quartiles(padded), padded.max()])
    five[np.ceil(np.linspace(0, runs - 1, 5)) >= feasible.size] = np.nan
    return Spread._make([*five.tolist(), mean(feasible), sample_deviation(feasible)])


def feasible_share(cell: Cell) -> float:
    return float(np.mean(cell.result.feasible))


def success_share(cell: Cell) -> float:
    """The share of runs that end feasible and within the tolerance; NaN with no optimum."""
    if cell.optimum is None:
        return np.nan
    return float(np.mean(cell.result.feasible & (losses(cell) <= cell.success_tolerance)))


def effort(cell: Cell) -> Effort:
    to_target = np.asarray(cell.result.evals_to_target, float)
    hit = to_target >= 0
    if not hit.any():
        return Effort(0, np.nan, np.inf)
    total = np.where(hit, to_target, spent(cell)).sum()
    return Effort(int(hit.sum()), float(np.median(to_target[hit])), float(total / hit.sum()))
