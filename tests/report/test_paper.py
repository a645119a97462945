"""What a paper takes from the report: the table of means, rivals from outside, and scores."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evojax_opt import InputError
from evojax_opt.analysis.overview import Overview
from evojax_opt.cli import report_command
from evojax_opt.cli.main import main
from evojax_opt.cli.output import print_comparison
from evojax_opt.core.milestones import Marks
from evojax_opt.plots.figures import build_figures
from evojax_opt.plots.sketch import to_svg
from evojax_opt.plots.style import house_style
from evojax_opt.report import remarks
from evojax_opt.report.latex_layout import to_latex
from evojax_opt.report.result_files import file_stems, result_files
from evojax_opt.report.tables import build_tables
from evojax_opt.report.verdict import verdict
from synthetic import HOSTILE_LABELS, cell, grid, outside, reported, study, with_result


def shown(comparison, name):
    table = build_tables(Overview(comparison), [])[name]
    return [
        [getattr(e, "text", e).replace("\N{MINUS SIGN}", "-") for e in row] for row in table.rows
    ]


def with_rivals():
    """Of the rivals, `whole` and `runs` have every problem, and `part` has one dimension."""
    places = [{"problem": problem, "dim": dim} for problem in "pq" for dim in (10, 30)]
    rivals = [reported("whole", 1.5e-7, 1e-8, median=1e-7, **place) for place in places]
    rivals += [reported("part", 3e-8, 1e-9, **place) for place in places[1::2]]
    runs = [outside("runs", np.arange(12) / 7, **place) for place in places]
    own = grid(["mine", "other"], "pq", dims=(10, 30))
    return study(*own, *runs, reported=tuple(rivals), protocol="cec2017")


def test_the_table_of_means():
    comparison = study(
        cell("a", [1, 2, 3, 4, 5]),
        cell("b", [11, 12, 13, 14, 15]),
        cell("a", [1e-9] * 5, problem="q"),
        cell("b", [0, 0, 0, 0, 0], problem="q", violation=[0, 0, 0, 0, 1]),
        reported=(reported("x", 0.25, 0.125),),
    )
    assert shown(comparison, "means") == [
        ["p", "3.00e+00 (1.58e+00)", "1.30e+01 (1.58e+00) -", "2.50e-01 (1.25e-01) +"],
        ["q", "0 (0)", "0 (0) [4/5] ≈", "\N{EN DASH}"],
        ["Total + / ≈ / -", "", "0 / 1 / 1", "1 / 0 / 0"],
    ]
    table = build_tables(Overview(comparison), [])["means"]
    assert [[entry.bold for entry in row[1:]] for row in table.rows[:2]] == [[0, 0, 1], [1, 0, 0]]
    for words in (
        "column's algorithm is significantly better than “a”",
        "Welch",
        "Holm",
        "† marks",
    ):
        assert words in table.caption


def test_the_verdict_counts_the_published_rivals():
    first, *rest = verdict(Overview(with_rivals()))
    assert first == "“whole†” has the best mean rank, 1.00, over 4 problems. “mine” is 2nd of 4."
    assert "On the 2 problems at D = 30 with results of “part†”, “part†” has the best" in rest[1]
    assert "loses more problems than it wins against “whole†” and “part†”" in rest[2]
    cautions = " ".join(remarks.cautions(Overview(with_rivals())))
    assert "no results of “part†”" in cautions
    assert "not the competition's full score" in cautions


def test_the_terminal_and_the_figure_start_with_the_verdicts_ranking(capsys):
    print_comparison(with_rivals())
    assert re.findall("ranking by (mean|median)", capsys.readouterr().out)[:2] == ["mean", "median"]
    [ranks] = [s for s in build_figures(Overview(with_rivals())) if s.name == "critical-difference"]
    assert ranks.panels[0].title.startswith("Ranks of means on 4 problems")


def test_one_algorithm_is_compared_with_a_published_one():
    found = verdict(Overview(study(*grid("a", "p"), reported=(reported("x", 1.5, 0.1),))))
    assert found == [
        "“a” has the best mean on p, D = 2.",
        "Against “x†”, “a” is significantly better on 1 of 1 problem and worse on 0.",
    ]


def test_a_published_rival_is_marked_once_and_has_no_runs_to_give(capsys):
    found = study(*grid("a", "p"), reported=(reported("x (published)", 1.5, 0.1),))
    print_comparison(found)
    assert re.search(r"^x \(published\) +2\.00$", capsys.readouterr().out, re.MULTILINE)
    with pytest.raises(InputError, match="has no runs; its mean and deviation are in `reported`"):
        found.result("p", "x (published)")


def test_results_from_outside_are_marked_and_show_no_unknown_count(tmp_path, capsys):
    page = with_rivals().report(tmp_path, reference="whole")
    tables = {path.stem: path.read_text("utf-8") for path in tmp_path.glob("tables/*.csv")}

    def having(label):
        return {name for name, text in tables.items() if label in text}

    means = {"means", "means-10d", "means-30d", "mean-ranks", "scores", "summary", "sources"}
    assert having("whole†") == means | {"ranking", "medians", "holm-means"}
    assert having("runs†") >= means | {"reference-tests", "wins", "pairs", "ranks"}
    assert "significantly better than “whole†”" in page.read_text("utf-8")
    print_comparison(with_rivals())
    printed = capsys.readouterr().out
    assert all(f"{label} (outside)" in printed for label in ("whole", "part", "runs"))
    assert not re.search(r"(?<![\w.])-1\b|(whole|part)[^†]", "".join(tables.values()))
    assert not re.search(r"\s-1\b", printed)
    runs = pd.read_csv(tmp_path / "runs.csv").query("algorithm == 'runs'")
    assert set(runs.source) == {"theirs.csv"}
    assert runs[["evals", "generations", "evals_to_target", "status"]].isna().all(axis=None)


def test_an_unknown_reference_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="did you mean 'mine'"):
        with_rivals().report(tmp_path, reference="mien")
    assert not list(tmp_path.iterdir())


def test_a_report_of_chosen_algorithms_is_that_of_a_study_without_the_others(tmp_path):
    cells, rivals = grid(["ablation", "mine", "other"], "pq"), (reported("x", 1, 1),)
    notes = ("ablation: it failed.", "Kept.")
    whole = study(
        *cells, reported=(*rivals, reported("y", 0, 0)), reference="ablation", notes=notes
    )
    whole.report(tmp_path / "chosen", algorithms=["mine", "other", "x†"])
    kept = [made for made in cells if made.algorithm != "ablation"]
    study(*kept, reported=rivals, notes=("Kept.",)).report(tmp_path / "alone")
    for name in ("report.html", "runs.csv"):
        assert (tmp_path / "chosen" / name).read_bytes() == (tmp_path / "alone" / name).read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithms": ["mien"]}, "unknown algorithm 'mien'; did you mean 'mine'"),
        ({"algorithms": "mine"}, "must be a list"),
        ({"algorithms": []}, "must be a list"),
        ({"algorithms": ["whole"]}, "needs one that has runs"),
        ({"algorithms": ["mine"], "reference": "other"}, "'other' is not among algorithms"),
    ],
)
def test_a_wrong_choice_of_algorithms_writes_nothing(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        with_rivals().report(tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_the_command_reports_chosen_algorithms(tmp_path, monkeypatch):
    monkeypatch.setattr(report_command, "load_study", lambda *_, **__: study(*grid("abc", "pq")))
    assert main(["report", str(tmp_path), "--algorithms", "c", "b"]) == 0
    assert list(pd.read_csv(tmp_path / "tables/ranking.csv").Algorithm) == ["b", "c"]
    assert (tmp_path / "figures/convergence-all.pdf").exists()


def test_a_significant_difference_shows_in_the_digits():
    runs = np.linspace(-1e-6, 1e-6, 9)
    found = study(cell("a", 229.28438 + runs), cell("b", 229.28441 + runs), cell("c", 5 + runs))
    means = [text.split()[0] for text in shown(found, "means")[0][1:]]
    assert means == ["2.2928438e+02", "2.2928441e+02", "5.00e+00"]


def test_only_a_whole_competition_has_its_full_score():
    cells = grid("ab", [f"cec2022/f{k}" for k in range(1, 13)], dims=(10, 20))

    def cautions(cells):
        return " ".join(remarks.cautions(Overview(study(*cells, protocol="cec2022"))))

    assert not cautions(cells)
    assert "all 12 functions, and only at D = 20." in cautions([c for c in cells if c.dim == 20])
    assert "11 of its 12 functions, at D = 10, 20." in cautions(cells[4:])


def entry(label, problem):
    errors = np.array([[5, 1e-9], [7, 1 / 3]])
    made = cell(label, errors[:, -1], problem=problem, dim=10, evals_to_target=[640, -1])
    return with_result(made, checkpoints=Marks(np.tile([100, 1000], (2, 1)), errors))


@pytest.mark.parametrize(
    ("protocol", "problem", "name", "matrix"),
    [
        ("cec2017", "cec2017/f5", "my-DE_5_10.txt", [[5, 7], [0, 1 / 3]]),
        ("cec2024", "cec2017/f5", "my-DE_4_10.txt", [[5, 7], [0, 1 / 3]]),
        ("cec2022", "cec2022/f5", "my-DE_5_10.txt", [[5, 7], [1e-8, 1 / 3], [640, 1000]]),
    ],
)
def test_the_files_to_hand_in(protocol, problem, name, matrix):
    comparison = study(entry("my DE", problem), entry("my DE", "../own"), protocol=protocol)
    ((path, text),) = result_files(Overview(comparison)).items()
    assert path == f"competition/{name}"
    np.testing.assert_allclose(np.loadtxt(text.splitlines()), matrix, rtol=1e-14)
    assert shown(comparison, "checkpoints")[:2] == [
        [problem, "10", "100", "6.00e+00"],
        [problem, "10", "1,000", "1.67e-01"],
    ]


def test_file_names_are_safe_and_distinct():
    labels = [*HOSTILE_LABELS, "DE", "de", "de-2", "差", "分", "..", "x" * 300, "x" * 301]
    stems = file_stems(labels).values()
    assert all(re.fullmatch("[A-Za-z0-9][A-Za-z0-9-]{0,70}", stem) for stem in stems)
    assert len({stem.lower() for stem in stems}) == len(labels)


def test_a_later_report_removes_the_files_of_an_algorithm_that_is_gone(tmp_path):
    for label in ("Old", "New"):
        study(entry(label, "cec2017/f1"), protocol="cec2017").report(tmp_path)
    assert [path.name for path in (tmp_path / "competition").iterdir()] == ["New_1_10.txt"]


values = st.lists(
    st.sampled_from([0, 1e-9, -3, 1.5, 1e300, np.inf, np.nan]), min_size=1, max_size=3
)
kinds = st.sampled_from(["absent", "own", "own", "runs", "timed runs", "statistics"])


@settings(max_examples=25)
@given(
    st.lists(st.tuples(kinds, values), min_size=12, max_size=12),
    st.sampled_from([None, "cec2017", "cec2022", "cec2024"]),
)
def test_any_mix_of_results_can_be_reported(entries, protocol):
    cells, rivals = [cell("a", [1, 2], dim=10)], []
    places = itertools.product("bcd", "pq", (10, 30))
    for (label, problem, dim), (kind, f) in zip(places, entries, strict=True):
        place = {"problem": problem, "dim": dim}
        if kind == "statistics":
            rivals.append(reported(label, f[0], abs(f[-1]), runs=len(f), **place))
        elif kind == "runs":
            cells.append(outside(label, f, **place))
        elif kind != "absent":
            own = {"algorithm": "ab"[label == "b"], "source": None}
            who = own if kind == "own" else {"algorithm": label, "source": "logs"}
            cells.append(cell(f=f, **who, **place))
    overview = Overview(study(*cells, reported=tuple(rivals), protocol=protocol))
    tables = build_tables(overview, []).values()
    texts = [*verdict(overview), *remarks.cautions(overview), *map(to_latex, tables)]
    with house_style():
        texts += [to_svg(p.sketch).decode() for s in build_figures(overview) for p in s.panels]
    assert not re.search(r"\b(nan|inf|None)\b", " ".join(texts))
    assert all(len(row) == len(table.columns) for table in tables for row in table.rows)
