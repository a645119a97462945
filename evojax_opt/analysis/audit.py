"""The centre-bias audit: does an algorithm depend on where the optimum lies?"""

from typing import NamedTuple

import numpy as np

from evojax_opt.analysis import significance
from evojax_opt.analysis.comparison import Cell, StudyResults
from evojax_opt.analysis.samples import FEASIBLE, Sample, ordinals

__all__ = ["centre_bias"]

SIZEABLE_RATIO = 10.0


class Finding(NamedTuple):
    """One algorithm on a problem with its optimum centred and moved.

    Attributes:
        centred_error, moved_error: medians; infinite if the median run is infeasible.
        ratio: moved over centred, once errors are raised to the success tolerance.
        p: of the rank-sum test on those errors, Holm-adjusted over the whole audit.
        flagged: whether `p` is below 0.05 and the ratio is tenfold or more, either way.
    """

    algorithm: str
    problem: str
    dim: int
    centred_error: float
    moved_error: float
    ratio: float
    p: float
    flagged: bool


def centre_bias(comparison: StudyResults) -> list[Finding]:
    """A finding for each cell that has a twin and a known optimum."""
    originals = {
        (cell.problem, cell.dim, cell.algorithm): cell
        for cell in comparison.cells
        if cell.twin_of is None and cell.optimum is not None
    }
    pairs = [
        (original, twin) if twin.moved else (twin, original)
        for twin in comparison.cells
        if twin.twin_of is not None
        and (original := originals.get((twin.twin_of, twin.dim, twin.algorithm)))
    ]
    floored = [[_floored(cell, comparison.error_floor) for cell in pair] for pair in pairs]
    p, _ = significance.rank_sums([(first, second) for first, second in map(ordinals, floored)])
    findings = []
    for (centred, moved), samples, adjusted in zip(
        pairs, floored, significance.holm(p).tolist(), strict=True
    ):
        ratio = _ratio(_median_error(samples[1]), _median_error(samples[0]))
        sizeable = ratio >= SIZEABLE_RATIO or ratio <= 1 / SIZEABLE_RATIO
        finding = Finding(
            algorithm=centred.algorithm,
            problem=centred.problem if centred.twin_of is None else moved.problem,
            dim=centred.dim,
            centred_error=_median_error(Sample.of(centred)),
            moved_error=_median_error(Sample.of(moved)),
            ratio=ratio,
            p=adjusted,
            flagged=sizeable and adjusted < significance.ALPHA,
        )
        findings.append(finding)
    return findings


def _floored(cell: Cell, error_floor: float) -> Sample:
    """Floats are denser near 0, so even an unbiased method gets closer to an optimum there."""
    tier, value = Sample.of(cell)
    floor = max(cell.success_tolerance, error_floor)
    return Sample(tier, np.where(tier == FEASIBLE, np.maximum(value, floor), value))


def _median_error(sample: Sample) -> float:
    return float(sample.median().feasible_losses.min(initial=np.inf))


def _ratio(moved: float, centred: float) -> float:
    if moved == centred:
        return 1.0
    return moved / centred if centred else np.inf
