"""Rank tests on samples in which less is better. Samples that are all equal give p = 1."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from evojax_opt.analysis.precision import rounded

ALPHA = 0.05
_PAIRS_AT_ONCE = 5000
_MOST_EXACT_DIFFERENCES = 100
# So that 0.768 - 0.763 ties with 0.936 - 0.931.
_DIGITS_OF_DIFFERENCES = 10


class Outcome(NamedTuple):
    statistic: float
    p: float


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's (1979) step-down adjusted p-values."""
    order = np.argsort(p)
    adjusted = np.empty(p.size)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1.0)


def rank_sums(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """For each pair, the two-sided rank-sum p and Vargha and Delaney's (2000) A12.

    A12 is the chance that a run of the first sample beats one of the second, a tie counting half.
    """
    p, a12 = np.ones(len(pairs)), np.full(len(pairs), 0.5)
    # SciPy picks one method for a whole batch, from the sizes and from whether there are ties.
    batches: dict[tuple[int, int, bool], list[int]] = {}
    for index, (first, second) in enumerate(pairs):
        distinct = len({*first.tolist(), *second.tolist()})
        if distinct > 1:
            tied = distinct < first.size + second.size
            batches.setdefault((first.size, second.size, tied), []).append(index)
    for (first_size, second_size, _), indices in batches.items():
        for start in range(0, len(indices), _PAIRS_AT_ONCE):
            batch = indices[start : start + _PAIRS_AT_ONCE]
            firsts, seconds = (np.stack([pairs[i][side] for i in batch]) for side in (0, 1))
            test = stats.mannwhitneyu(seconds, firsts, axis=1)
            p[batch], a12[batch] = test.pvalue, test.statistic / (first_size * second_size)
    return p, a12


def kruskal_wallis(samples: Sequence[np.ndarray]) -> Outcome:
    if np.unique(np.concatenate(samples)).size == 1:
        return Outcome(0.0, 1.0)
    statistic, p = stats.kruskal(*samples)
    # Rounding can leave the statistic of equal samples just below 0, where SciPy's p is NaN.
    return Outcome(float(statistic), float(p)) if statistic > 0 else Outcome(0.0, 1.0)


def dunn(samples: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Dunn's (1964) z and Bonferroni-adjusted p for each pair, as `combinations` orders them.

    z is negative where the first sample is the better.
    """
    sizes = np.array([sample.size for sample in samples])
    ranks = stats.rankdata(np.concatenate(samples))
    means = np.add.reduceat(ranks, np.cumsum(sizes) - sizes) / sizes
    first, second = np.triu_indices(len(samples), 1)
    # The variance of the midranks is N (N + 1) / 12 less Dunn's correction for ties.
    variance = ranks.var(ddof=1) or np.inf
    z = (means[first] - means[second]) / np.sqrt(variance * (1 / sizes[first] + 1 / sizes[second]))
    return z, np.minimum(2 * stats.norm.sf(np.abs(z)) * z.size, 1.0)


def friedman(ranks: np.ndarray) -> Outcome:
    """Friedman's test on ranks with a row a problem; for two columns, the exact sign test's p."""
    if (ranks == ranks[:, :1]).all():
        return Outcome(0.0, 1.0)
    algorithms = ranks.shape[1]
    if algorithms == 2:
        wins, losses = (int((ranks[:, side] < ranks[:, 1 - side]).sum()) for side in (0, 1))
        p = stats.binomtest(wins, wins + losses).pvalue
        return Outcome((wins - losses) ** 2 / (wins + losses), float(p))
    # SciPy would rank each row anew, and so break the ties of a rounded figure.
    centred = ranks - (algorithms + 1) / 2
    statistic = (algorithms - 1) * np.sum(centred.sum(axis=0) ** 2) / np.sum(centred**2)
    return Outcome(float(statistic), float(stats.chi2.sf(statistic, algorithms - 1)))


def against_control(gaps: np.ndarray, problems: int) -> tuple[np.ndarray, np.ndarray]:
    """z and the two-sided p, from each other algorithm's mean rank less the control's."""
    algorithms = gaps.size + 1
    z = gaps / np.sqrt(algorithms * (algorithms + 1) / (6 * problems))
    return z, 2 * stats.norm.sf(np.abs(z))


def signed_ranks(differences: np.ndarray) -> tuple[float, float, float]:
    """R+, R- and the two-sided p of Wilcoxon's test. The two sums share the ranks of zeros."""
    ranks = stats.rankdata(rounded(np.abs(differences), _DIGITS_OF_DIFFERENCES))
    plus, minus = ranks[differences > 0].sum(), ranks[differences < 0].sum()
    signed = ranks[differences != 0]
    if signed.size > _MOST_EXACT_DIFFERENCES:
        tail = stats.norm.sf(abs(plus - minus) / np.sqrt(np.sum(signed**2)))
    else:
        # The chance of each sum if every sign is a toss of a coin. Doubled, midranks are whole.
        chances = np.ones(1)
        for step in (2 * signed).astype(int):
            chances = (np.pad(chances, (0, step)) + np.pad(chances, (step, 0))) / 2
        tail = chances[: int(2 * min(plus, minus)) + 1].sum()
    shared = ranks[differences == 0].sum() / 2
    return float(plus + shared), float(minus + shared), min(2 * float(tail), 1.0)


def across_problems(ranks: np.ndarray) -> tuple[Outcome | None, float | None]:
    """Friedman's test and the critical difference, which need two problems and two algorithms."""
    if min(ranks.shape) < 2:
        return None, None
    return friedman(ranks), critical_difference(ranks.shape[1], ranks.shape[0])


@functools.cache
def critical_difference(algorithms: int, problems: int) -> float:
    """The least difference of mean ranks that Nemenyi's test finds significant (Demšar, 2006)."""
    q = stats.studentized_range.ppf(1 - ALPHA, algorithms, np.inf) / np.sqrt(2)
    return float(q * np.sqrt(algorithms * (algorithms + 1) / (6 * problems)))


def cliques(mean_ranks: Sequence[float], difference: float) -> list[tuple[int, int]]:
    """First and last index of each longest stretch of sorted ranks that the test cannot split."""
    ends = np.searchsorted(mean_ranks, np.add(mean_ranks, difference)) - 1
    return [
        (start, int(end))
        for start, (previous, end) in enumerate(itertools.pairwise([-1, *ends]))
        if end > max(start, previous)
    ]
