"""When runs reached each target error, and the running times that follow from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evojax_opt.analysis.comparison import Cell
from evojax_opt.analysis.samples import Instance, least_cost
from evojax_opt.core.milestones import TARGETS


class RunningTimes(NamedTuple):
    """Runs pooled over a function's instances. `hits` and `expected` have an entry a target."""

    instances: int
    runs: int
    hits: np.ndarray
    expected: np.ndarray


def is_timed(cell: Cell) -> bool:
    """Whether the cell tells when its runs reached the targets."""
    recorded = cell.result.hits is not None or cell.result.history is not None
    return recorded and cell.optimum is not None


def is_coarse(cell: Cell) -> bool:
    return is_timed(cell) and (cell.coarse or cell.result.hits is None)


def snapshot_hits(cell: Cell, targets: np.ndarray) -> np.ndarray:
    """For each run and target, the first snapshot that shows it reached; infinite if none does."""
    history, sign = cell.result.history, -1 if cell.result.maximize else 1
    with np.errstate(over="ignore"):
        error = np.asarray(history.best, float) * sign - least_cost(cell)
    reached = (history.violation == 0)[:, None] & (error[:, None] <= targets[:, None])
    first = np.take_along_axis(history.evals, reached.argmax(axis=2), axis=1)
    return np.where(reached.any(axis=2) & (first >= 0), first, np.inf)


def first_hits(cell: Cell) -> np.ndarray:
    """For each run and each of `TARGETS`, the evaluation that reached it; infinite if none did."""
    if cell.result.hits is None:
        return snapshot_hits(cell, TARGETS)
    evals = np.asarray(cell.result.hits.evals, float)
    return np.where(evals >= 0, evals, np.inf)


def spent(cell: Cell) -> np.ndarray:
    """The length of each run. If that is unknown, the budget, or else NaN."""
    evals = np.asarray(cell.result.evals, float)
    return np.where(evals >= 0, evals, cell.max_evals or np.nan)


def targets_reached(hits: np.ndarray, evals: np.ndarray) -> np.ndarray:
    """The share of (run, target) pairs reached by each count of evaluations."""
    return np.searchsorted(np.sort(hits, axis=None), evals, side="right") / hits.size


def pooled(hits: Sequence[np.ndarray], lengths: Sequence[np.ndarray]) -> RunningTimes:
    """The evaluations of all runs, each up to its hit or its end, divided by the hits."""
    first, ends = np.concatenate(hits), np.concatenate(lengths)
    reached = np.isfinite(first)
    total, count = np.where(reached, first, ends[:, None]).sum(axis=0), reached.sum(axis=0)
    expected = np.where(count > 0, total / np.maximum(count, 1), np.inf)
    return RunningTimes(len(hits), ends.size, count, expected)


def function_of(instance: Instance) -> str:
    """The problem's label or, for one of several instances of a function, what they share."""
    options = dict(instance.first.settings.get("problem", {}))
    if options.pop("instance", None) is None:
        return instance.problem
    options.pop("dim", None)
    name = str(options.pop("name", instance.problem)).partition(" ")[0]
    return " ".join([name, *(f"{key}={value}" for key, value in sorted(options.items()))])


def by_function(
    hits: dict[Instance, dict[str, np.ndarray]],
) -> dict[str, dict[int, dict[str, RunningTimes]]]:
    """By function, dimension and algorithm, from the `first_hits` of each cell."""
    groups: dict[str, dict[int, dict[str, list[Instance]]]] = {}
    for instance, labels in hits.items():
        for label in labels:
            by_dim = groups.setdefault(function_of(instance), {})
            by_dim.setdefault(instance.dim, {}).setdefault(label, []).append(instance)
    return {
        function: {
            dim: {
                label: pooled([hits[i][label] for i in pool], [spent(i.cells[label]) for i in pool])
                for label, pool in by_dim[dim].items()
            }
            for dim in sorted(by_dim)
        }
        for function, by_dim in groups.items()
    }
