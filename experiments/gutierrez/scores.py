"""The statistics of chapter 5 of Gutiérrez García (2001). Scores are in units of 1e281."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from evojax_opt import Result

BATCH = 36
_UNIT = 1e281
_MAX = 5.0
_BINS = 10


def scores(result: Result, optimum: float) -> np.ndarray:
    """f over the optimum if feasible, and else equation 54: Max times the share that is broken.

    As in the thesis, the point is the last generation's best under the penalty.
    """
    last, constraints = result.last, result.g.shape[1] + result.h.shape[1]
    assert last is not None
    broken = np.where(last.satisfied < constraints, 1 - last.satisfied / constraints, 1)
    return np.where(last.feasible, last.f / optimum / _UNIT, _MAX * broken)


def chi_squared(means: np.ndarray) -> tuple[float, float]:
    """Equation 53 on ten equally likely intervals of the fitted normal, and its p-value."""
    edges = stats.norm(means.mean(), means.std(ddof=1)).ppf(np.arange(1, _BINS) / _BINS)
    counts = np.bincount(np.searchsorted(edges, means), minlength=_BINS)
    test = stats.chisquare(counts, ddof=2)
    return float(test.statistic), float(test.pvalue)


class BatchMeans(NamedTuple):
    mean: float
    deviation: float

    @classmethod
    def of(cls, means: np.ndarray) -> "BatchMeans":
        return cls(float(means.mean()), float(means.std(ddof=1)))

    def chebyshev(self, k: float, *, as_printed: bool = False) -> float:
        """At least 1 - 1/k^2 of single runs score under this.

        One run deviates 6 times as much as a mean of 36. The thesis divides by 6 instead.
        """
        root = math.sqrt(BATCH)
        return self.mean + k * self.deviation * (1 / root if as_printed else root)


def ratio_table(bounds: np.ndarray) -> np.ndarray:
    """Table 11: an entry above 1 says that its column's method is better than its row's."""
    return bounds[:, None] / bounds
