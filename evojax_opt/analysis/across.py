"""Each rival against the reference, over all the problems."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from evojax_opt.analysis import significance
from evojax_opt.analysis.means import Means, lead
from evojax_opt.analysis.samples import Instance
from evojax_opt.analysis.significance import ALPHA, Outcome


class SignedRanks(NamedTuple):
    """`plus` sums the ranks of the problems on which the reference has the better mean."""

    problems: int
    plus: float
    minus: float
    p: float
    holm_p: float

    @property
    def verdict(self) -> int:
        """1 if the rival is significantly better, -1 if it is worse, and otherwise 0."""
        return 0 if self.holm_p >= ALPHA else 1 if self.minus > self.plus else -1


class PostHoc(NamedTuple):
    """`z` is positive if the rival ranks behind the reference. `verdict` is as above."""

    z: float
    p: float
    holm_p: float
    verdict: int


def signed_ranks(
    means: Mapping[Instance, Means], reference: str, rivals: Sequence[str]
) -> dict[str, SignedRanks]:
    """For each rival that shares two problems or more with the reference."""
    tests = {}
    for rival in rivals:
        shared = [i for i, found in means.items() if {reference, rival} <= found.moments.keys()]
        if len(shared) > 1:
            leads = np.array([lead(i, means[i], reference, rival) for i in shared])
            tests[rival] = (len(shared), *significance.signed_ranks(leads))
    adjusted = significance.holm(np.array([test[-1] for test in tests.values()])).tolist()
    return {a: SignedRanks(*tests[a], p) for a, p in zip(tests, adjusted, strict=True)}


def post_hoc(
    mean_ranks: Mapping[str, float], problems: int, friedman: Outcome | None, reference: str
) -> dict[str, PostHoc]:
    """Holm's test against a control. It finds nothing unless Friedman's test did."""
    if friedman is None or reference not in mean_ranks:
        return {}
    rivals = [label for label in mean_ranks if label != reference]
    gaps = np.array([mean_ranks[label] - mean_ranks[reference] for label in rivals])
    z, p = significance.against_control(gaps, problems)
    adjusted = significance.holm(p)
    verdicts = np.where((adjusted < ALPHA) & (friedman.p < ALPHA), -np.sign(z), 0).astype(int)
    tests = map(PostHoc, z.tolist(), p.tolist(), adjusted.tolist(), verdicts.tolist())
    return dict(zip(rivals, tests, strict=True))
