"""Every algorithm against one, the reference: the marks of a paper's table."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from evojax_opt.analysis import significance
from evojax_opt.analysis.means import Means, Moments
from evojax_opt.analysis.samples import Instance, ordinals
from evojax_opt.analysis.significance import ALPHA

RANK_SUM, WELCH, FISHER = "rank-sum", "Welch", "Fisher"
WITHIN_ROUNDING = "none: within rounding"
_MOST_RUNS_SPELT_OUT = 1000


class Mark(NamedTuple):
    """A test of a rival against the reference. `ahead` is whether it favours the rival."""

    test: str
    ahead: bool
    p: float
    holm_p: float = math.nan

    @property
    def verdict(self) -> int:
        """1 if the rival is significantly better, -1 if it is worse, and otherwise 0."""
        return 0 if self.holm_p >= ALPHA else 1 if self.ahead else -1


def marks_on(instance: Instance, means: Means, reference: str) -> dict[str, Mark]:
    """By rival, with Holm's correction over the rivals. One that allows no test is left out."""
    if reference not in means.moments:
        return {}
    marks = {}
    if reference in instance.cells:
        runs = dict(zip(instance.cells, ordinals(instance.samples(means.floor)), strict=True))
        ours = runs.pop(reference)
        p, a12 = significance.rank_sums([(theirs, ours) for theirs in runs.values()])
        for label, chance, effect in zip(runs, p.tolist(), a12.tolist(), strict=True):
            marks[label] = Mark(RANK_SUM, effect > 0.5, chance)
    for label, moments in means.moments.items():
        untested, base = label != reference and label not in marks, means.moments[reference]
        round_off = instance.resolution.at(base.mean)
        if untested and (mark := _from_moments(moments, base, means.floor, round_off)):
            marks[label] = mark
    adjusted = significance.holm(np.array([mark.p for mark in marks.values()])).tolist()
    return {a: marks[a]._replace(holm_p=p) for a, p in zip(marks, adjusted, strict=True)}


def _from_moments(
    rival: Moments, reference: Moments, floor: float, round_off: float
) -> Mark | None:
    """A mean that leaves out failed runs can lose, but cannot win."""
    if rival.failed or reference.failed:
        p = stats.fisher_exact([[m.failed, m.counted] for m in (rival, reference)]).pvalue
        if p < ALPHA:
            return Mark(FISHER, rival.failed < reference.failed, float(p))
    if not all(m.counted > 1 and math.isfinite(m.deviation) for m in (rival, reference)):
        return None
    ahead = rival.mean < reference.mean
    slack = round_off + sum(m.printed.rounding_error(m.mean) for m in (rival, reference))
    solved = max(abs(rival.mean), abs(reference.mean)) <= floor
    if solved or abs(rival.mean - reference.mean) <= slack:
        return Mark(WITHIN_ROUNDING, ahead, 1.0)
    if (rival if ahead else reference).failed:
        return Mark(WELCH, ahead, 1.0)
    scale = max(rival.deviation, reference.deviation)
    if scale == 0:
        # Welch's t is infinite, but every run is known: it equals its mean.
        sizes = [min(m.counted, _MOST_RUNS_SPELT_OUT) for m in (rival, reference)]
        p, _ = significance.rank_sums([(np.zeros(sizes[0]), np.ones(sizes[1]))])
        return Mark(RANK_SUM, ahead, float(p[0]))
    # Scaled, since the squares of deviations such as 1e-200 would vanish.
    with np.errstate(over="ignore"):
        test = stats.ttest_ind_from_stats(
            *((rival.mean - reference.mean) / scale, rival.deviation / scale, rival.counted),
            *(0.0, reference.deviation / scale, reference.counted),
            equal_var=False,
        )
    return Mark(WELCH, ahead, float(test.pvalue))
