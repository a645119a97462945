"""The table of means: its marks and its ranks."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from evojax_opt import InputError
from evojax_opt.analysis.overview import Overview
from support import reference
from synthetic import cell, grid, outside, reported, study

INF, NAN = np.inf, np.nan


def marks(*cells, rivals=(), **fields):
    (found,) = Overview(study(*cells, reported=rivals, **fields)).marks.values()
    return found


def mark(ours, theirs, **fields):
    return marks(ours, rivals=(theirs,), **fields).get("x†")


def ranks(*cells, rivals=(), **fields):
    (means,) = Overview(study(*cells, reported=rivals, **fields)).means.values()
    return means.order.ranks()


def test_marks_match_scipy_with_holms_correction_over_the_rivals():
    ours, worse, better = np.random.default_rng(3).normal(
        [[9], [10], [8]], [[1], [1], [2]], (3, 20)
    )
    theirs = reported("x", better.mean(), better.std(ddof=1), runs=20)
    found = marks(cell("a", ours), cell("b", worse), rivals=(theirs,))
    p = (
        stats.mannwhitneyu(ours, worse).pvalue,
        stats.ttest_ind(ours, better, equal_var=False).pvalue,
    )
    assert [(m.test, m.ahead) for m in found.values()] == [("rank-sum", False), ("Welch", True)]
    assert [m.p for m in found.values()] == pytest.approx(p)
    assert sorted(m.holm_p for m in found.values()) == pytest.approx(
        [2 * min(p), max(2 * min(p), max(p))]
    )


def test_the_reference_may_be_any_algorithm():
    cells, rivals = grid("ab", "p"), (reported("x", 5e-6, 1e-7),)
    verdicts = {
        label: {a: m.verdict for a, m in marks(*cells, rivals=rivals, reference=label).items()}
        for label in (None, "b", "x")
    }
    assert verdicts == {None: {"b": -1, "x†": -1}, "b": {"a": 1, "x†": 1}, "x": {"a": 1, "b": -1}}
    with pytest.raises(InputError, match=r"unknown reference algorithm 'X'; did you mean 'x'"):
        Overview(study(*cells, reported=rivals), reference="X")


def test_the_default_reference_is_the_studys_own():
    assert Overview(study(outside("x", [1]), cell("b", [2]), cell("a", [1]))).reference == "b"


def test_a_larger_mean_is_ahead_on_a_maximised_problem():
    ours = cell("a", np.arange(9), maximize=True, optimum=None)
    assert mark(ours, reported("x", 20.5, 1)).verdict == 1
    assert ranks(ours, rivals=(reported("x", 20.5, 1),)) == {"a": 2, "x†": 1}


@pytest.mark.parametrize(
    ("ours", "mean", "deviation", "verdict"),
    [
        ([100.00000000000045] * 30, 100.0, 0.0, 0),
        ([58.56155730] * 30, 58.5616, 1.23456e-14, 0),
        ([58.5617] * 30, 58.5616, 1.23456e-14, 1),
        ([58.5616] * 30, 58.6, 3.1e-14, 0),
        ([300] * 30, 400.0, 0.0, -1),
        ([5e-9] * 30, 0.0, 0.0, 0),
        ([0] * 30, 3e-14, 1e-14, 0),
        ([0] * 30, 9e-9, 2e-9, 0),
        (np.linspace(1e200, 2e200, 30), 1e199, 1e198, 1),
    ],
)
def test_rounding_floors_and_zero_deviations(ours, mean, deviation, verdict):
    ours, theirs = cell("a", ours), reported("x", mean, deviation)
    # Even a floor of 0 must not hand a win to a table that has its own floor.
    assert mark(ours, theirs, error_floor_is_set=True).verdict == verdict
    assert ranks(ours, rivals=(theirs,), error_floor_is_set=True)["a"] == 1.5 + verdict / 2


def test_a_tie_by_rounding_is_not_passed_off_as_a_test():
    ours = cell("a", [1.2341, 1.2342, 1.2343])
    assert mark(ours, reported("x", 1.23, 0.0001)).test == "none: within rounding"
    assert mark(ours, reported("x", 1.24, 0.0001)).test == "Welch"


def test_two_constant_pairs_of_runs_prove_nothing_and_one_run_allows_no_test():
    assert mark(cell("a", [1, 1]), reported("x", 2.0, 0.0, runs=2)).verdict == 0
    assert mark(cell("a", [1]), reported("x", 2.0, 0.1)) is None
    assert mark(cell("a", [1, 2]), reported("x", 2.0, NAN)) is None


@pytest.mark.parametrize(
    ("failed", "test", "verdict"), [(1, "Welch", 0), (15, "Fisher", 1), (30, "Fisher", 1)]
)
@pytest.mark.parametrize(("f", "violation"), [(0, 1), (NAN, 0), (INF, 0)])
def test_failed_runs_cannot_make_a_mean_look_good(failed, test, verdict, f, violation):
    fails = np.arange(30) < failed
    ours = cell("a", np.where(fails, f, np.linspace(1, 2, 30)), violation=fails * violation)
    found = mark(ours, reported("x", 50.5, 1))
    assert (found.test, found.verdict) == (test, verdict)
    assert ranks(ours, rivals=(reported("x", 50.5, 1),)) == {"a": 2, "x†": 1}


def test_means_are_ranked_on_every_problem_and_again_on_those_of_a_partial_rival():
    means = np.random.default_rng(0).integers(1, 6, (7, 4)) * 1.25
    cells = [
        cell(a, [row[i]], problem=str(p)) for p, row in enumerate(means) for i, a in enumerate("ab")
    ]
    rivals = [reported("x", row[2], 1, problem=str(p)) for p, row in enumerate(means)]
    rivals += [reported("y", row[3], 1, problem=str(p)) for p, row in enumerate(means[:4])]
    found = Overview(study(*cells, reported=tuple(rivals))).mean_rankings
    for ranking, table in zip(found, [means[:, :3], means[:4]], strict=True):
        expected = zip(
            ["a", "b", "x†", "y†"], stats.rankdata(table, axis=1).mean(axis=0), strict=False
        )
        assert ranking.mean_ranks == pytest.approx(dict(expected))
        assert ranking.friedman == pytest.approx(tuple(stats.friedmanchisquare(*table.T)))


@given(st.lists(st.floats(), min_size=1, max_size=8), st.floats(allow_nan=False), st.floats(0))
def test_swapping_the_reference_turns_a_mark_round(ours, mean, deviation):
    cells, rivals = [cell("a", ours)], (reported("x", mean, deviation),)
    there, back = (marks(*cells, rivals=rivals, reference=label) for label in "ax")
    assert [m.verdict for m in there.values()] == [-m.verdict for m in back.values()]
    assert all(0 <= m.p <= 1 for m in there.values())


@pytest.mark.parametrize("entry", ["jSO", "L-SRTDE"])
def test_submitted_runs_tie_with_their_own_rounded_table(entry):
    published = json.loads(reference("data/published/published.json").read_text("utf-8"))
    table = published["cec2017"]["results"][entry]["D30"]
    with np.load(reference("data/published/published_runs.npz")) as archive:
        runs = archive[f"cec2017/{entry}/D30"]
    cells = [cell("a", errors, problem=name) for name, errors in zip(table, runs, strict=True)]
    rivals = [reported("x", row["mean"], row["sd"], problem=name) for name, row in table.items()]
    overview = Overview(study(*cells, reported=tuple(rivals)))
    assert overview.tallies(overview.instances) == {"x†": (0, 29, 0)}
    assert overview.mean_rankings[0].mean_ranks == {"a": 1.5, "x†": 1.5}


def test_runs_in_one_local_minimum_tie_unless_every_digit_is_asked_for():
    both = [cell(a, [f] * 20, optimum=2200.0) for a, f in [("a", 2300), ("b", 2300 + 5e-13)]]
    assert marks(*both)["b"].p == 1
    assert ranks(*both) == {"a": 1.5, "b": 1.5}
    assert marks(*both, error_floor_is_set=True)["b"].verdict == -1
    assert marks(both[0], cell("b", [2300 + 1e-6] * 20, optimum=2200.0))["b"].verdict == -1


def test_a_source_that_gave_f_is_compared_at_the_digits_of_f():
    f = 2900 + np.random.default_rng(0).uniform(228, 238, 30)
    ours = cell("a", f, optimum=2900.0)
    mean = reported("x", 3130 - 2900.0, round(f.std(), 2), gave_f=True)
    assert mark(ours, mean).p == 1
    assert ranks(ours, rivals=(mean,)) == {"a": 1.5, "x†": 1.5}
    assert mark(ours, reported("x", 230.0, 2.9)).verdict == 1
    crowded = 2300 + 1e-4 * np.arange(1, 31)
    copied = outside("x", crowded.round(2), optimum=2200.0, gave_f=True)
    assert marks(cell("a", crowded, optimum=2200.0), copied)["x†"].p == 1
