"""What a rival from outside may change, and what it may not."""

import numpy as np
import pytest
from scipy import stats

from evojax_opt.analysis import across
from evojax_opt.analysis.overview import Overview
from evojax_opt.cli.output import print_comparison
from evojax_opt.report import remarks
from evojax_opt.report.tables import build_tables
from synthetic import cell, outside, reported, study

RUNS = np.linspace(1, 2, 15)
PROBLEMS = [{"problem": name, "dim": 10, "optimum": 1000.0} for name in "pqrstuv"]


def our_pair():
    """Three digits of f cannot tell them apart."""
    errors = {"a": 1e-6 * RUNS, "b": 1e-2 * RUNS}
    return [cell(a, 1000 + e, **place) for place in PROBLEMS for a, e in errors.items()]


@pytest.mark.parametrize("protocol", ["cec2017", "cec2022"])
def test_a_rivals_digits_leave_our_pair_alone(protocol):
    rival = [outside("x", 1010 + 10 * np.arange(10), gave_f=True, **place) for place in PROBLEMS]
    overview = Overview(study(*our_pair(), *rival, protocol=protocol))
    contest, p = overview.ranking.contests[0], stats.mannwhitneyu(RUNS, RUNS + 5).pvalue
    assert (contest.duels[0].p, contest.duels[0].a12) == (pytest.approx(p), 1)
    assert contest.duels[0].dunn_p < 0.01
    assert overview.marks[contest.instance]["b"].p == pytest.approx(p)
    assert contest.scores["a"] > contest.scores["b"]
    expected = {"a": 1, "b": 2, "x†": 3}
    assert contest.ranks == overview.mean_rankings[0].mean_ranks == expected
    assert {s.algorithm: s.place for s in overview.scoreboards[0].scores} == expected
    assert across.signed_ranks(overview.means, "a", ["b"])["b"][1:3] == (28, 0)


@pytest.mark.parametrize("has_runs", [False, True])
def test_a_rounded_figure_ties_with_both_of_a_pair_that_differs(has_runs):
    if has_runs:
        runs = [*[1000] * 15, *range(1010, 1090, 10)]
        rival = [outside("x", runs, gave_f=True, **place) for place in PROBLEMS]
        overview = Overview(study(*our_pair(), *rival))
        order = overview.ranking.contests[0].order
        assert overview.ranking.contests[0].kruskal.p < 0.01
    else:
        rival = [reported("x", 0, 0, gave_f=True, problem=p["problem"], dim=10) for p in PROBLEMS]
        overview = Overview(study(*our_pair(), reported=tuple(rival)))
        order = overview.means[overview.instances[0]].order
        assert overview.mean_rankings[0].mean_ranks == order.ranks()
        assert overview.tallies(overview.instances) == {"b": (0, 0, 7), "x†": (0, 7, 0)}
    assert order.ranks() == {"a": 1.5, "b": 2.5, "x†": 2}
    row = build_tables(overview, [])["medians" if has_runs else "means"].rows[0]
    assert sorted(entry.bold for entry in row[-3:]) == [False, True, True]


def test_a_published_floor_leaves_our_pair_alone():
    cells = cell("a", 1e-20 * RUNS), cell("b", 1e-12 * RUNS)
    overview = Overview(study(*cells, reported=(reported("x", 0, 0),), error_floor_is_set=True))
    assert overview.tallies(overview.instances) == {"b": (0, 0, 1), "x†": (0, 1, 0)}
    assert overview.mean_rankings[0].mean_ranks == {"a": 1.5, "x†": 2, "b": 2.5}


def beside(rival, problem, dim):
    """`rival` is a list of errors, or the keywords of a published row."""
    place = {"problem": problem, "dim": dim}
    ours = [cell(label, 229.284 + RUNS, **place) for label in "ab"]
    if isinstance(rival, dict):
        return study(*ours, reported=(reported("x", **rival, **place),))
    return study(*ours, outside("x", rival, **place))


@pytest.mark.parametrize(
    ("problem", "dim", "rival", "is_left_out"),
    [
        ("cec2022/f9", 10, {"mean": 185.502, "deviation": 5.78152e-14}, True),
        ("cec2022/f9", 10, {"mean": 186, "deviation": 0}, True),
        ("cec2022/f9", 20, [165.34398761] * 5, True),
        ("cec2022/f12", 10, {"mean": 147.378, "deviation": 3.90142, "median": 145.662}, True),
        ("cec2022/f12", 20, {"mean": 199.626, "deviation": 2.06842, "median": 200.004}, True),
        ("cec2017/f5", 10, [-0.5, 1, 2], True),
        ("cec2022/f9", 10, {"mean": 186, "deviation": 90}, False),
        ("cec2022/f9", 10, {"mean": 191.07, "deviation": 86.91, "median": 229.284}, False),
        ("cec2022/f12", 20, {"mean": 200, "deviation": 0}, False),
        ("cec2022/f8", 10, {"mean": 185.502, "deviation": 0}, False),
        ("cec2017/f5", 10, [-1e-13, 1, 2], False),
        ("cec2006/g22", 10, [-0.5, 1, 2], False),
    ],
)
def test_a_result_that_cannot_be_right_is_left_out(problem, dim, rival, is_left_out, capsys):
    comparison = beside(rival, problem, dim)
    overview = Overview(comparison)
    assert ("x†" not in overview.marks[overview.instances[0]]) == is_left_out
    assert ("x†" not in overview.mean_rankings[0].mean_ranks) == is_left_out
    print_comparison(comparison)
    caption = build_tables(overview, [])["means"].caption
    for text in (" ".join(remarks.cautions(overview)), caption, capsys.readouterr().out):
        assert ("left out of all tests and ranks" in text) == is_left_out
