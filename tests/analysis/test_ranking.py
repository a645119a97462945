import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from evojax_opt.analysis.ranking import rank, standings
from evojax_opt.analysis.samples import Sample, ordinals
from support import python
from synthetic import cell, grid, outside, study

INF, NAN = np.inf, np.nan


def places(*cells, **fields):
    return {standing.algorithm: standing.place for standing in standings(study(*cells, **fields))}


def test_runs_go_feasible_then_by_violation_then_nan():
    f = [-INF, -1, 1e300, INF, 5, -9, -99, NAN, 0]
    violation = [0, 0, 0, 0, 1e-9, 2, INF, 0, NAN]
    (order,) = ordinals([Sample.of(cell("a", f, violation=violation))])
    assert list(stats.rankdata(order)) == [1, 2, 3, 4, 5, 6, 7, 8.5, 8.5]


def test_every_test_matches_scipy_on_the_final_values():
    random = np.random.default_rng(1)
    f = random.normal(size=(6, 4, 10)) + np.arange(4)[:, None] / 2
    cells = [cell(str(a), f[p, a], problem=str(p)) for p in range(6) for a in range(4)]
    ranking, medians = rank(study(*cells)), np.median(f, axis=2)
    assert ranking.friedman == pytest.approx(tuple(stats.friedmanchisquare(*medians.T)))
    mean_ranks = stats.rankdata(medians, axis=1).mean(axis=0)
    assert [s.mean_rank for s in ranking.standings] == pytest.approx(sorted(mean_ranks))
    assert ranking.algorithms == [str(a) for a in np.argsort(mean_ranks)]
    for values, contest in zip(f, ranking.contests, strict=True):
        assert contest.kruskal == pytest.approx(tuple(stats.kruskal(*values)))
        for duel in contest.duels:
            test = stats.mannwhitneyu(values[int(duel.first)], values[int(duel.second)])
            assert (duel.p, duel.a12) == pytest.approx((test.pvalue, 1 - test.statistic / 100))


def test_wins_need_holms_correction():
    a, b, c = (cell(label, np.arange(4) + 10 * index) for index, label in enumerate("abc"))
    assert [s[3:6] for s in standings(study(a, b))] == [(1, 0, 0), (0, 0, 1)]
    assert [s[3:6] for s in standings(study(a, b, c))] == [(0, 2, 0)] * 3


@pytest.mark.parametrize("optimum", [None, 10.0])
def test_more_is_better_on_a_maximised_problem(optimum):
    cells = [cell(a, [f], maximize=True, optimum=optimum) for a, f in {"low": 1, "high": 9}.items()]
    assert places(*cells) == {"high": 1, "low": 2}


def test_a_feasible_median_beats_any_infeasible_one():
    assert places(
        cell("nan", [NAN, NAN]),
        cell("far", [0, 0], violation=2),
        cell("half", [0, 0], violation=[0, 1]),
        cell("feasible", [1e300, INF]),
    ) == {"feasible": 1, "half": 2, "far": 3, "nan": 4}


def test_errors_up_to_the_floor_tie():
    errors = {"record": -1.0, "rounded": -1e-13, "zero": 0, "tiny": 1e-30, "off": 1e-7}
    cells = [cell(label, [error]) for label, error in errors.items()]
    assert list(places(*cells, error_floor_is_set=True).values()) == [1, 2, 2, 4, 5]
    assert list(places(*cells, error_floor=1e-40).values()) == [1, 2, 2, 4, 5]
    assert list(places(*cells, error_floor=1e-8).values()) == [1, 2, 2, 2, 5]


def test_no_win_is_awarded_under_the_success_tolerance_unless_a_floor_is_set():
    cells = [
        cell(label, scale * np.arange(1, 10), success_tolerance=1e-4)
        for label, scale in {"a": 1e-30, "b": 1e-5}.items()
    ]
    assert [s[1:7] for s in standings(study(*cells))] == [(1, 1.5, 0, 1, 0, 1)] * 2
    assert [s.wins for s in standings(study(*cells, error_floor_is_set=True))] == [1, 0]


def test_a_rival_with_only_some_problems_leaves_the_ranking_as_it_is():
    own = grid("ab", "pqr")
    *placed, rival = standings(study(*own, outside("x", np.full(12, 3e-6))))
    assert placed == standings(study(*own))
    assert (rival.algorithm, rival.place) == ("x", None)
    everywhere = [outside("x", [3e-6], problem=problem) for problem in "pqr"]
    assert places(*own, *everywhere) == {"a": 1, "x": 2, "b": 3}


def test_the_rounding_of_runs_from_outside_decides_nothing():
    ours = cell("a", [100.00000000000045] * 9)
    assert places(ours, outside("x", [100.0] * 9)) == {"a": 1, "x": 1}
    assert places(ours, outside("x", [99.9999] * 9)) == {"x": 1, "a": 2}


def test_the_floor_does_not_apply_to_f():
    cells = cell("a", [1], optimum=None), cell("b", [2], optimum=None)
    assert places(*cells, error_floor=5) == {"a": 1, "b": 2}


def test_only_problems_with_every_algorithm_are_ranked():
    cells = [cell("a", [2]), cell("b", [1]), *(cell("a", [0], problem=p) for p in "qr")]
    assert places(*cells) == {"b": 1, "a": 2}
    assert places(*cells[1:]) == {"b": None, "a": None}
    assert places() == {}


def test_twins_stay_out():
    twins = [cell(a, [f], problem="moved", twin_of="p") for a, f in {"a": 9, "b": 0}.items()]
    assert places(cell("a", [1]), cell("b", [2]), *twins) == {"a": 1, "b": 2}


def test_elsayeds_score_follows_equations_5_1_and_5_2_of_aguilar_justo():
    cells = [
        cell("a", [0, 8]),
        cell("b", [1, 3]),
        cell("c", [4, -50], violation=[0, 1]),
        cell("d", [0, 0], violation=1),
        *(cell(label, [7, 7], problem="level") for label in "abcd"),
    ]
    worst, quarter = (1 - 1 / 1.001) ** 2, (1 - 0.25 / 1.001) ** 2
    assert {s.algorithm: s.score for s in standings(study(*cells))} == pytest.approx(
        {"a": (1 + worst) / 2 + 1, "b": (quarter + 1) / 2 + 1, "c": (worst + 1) * 0.75, "d": 0.5},
        rel=1e-12,
    )


def test_equal_values_score_alike_whatever_the_run_count():
    cells = [cell(str(runs), [0.1] * runs) for runs in range(1, 12)]
    assert {standing.score for standing in standings(study(*cells))} == {1}


runs = st.lists(st.tuples(st.floats(), st.sampled_from([0, 0, 0, 1, INF])), min_size=1, max_size=6)


@given(st.lists(runs, min_size=6, max_size=6))
def test_standings_add_up_and_ignore_the_order_of_cells(outcomes):
    cells = [
        cell("abc"[i % 3], [f for f, _ in runs], violation=[v for _, v in runs], dim=1 + i // 3)
        for i, runs in enumerate(outcomes)
    ]
    found = standings(study(*cells))
    assert sum(s.mean_rank for s in found) == 6
    assert sum(s.wins - s.losses for s in found) == 0
    assert all(s.wins + s.ties + s.losses == 4 and 0 <= s.score <= 2 for s in found)
    assert sorted(found) == sorted(standings(study(*cells[::-1])))


def test_one_problem_has_no_friedman_test():
    ranking = rank(study(*grid("ab", "p")))
    assert (ranking.friedman, ranking.critical_difference) == (None, None)


@pytest.mark.slow
def test_standings_need_no_matplotlib():
    code = "import sys, evojax_opt.analysis.ranking, evojax_opt.analysis.audit; print(*sys.modules)"
    assert "matplotlib" not in python(code).split()
