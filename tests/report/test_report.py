import base64
import html
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

from evojax_opt import InputError, Status
from evojax_opt.analysis.overview import Overview
from evojax_opt.report import remarks
from evojax_opt.report.page import write_report
from evojax_opt.report.verdict import verdict
from synthetic import HOSTILE_LABELS, cell, grid, outside, reported, study

INF, NAN = np.inf, np.nan


def table(folder, name):
    return pd.read_csv(folder / "tables" / f"{name}.csv")


def files(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def figure_texts(page):
    images = re.findall(r"svg\+xml;base64,([^\"]+)", page.read_text("utf-8"))
    return [set(ElementTree.fromstring(base64.b64decode(image)).itertext()) for image in images]


def test_the_files_hold_the_numbers(tmp_path):
    timings = {"t0": 0.5, "t1": 1.0, "t2": 4.0}
    comparison = study(
        cell("slow", np.arange(5) / 3 + 10),
        cell("fast", np.arange(5) / 3, complexity=timings, evals_to_target=[50, -1, -1, -1, -1]),
        cell("fast", [7], problem="twin", twin_of="p", moved=True),
    )
    assert write_report(comparison, tmp_path) == tmp_path / "report.html"
    runs = pd.read_csv(tmp_path / "runs.csv")
    pd.testing.assert_frame_equal(runs, comparison.to_frame())
    expected = {
        "ranking": [1, "fast", 1, 1, 0, 0, 1, 1, 0.2],
        "medians": ["p", 2, "error", 2 / 3, 10 + 2 / 3],
        "ranks": ["p", 2, 1, 2],
        "wins": ["fast", NAN, "1 / 0 / 0"],
        "targets": ["p", 2, "fast", "error within 1e-08", 5, 1, 50, 4050, 1000],
        "pairs": ["p", 2, "slow", "fast", "second", 0, 2 / 252, 2 / 252],
        "summary": ["p", 2, "fast", "error", 5, 0, 1 / 3, 2 / 3, 1, 4 / 3, 2 / 3],
        "complexity": ["p", 2, "fast", 0.5, 1, 4, 6],
        "centre-bias": ["p", 2, "fast", 2 / 3, 7, 10.5],
    }
    for name, row in expected.items():
        found = table(tmp_path, name)
        assert list(found.iloc[0])[: len(row)] == pytest.approx(row, nan_ok=True), name
        assert "twin" not in found.to_numpy()
    assert r"1.07e+01 $-$ \\" in (tmp_path / "tables/medians.tex").read_text("utf-8")
    assert (tmp_path / "figures/convergence.pdf").read_bytes().startswith(b"%PDF")


AWKWARD = {
    "one run": ([cell("a", [0], evals=1)], "is the only algorithm"),
    "identical": ([cell(a, [3] * 9, dim=d) for a in "abc" for d in (1, 2)], "share the best"),
    "no common problem": ([cell("a", [1]), cell("b", [1], dim=3)], "no overall ranking"),
    "missing cell": ([cell("a", [1, 2]), cell("b", [1]), cell("b", [1], dim=3)], "leaves out"),
    "infeasible": ([cell(a, [1], violation=2, dim=d) for a in "ab" for d in (2, 3)], "4 of 4 runs"),
    "negative": ([cell("a", [-5, 1e-9, 1e3]), cell("b", [0, 0])], "beat the optimum"),
    "extremes": (
        [cell("a", [1e300, -1e300, INF, -INF], optimum=None), cell("b", [NAN], optimum=None)],
        "1 of 5 runs",
    ),
}


@pytest.mark.parametrize(("cells", "words"), AWKWARD.values(), ids=AWKWARD)
def test_awkward_studies_are_reported_and_explained(cells, words, tmp_path):
    page = write_report(study(*cells), tmp_path)
    text = re.sub(r'src="[^"]*"', "", page.read_text("utf-8"))
    assert words in text
    assert not re.search(r"\b(nan|inf|None)\b", text + str(figure_texts(page)))


def test_a_maximised_problem_shows_f_itself(tmp_path):
    write_report(study(cell("a", [1, 2, 6], maximize=True, optimum=None)), tmp_path)
    row = table(tmp_path, "summary").iloc[0]
    assert list(row[["Best", "Q1", "Median", "Q3", "Worst", "Mean"]]) == [6, 4, 2, 1.5, 1, 3]


def test_no_cells_is_a_clear_error(tmp_path):
    with pytest.raises(InputError, match="nothing to report"):
        write_report(study(), tmp_path)
    assert not files(tmp_path)


@pytest.mark.slow
def test_labels_stay_text(tmp_path):
    cells = grid([*HOSTILE_LABELS[:-1], "nul\0"], ["../$y$<i>"], dims=(2, 3))
    page = write_report(study(*cells, title="<b>", notes=("<b>",)), tmp_path / "out")
    text = page.read_text("utf-8")
    assert not re.search("<[bi]>", text)
    assert all(label in html.unescape(text) for label in HOSTILE_LABELS[:-1])
    assert any({*HOSTILE_LABELS[:-2], "../$y$<i>, D = 2"} <= texts for texts in figure_texts(page))
    assert all(re.fullmatch(r"out/(\w+/)?[a-z.-]+", name) for name in files(tmp_path))
    assert "'=1+1" in set(pd.read_csv(page.parent / "runs.csv").algorithm)
    assert "'=1+1" in table(page.parent, "wins").columns


def test_a_new_report_removes_only_its_own_stale_files(tmp_path):
    folder, fresh, small = tmp_path / "used", tmp_path / "fresh", study(cell("a", [1]))
    write_report(study(*grid("ab", "p", dims=(2, 3))), folder)
    theirs = dict.fromkeys(["study.json", "tables/mine.csv", "tables/wins.tex"], b"mine")
    for name, content in theirs.items():
        (folder / name).write_bytes(content)
    write_report(small, folder)
    # The user's own Matplotlib settings neither reach the report nor change.
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        write_report(small, fresh)
        assert matplotlib.rcParams["text.usetex"]
    assert files(folder) == files(fresh) | theirs


def cautions(*cells, **fields):
    return " ".join(remarks.cautions(Overview(study(*cells, **fields))))


def test_unequal_budgets_are_told_apart_from_early_stops():
    f, stops = np.arange(9), {"stops": {"max_evals": 1000}}
    full = cell("a", f, settings=stops)
    assert not cautions(full, cell("b", f, evals=300, status=Status.CONVERGED, settings=stops))
    longer = cell("b", f, evals=5000, status=Status.GENERATIONS)
    assert "different budgets on “p, D = 2”: from 1,000 to 5,000" in cautions(full, longer)
    impatient = {"stops": {"max_evals": 1000, "stagnation": 5}}
    assert "different stopping rules" in cautions(full, cell("b", f, settings=impatient))


def test_results_from_outside_are_held_to_the_budget_but_not_to_the_stopping_rules():
    ours = cell("a", range(9), settings={"stops": {"max_evals": 1000, "target": 0}})
    assert not cautions(ours, outside("x", range(9)), reported=(reported("y", 1, 1),))
    theirs = (reported("y", 1, 1, max_evals=300),)
    assert "from 300 to 1,000" in cautions(ours, reported=theirs)


def test_a_study_whose_reference_has_no_runs_yet_says_what_stands_in():
    assert "so the reference is “a”" in cautions(*grid("ab", "p"), reference="c")


def test_too_few_runs_for_any_win_is_said():
    assert "too few runs" in cautions(*grid("abc", "p", runs=4))
    assert not cautions(*grid("abc", "p", runs=5))


@pytest.mark.parametrize(
    ("algorithms", "problems", "words"),
    [
        ("ab", "p", "finds “a” significantly better"),
        ("abc", "p", "better than 2 of the 2 others"),
        ("ab", "pqr", "sign test finds no significant difference across the problems (p = 0.250)"),
        ("abc", "pqrstu", "(p = 0.002), and Nemenyi's test puts 1 of the 2 others behind"),
    ],
)
def test_the_verdict_claims_what_the_tests_show(algorithms, problems, words):
    assert words in " ".join(verdict(Overview(study(*grid(algorithms, problems)))))
