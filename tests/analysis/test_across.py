"""The tests of each rival against the reference over all problems."""

import numpy as np
import pytest
from scipy import stats

from evojax_opt.analysis import across, significance
from evojax_opt.analysis.overview import Overview
from evojax_opt.analysis.significance import Outcome
from synthetic import cell, reported, study

# The AUC of C4.5 and of C4.5+m, in the worked example of Demšar (2006).
PLAIN = [763, 599, 954, 628, 882, 936, 661, 583, 775, 1000, 940, 619, 972, 957]
TUNED = [768, 591, 971, 661, 888, 931, 668, 583, 838, 1000, 962, 666, 981, 978]


def signed_ranks(*cells, **fields):
    overview = Overview(study(*cells, **fields))
    return across.signed_ranks(overview.means, overview.reference, overview.rivals)


def test_demsars_example_of_signed_ranks():
    cells = [
        cell(label, [auc / 1000], problem=str(problem), optimum=None, maximize=True)
        for label, aucs in {"tuned": TUNED, "plain": PLAIN}.items()
        for problem, auc in enumerate(aucs)
    ]
    test = signed_ranks(*cells)["plain"]
    assert (test.problems, test.plus, test.minus, test.verdict) == (14, 93, 12, -1)


@pytest.mark.parametrize(
    ("differences", "method"),
    [
        (np.random.default_rng(0).normal(0.4, 1, 29), "exact"),
        (np.array([0, 0, 0, 1, 1, -1, 2, 3, -3]), stats.PermutationMethod()),
        (np.random.default_rng(0).integers(1, 9, 150) - 4.4, "approx"),
    ],
)
def test_signed_ranks_match_scipy(differences, method):
    plus, minus, p = significance.signed_ranks(differences)
    expected = stats.wilcoxon(differences, zero_method="zsplit", method=method)
    assert (min(plus, minus), p) == pytest.approx((expected.statistic, expected.pvalue))


def test_rounding_is_no_difference_and_failed_runs_are_the_largest():
    ours = [cell("a", [100.01] * 2, problem="p"), cell("a", [1, 1], problem="q")]
    ours.append(cell("a", [0, 0], problem="r", violation=[0, 1]))
    rivals = [reported("x", m, 1, problem=p) for p, m in {"p": 100, "q": 900, "r": 5}.items()]
    test = signed_ranks(*ours, reported=tuple(rivals))["x†"]
    assert (test.plus, test.minus) == (2.5, 3.5)
    assert significance.signed_ranks(np.zeros(3)) == (3, 3, 1)


def test_derracs_example_of_holms_test_against_a_control():
    """Derrac et al. (2011): nine algorithms on 25 problems, against DE-Exp."""
    ranks = {"PSO": 7, "CHC": 6.28, "SSGA": 5.5, "SS-Arit": 5.4, "IPOP-CMA-ES": 4.84}
    ranks |= {"SS-BLX": 4.64, "DE-Bin": 4, "SaDE": 3.84, "DE-Exp": 3.5}
    tests = across.post_hoc(ranks, 25, Outcome(36, 1e-5), "DE-Exp").values()
    holm = [0.000050, 0.002324, 0.058940, 0.070857, 0.334569, 0.423278, 1, 1]
    assert [test.holm_p for test in tests] == pytest.approx(holm, abs=2e-6)
    assert [test.verdict for test in tests] == [-1, -1, 0, 0, 0, 0, 0, 0]
    unprotected = across.post_hoc(ranks, 25, Outcome(1, 0.5), "DE-Exp").values()
    assert not any(test.verdict for test in unprotected)
