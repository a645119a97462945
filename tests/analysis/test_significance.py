import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from evojax_opt.analysis import significance

# Demšar (2006), table 6: the ranks of four classifiers on 14 data sets, a row a classifier.
DEMSAR = np.array(
    [
        [4, 1, 4, 4, 4, 1, 3, 2.5, 4, 2.5, 4, 3, 4, 3],
        [3, 2, 1, 1, 2, 2.5, 2, 2.5, 3, 2.5, 2.5, 2, 1, 1],
        [2, 3, 2, 3, 3, 4, 4, 4, 2, 2.5, 1, 4, 2, 4],
        [1, 4, 3, 2, 1, 2.5, 1, 1, 1, 2.5, 2.5, 1, 3, 2],
    ]
).T
sample = st.lists(st.integers(0, 40), min_size=1, max_size=12).map(lambda v: np.array(v, float))
samples = st.lists(sample, min_size=2, max_size=5)


@given(samples)
def test_rank_sums_match_scipy_pair_by_pair(samples):
    pairs = list(itertools.combinations(samples, 2))
    for (first, second), p, a12 in zip(pairs, *significance.rank_sums(pairs), strict=True):
        assert a12 == pytest.approx(
            np.mean((first[:, None] < second) + (first[:, None] == second) / 2)
        )
        if np.ptp([*first, *second]):
            assert p == pytest.approx(stats.mannwhitneyu(first, second).pvalue)


def test_ties_in_one_pair_leave_the_others_exact():
    low, high, tied = np.arange(4.0), np.arange(4.0) + 10, np.array([0, 0, 1, 2.0])
    p, a12 = significance.rank_sums([(low, high), (low, tied)])
    assert (p[0], a12[0]) == (pytest.approx(2 / 70), 1)


def test_holm_follows_its_steps():
    adjusted = significance.holm(np.array([0.01, 0.04, 0.03, 0.005, 0.9, 0.6]))
    assert adjusted == pytest.approx([0.05, 0.12, 0.12, 0.03, 1, 1])


def test_holm_rejects_what_demsar_does():
    p = 2 * stats.norm.sf([2.416, 2.342, 0.512])
    assert list(significance.holm(p) < 0.05) == [True, True, False]


@given(st.lists(st.floats(0, 1), min_size=1, max_size=20).map(np.array))
def test_holm_lies_between_no_correction_and_bonferroni(p):
    adjusted = significance.holm(p)
    assert np.all((p <= adjusted) & (adjusted <= p * p.size))
    assert np.all(np.diff(adjusted[np.argsort(p)]) >= 0)


def test_dunn_matches_scikit_posthocs_on_tied_samples():
    groups = [[0, 0, 0, 0, 1, 2], [0, 1, 2, 2, 3], [2, 3, 3, 4, 5, 5, 5]]
    z, p = significance.dunn([np.array(group) for group in groups])
    # From posthoc_dunn(groups, p_adjust="bonferroni") of scikit-posthocs.
    assert p == pytest.approx([0.7538040073055526, 0.0021785796264883178, 0.12873421582772673])
    assert np.all(z < 0)


@given(sample, sample)
def test_dunn_on_two_samples_is_scipys_kruskal_wallis(first, second):
    second = np.append(second, 41)
    (z,), (p,) = significance.dunn([first, second])
    assert z**2 == pytest.approx(stats.kruskal(first, second).statistic, abs=1e-9)
    assert p == pytest.approx(significance.kruskal_wallis([first, second]).p, abs=1e-6)


@given(sample, st.integers(2, 7))
def test_identical_samples_do_not_differ(sample, count):
    assert significance.rank_sums([(sample, sample)]) == (1, 0.5)
    assert significance.kruskal_wallis([sample] * count).p == pytest.approx(1, abs=1e-6)
    assert np.all(significance.dunn([sample] * count)[1] == 1)
    assert significance.friedman(np.full((sample.size, count), (count + 1) / 2)) == (0, 1)


def test_friedman_is_demsars_statistic_corrected_for_ties():
    ties = 3 * (2**3 - 2) + (4**3 - 4)
    correction = 1 - ties / (14 * (4**3 - 4))
    statistic, p = significance.friedman(DEMSAR)
    assert statistic * correction == pytest.approx(9.28, abs=0.005)
    assert p == pytest.approx(stats.chi2.sf(statistic, 3))


def test_friedman_of_two_algorithms_is_the_sign_test():
    ranks = np.array([[1, 2]] * 7 + [[2, 1]] + [[1.5, 1.5]] * 3)
    assert significance.friedman(ranks) == pytest.approx((36 / 8, 2 * 9 / 2**8))


def test_critical_difference_matches_demsar():
    assert significance.critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)
    table_5a = [1.960, 2.343, 2.569, 2.728, 2.850, 2.949, 3.031, 3.102, 3.164]
    q = [significance.critical_difference(k, 1) / np.sqrt(k * (k + 1) / 6) for k in range(2, 11)]
    assert q == pytest.approx(table_5a, abs=0.001)


@given(st.lists(st.integers(1, 12), min_size=2, max_size=9).map(sorted), st.integers(1, 6))
def test_bars_join_exactly_the_ranks_that_are_too_close(ranks, difference):
    bars = significance.cliques(ranks, difference)
    for i, j in itertools.combinations(range(len(ranks)), 2):
        assert any(a <= i and j <= b for a, b in bars) == (ranks[j] - ranks[i] < difference)
    assert not any(a <= c and d <= b for (a, b), (c, d) in itertools.permutations(bars, 2))
