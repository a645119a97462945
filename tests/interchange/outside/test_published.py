"""The built-in tables."""

import numpy as np
import pytest

from evojax_opt.errors import InputError
from evojax_opt.interchange.outside.published import ENTRANTS
from evojax_opt.studies.outside import read_results
from outside_support import cec2017, notes_with, problem
from support import ROOT, reference

NUMBERS = {"cec2017": [1, *range(3, 31)], "cec2022": list(range(1, 13))}


def published(names, problems, **keys):
    return read_results([{"published": names, **keys}], ROOT, problems, ["jso"])


@pytest.mark.parametrize("name", [name for name in ENTRANTS if name != "RDEx"])
def test_the_figures_are_those_of_the_submitted_runs(name):
    with np.load(reference("data/published/published_runs.npz")) as archive:
        tables = {key: archive[key] for key in archive if key.split("/")[1:-1] == [name]}
    assert tables
    for key, runs in tables.items():
        suite, dim = key.split("/")[0], int(key.split("/D")[-1])
        problems = [problem(f"{suite}/f{number}", dim) for number in NUMBERS[suite]]
        rows = published(name, problems).reported
        runs = np.where(runs <= 1e-8, 0, runs)
        expected = [runs.mean(1), runs.std(1, ddof=1), np.median(runs, 1), runs.min(1)]
        found = [(row.mean, row.deviation, row.median, row.best) for row in rows]
        np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-5, atol=1e-11)
        budget = {10: 200_000, 20: 1_000_000}[dim] if suite == "cec2022" else 10_000 * dim
        assert {(row.runs, row.max_evals) for row in rows} == {(runs.shape[1], budget)}


def test_names_labels_and_notes():
    problems = cec2017(2, 5, budgets=[300_000])
    outside = published(["JSO", "lsrtde", "jso", "rdex"], problems)
    assert [(row.algorithm, row.problem, row.mean) for row in outside.reported] == [
        ("jSO (published)", "cec2017/f5", pytest.approx(8.56, abs=0.005)),
        ("L-SRTDE (published)", "cec2017/f5", pytest.approx(2.31, abs=0.005)),
        ("RDEx (published)", "cec2017/f5", 2.59),
    ]
    assert outside.notes == ()
    assert notes_with(published("L-SRTDE", cec2017(30)), "F29 and F30 do not reproduce")
    assert notes_with(published("jSO", cec2017(5)), "300,000 evaluations against 1,000")
    assert published("jSO", problems, label="Brest").reported[0].algorithm == "Brest"


@pytest.mark.parametrize(
    "other",
    [
        problem("cec2017/f5 (generated) instance 1", label="cec2017/f5", instance=1),
        problem("cec2017/f5", shift=1),
        problem("cec2017/f5", 20),
        problem("cec2022/f5", label="cec2017/f5"),
    ],
)
def test_only_official_instances_match(other):
    with pytest.raises(InputError, match="none of the results of jSO"):
        published("jSO", [other])
