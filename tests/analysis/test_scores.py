import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evojax_opt.analysis.overview import Overview
from evojax_opt.core.milestones import Marks
from synthetic import cell, outside, reported, study, with_result


def board(protocol, *cells, **fields):
    comparison = study(*cells, protocol=protocol, error_floor=1e-8, **fields)
    return {score.algorithm: score for score in Overview(comparison).scoreboards[0].scores}


def points(protocol, *cells, **fields):
    return {label: score.score for label, score in board(protocol, *cells, **fields).items()}


def test_the_score_of_2017_by_hand():
    cells = [cell("a", [1, 3], dim=10), cell("a", [10, 10], dim=100), cell("a", [9], dim=7)]
    cells += [cell("a", [9], dim=10, problem="cec2017/f2")]
    rivals = (reported("x", 22.0, 1, dim=10), reported("x", 7.0, 1, dim=100))
    found = board("cec2017", *cells, reported=rivals)
    assert found["a"].parts == pytest.approx((0.2 + 4, 0.1 + 0.8))
    assert found["x†"].parts == pytest.approx((2.2 + 2.8, 0.2 + 0.4))
    assert [(s.algorithm, s.place, s.score) for s in found.values()] == [
        ("x†", 1, pytest.approx(50 * 4.2 / 5 + 50)),
        ("a", 2, pytest.approx(50 + 50 * 0.6 / 0.9)),
    ]


def test_the_score_of_2017_with_no_error_and_with_a_failed_run():
    runs = {"solved": [0, 1e-9], "also": [1e-12, 0], "off": [1, 1], "failed": [0, np.nan]}
    found = points("cec2017", *(cell(label, f, dim=30) for label, f in runs.items()))
    assert found == pytest.approx({"solved": 100, "also": 100, "off": 25, "failed": 18.75})


def test_the_u_score_of_the_2022_reports_example():
    cells = []
    for label, ranks in {"p": [12, 7, 5, 2], "q": [10, 9, 6, 3], "r": [11, 8, 4, 1]}.items():
        # The best six runs are solved, and their tiny errors run against their order.
        behind = 13 - np.array(ranks)
        f, evals = np.where(behind <= 6, [1e-9 / behind, 100 * behind], [behind, 0 * behind - 1])
        cells.append(cell(label, f, evals_to_target=evals.astype(int)))
    assert points("cec2022", *cells) == {"q": 18, "p": 16, "r": 14}


runs = st.lists(st.tuples(st.integers(0, 2), st.integers(1, 3)), min_size=1, max_size=5)


@given(st.lists(runs, min_size=2, max_size=4))
def test_a_u_score_counts_the_pairs_of_runs_won(entries):
    keys = [[(error, 0 if error else evals) for error, evals in entry] for entry in entries]
    cells = [
        cell(str(i), [e for e, _ in entry], evals_to_target=[t or -1 for _, t in entry])
        for i, entry in enumerate(keys)
    ]
    found = board("cec2022", *cells)
    for i, ours in enumerate(keys):
        theirs = [run for entry in keys[:i] + keys[i + 1 :] for run in entry]
        won = [(a < b) + (a == b) / 2 for a in ours for b in theirs]
        assert (found[str(i)].score, *found[str(i)].parts) == pytest.approx(
            (sum(won), np.mean(won))
        )


def test_more_runs_do_not_buy_a_place():
    found = board("cec2022", cell("few", [1]), cell("many", [2] * 9), cell("last", [3] * 9))
    assert [(s.algorithm, s.score) for s in found.values()] == [
        ("few", 18),
        ("many", 81),
        ("last", 0),
    ]


def test_runs_solved_at_unknown_times_get_no_u_score():
    cells = [cell("a", [1]), outside("unsolved", [2]), outside("untimed", [0])]
    assert points("cec2022", *cells, reported=(reported("x", 1, 1),)) == {"a": 1, "unsolved†": 0}


def test_in_2024_runs_race_to_the_median_error():
    def entry(label, errors):
        errors = np.array(errors, float)
        marks = Marks(np.tile([300, 600, 900], (2, 1)), errors)
        return with_result(cell(label, errors[:, -1]), checkpoints=marks)

    # The median is 3.5. The order is: fast, fast, deep, then 4, 5 and 6.
    cells = [
        entry("deep", [[9, 9, 1], [9, 9, 6]]),
        entry("fast", [[3, 3, 3], [9, 3.4, 2]]),
        entry("slow", [[4, 4, 4], [9, 9, 5]]),
    ]
    assert points("cec2024", *cells, outside("x", [7])) == {"fast": 8, "deep": 2, "slow": 2}


def test_without_checkpoints_the_race_is_read_off_the_history():
    cells = cell("late", [1, 9], evals=5000), cell("early", [2, 8], evals=1000)
    assert points("cec2024", *cells) == {"early": 3, "late": 1}
