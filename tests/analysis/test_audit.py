import numpy as np
import pytest
from scipy import stats

from evojax_opt.analysis.audit import centre_bias
from synthetic import cell, study

RUNS = np.linspace(1, 2, 15)


def pair(algorithm, centred, moved, **fields):
    twin = cell(algorithm, moved, problem="p moved", twin_of="p", moved=True, **fields)
    return cell(algorithm, centred), twin


@pytest.mark.parametrize(
    ("centred", "moved", "flagged"),
    [
        pytest.param(RUNS * 1e-80, RUNS, True, id="biased"),
        pytest.param(RUNS * 100, RUNS, True, id="better-moved"),
        pytest.param(RUNS * 1e-80, RUNS * 1e-28, False, id="float-spacing"),
        pytest.param(RUNS, RUNS * 3, False, id="significant-but-small"),
        pytest.param([1, 2], [100, 200], False, id="large-but-too-few-runs"),
        pytest.param(RUNS * 0, RUNS * 0, False, id="identical"),
    ],
)
def test_only_a_significant_and_sizeable_difference_is_flagged(centred, moved, flagged):
    (finding,) = centre_bias(study(*pair("a", centred, moved)))
    assert finding.flagged is flagged
    assert finding[:5] == ("a", "p", 2, np.median(centred), np.median(moved))


def test_p_is_holm_adjusted_over_the_audit():
    biased, fair = centre_bias(study(*pair("a", RUNS, RUNS * 100), *pair("b", RUNS, RUNS)))
    assert biased.p == pytest.approx(2 * stats.mannwhitneyu(RUNS, RUNS * 100).pvalue)
    assert (biased.ratio, fair.ratio, fair.p) == (pytest.approx(100), 1, 1)


def test_the_twin_may_be_the_centred_one():
    cells = cell("a", RUNS, moved=True), cell("a", RUNS * 0, problem="centred", twin_of="p")
    (finding,) = centre_bias(study(*cells))
    assert finding[:5] == ("a", "p", 2, 0, 1.5)


def test_losing_feasibility_is_flagged():
    (finding,) = centre_bias(study(*pair("a", RUNS, RUNS, violation=1)))
    assert (finding.moved_error, finding.flagged) == (np.inf, True)


def test_a_twin_without_its_original_gives_nothing():
    assert centre_bias(study(*pair("a", RUNS, RUNS, dim=3))) == []
