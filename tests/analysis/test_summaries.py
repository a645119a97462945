import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evojax_opt.analysis import summaries
from synthetic import cell


@given(st.lists(st.floats(-1e6, 1e6, width=32), min_size=2, max_size=30))
def test_spread_matches_numpy(f):
    expected = [*np.quantile(f, [0, 0.25, 0.5, 0.75, 1]), np.mean(f), np.std(f, ddof=1)]
    assert summaries.spread(cell("a", f)) == pytest.approx(expected, abs=1e-6)


@given(
    st.sampled_from([100.0, -2300.0, 3e-200, 7e200]),
    st.lists(st.integers(0, 5), min_size=2, max_size=30),
)
def test_the_deviation_of_the_last_bits_is_exact(value, steps):
    f = [float(value + step * np.spacing(value)) for step in steps]
    assert summaries.spread(cell("a", f))[-1] == pytest.approx(statistics.stdev(f), 1e-12, abs=0)


def test_infeasible_runs_come_last_and_enter_no_mean():
    mixed = cell("a", [-99, 3, 1, 2, np.nan], violation=[1, 0, 0, 0, 0])
    np.testing.assert_allclose(summaries.spread(mixed), [1, 2, 3, np.nan, np.nan, 2, 1])
    assert summaries.feasible_share(mixed) == 0.6
    assert np.isnan(summaries.spread(cell("a", [1, 2], violation=1))).all()


def test_huge_values_keep_their_mean():
    assert summaries.spread(cell("a", [1.6e308, 1.2e308])).mean == pytest.approx(1.4e308)


def test_a_success_is_feasible_and_within_the_tolerance():
    runs = cell("a", [0.1, 0.2, -5, 0], violation=[0, 0, 0, 1], success_tolerance=0.1)
    assert summaries.success_share(runs) == 0.5
    assert np.isnan(summaries.success_share(cell("a", [0], optimum=None)))


def test_expected_running_time_charges_the_misses():
    runs = cell("a", [0] * 4, evals=[1000, 1000, 700, 1000], evals_to_target=[100, 200, -1, 600])
    assert summaries.effort(runs) == (3, 200, pytest.approx(1600 / 3))
    np.testing.assert_equal(tuple(summaries.effort(cell("a", [1]))), (0, np.nan, np.inf))
