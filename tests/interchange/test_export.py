"""The rows, names and notes of an export, on cells with chosen outcomes."""

import dataclasses
import json
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evojax_opt.analysis.comparison import Reported
from evojax_opt.core.milestones import TARGETS, Marks
from evojax_opt.errors import InputError
from evojax_opt.execution.result import History
from evojax_opt.interchange.export import export_study
from evojax_opt.interchange.export_folder import distinct_names
from evojax_opt.interchange.export_runs import logged_runs
from synthetic import HOSTILE_LABELS, cell, study

# COCO's optimal values of f1, by instance.
OPTIMA = {1: 79.48, 2: 394.48, 3: -247.11}


def sphere(algorithm="de", instance=1, label="", **fields):
    return cell(
        algorithm,
        [OPTIMA[instance] + instance],
        problem=f"bbob/f1{label} instance={instance}",
        optimum=OPTIMA[instance],
        settings={"problem": {"name": "bbob/f1", "instance": instance}},
        **fields,
    )


def indexes(folder):
    return [json.loads(path.read_text("ascii")) for path in sorted(folder.rglob("*.json"))]


def rows(folder):
    (path,) = folder.rglob("*.dat")
    blocks = path.read_text().split("evaluations raw_y\n")[1:]
    return [[tuple(map(float, row.split())) for row in block.splitlines()] for block in blocks]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@given(seed=st.integers(0, 2**32 - 1), total=st.integers(1, 300), maximize=st.booleans())
def test_rows_are_never_early_and_are_exact_at_all_that_was_recorded(seed, total, maximize):
    random, sign = np.random.default_rng(seed), -1 if maximize else 1
    f = 7 + sign * 10 ** (random.uniform(1, 5, total) - np.linspace(0, 11, total))
    errors = np.where(random.random(total) < 0.3, np.inf, sign * (f - 7))
    errors[-1] = sign * (f[-1] - 7)
    least, best = np.minimum.accumulate(errors), errors.argmin()
    snapshots, checkpoints = np.sort(random.integers(1, total + 1, (2, 1, 6)))
    seen = least[snapshots - 1]
    # Until a point is feasible, a snapshot has an infeasible one, which may look perfect.
    values = np.where(np.isinf(seen), 7, f[[[errors[:n].argmin() for n in snapshots[0]]]])
    first = (errors <= TARGETS[:, None]).argmax(axis=1)[None]
    is_hit = least[-1] <= TARGETS
    made = cell("a", [f[best]], optimum=7.0, maximize=maximize, evals=total)
    result = dataclasses.replace(
        made.result,
        history=History(snapshots, values, 1.0 * np.isinf(seen), values, values),
        hits=Marks(np.where(is_hit, first + 1, -1), np.where(is_hit, errors[first], np.nan)),
        checkpoints=Marks(np.c_[checkpoints, 10**6], np.c_[least[checkpoints - 1], least[-1]]),
        evals_to_best=np.array([best + 1]),
    )
    (run,) = logged_runs(dataclasses.replace(made, result=result), 1)
    assert (run.evals[0], run.evals[-1], run.evals_to_best) == (1, total, best + 1)
    assert run.evals == sorted(set(run.evals))
    logged = np.array(run.values)[np.searchsorted(run.evals, np.arange(total) + 1, "right") - 1]
    assert (logged >= least).all()
    recorded = np.r_[snapshots[0] - 1, checkpoints[0] - 1, first[0][is_hit], best, total - 1]
    assert (logged[recorded] == least[recorded]).all()


@pytest.mark.parametrize(
    ("fields", "maximization", "expected"),
    [
        ({"optimum": 1.0}, False, [math.inf, 1002, 2.5, 2]),
        ({"optimum": 4.0, "maximize": True}, False, [math.inf, 1001, 1.5, 1]),
        ({"optimum": 4.0}, False, [math.inf, 999, -0.5, -1]),
        ({"optimum": None}, False, [math.inf, 1003, 3.5, 3]),
        ({"optimum": None, "maximize": True}, True, [-math.inf, -997, 2.5, 3]),
    ],
)
def test_values_are_errors_if_the_optimum_is_known(fields, maximization, expected, tmp_path):
    export = export_study(study(cell("a", [3.0], **fields)), "ioh", tmp_path)
    assert rows(tmp_path) == [list(zip([1, 10, 100, 1000], expected, strict=True))]
    (index,) = indexes(tmp_path)
    assert index["maximization"] is maximization
    assert index["scenarios"][0]["runs"][0]["best"]["y"] == expected[-1]
    assert ("no known optimum" in "".join(export.notes)) == (fields["optimum"] is None)


def test_runs_with_no_feasible_value_stay_and_reach_nothing(tmp_path):
    export = export_study(study(cell("a", [0, np.nan, 1], violation=[1, 0, 0])), "ioh", tmp_path)
    assert rows(tmp_path)[:2] == [[(1, math.inf), (1000, math.inf)]] * 2
    assert rows(tmp_path)[2][-1] == (1000, 1)
    assert "no feasible point" in export.notes[0]


def test_instances_are_joined(tmp_path):
    cells = [sphere(instance=instance, dim=dim) for dim in (3, 2) for instance in (3, 1, 2)]
    assert export_study(study(*cells), "ioh", tmp_path).notes == []
    (index,) = indexes(tmp_path)
    assert (index["suite"], index["function_id"], index["function_name"]) == ("bbob", 1, "Sphere")
    assert [scenario["dimension"] for scenario in index["scenarios"]] == [2, 3]
    runs = index["scenarios"][1]["runs"]
    assert [(run["instance"], round(run["best"]["y"])) for run in runs] == [(1, 1), (2, 2), (3, 3)]


def test_two_budgets_on_one_instance_are_not_pooled(tmp_path):
    cells = [
        sphere(instance=i, label=f" max_evals={n}", evals=n) for i in (1, 2) for n in (200, 900)
    ]
    export = export_study(study(*cells), "coco", tmp_path)
    assert list(export.folders) == ["de (max_evals=200)", "de (max_evals=900)"]
    index = (export.folders["de (max_evals=900)"] / "bbobexp_f1.info").read_text()
    assert re.findall(r"(\d+):(\d+)\|", index) == [("1", "900"), ("2", "900")]


def test_functions_get_distinct_numbers(tmp_path):
    others = [
        cell("de", [1], problem=name) for name in ("cec2017/f1", "cec2017/f5", "mine", "Mine")
    ]
    export_study(study(*others, sphere()), "ioh", tmp_path)
    found = {index["function_name"]: index["function_id"] for index in indexes(tmp_path)}
    assert found == {"Sphere": 1, "cec2017/f5": 5, "cec2017/f1": 101, "mine": 102, "Mine": 103}


def test_an_unknown_instance_is_not_taken_for_the_first(tmp_path):
    ready_made = dataclasses.replace(sphere(instance=2), settings={"problem": {"name": "bbob/f1"}})
    with pytest.raises(InputError, match=r"no runs to export.*instance is unknown"):
        export_study(study(ready_made), "coco", tmp_path)
    assert "instance is unknown" in export_study(study(ready_made), "ioh", tmp_path).notes[0]
    assert indexes(tmp_path)[0]["suite"] == "custom"


def test_what_is_left_out_or_coarse_is_noted(tmp_path):
    table = Reported(problem="p", dim=2, algorithm="jSO", source="s", runs=1, mean=0, deviation=0)
    cells = [
        sphere(coarse=True, dim=7),
        sphere("theirs", source="theirs.csv"),
        cell("de", [1], problem="p (moved)", twin_of="p"),
        cell("de", [1], problem="p"),
    ]
    export = export_study(
        study(*cells, reported=(table,), notes=("Unfinished.",)), "coco", tmp_path
    )
    patterns = [
        *("Unfinished", "outside.*'theirs', 'jSO'", r"audit: 'p \(moved\)'", "only BBOB.*: 'p'."),
        *("coarser", "only the dimensions"),
    ]
    for pattern, note in zip(patterns, export.notes, strict=True):
        assert re.search(pattern, note)
    assert [path.name for path in tmp_path.iterdir()] == ["de"]


@given(st.sets(st.text() | st.sampled_from(["a", "A", "a_2", "a.", "CON", "nul.txt", "x" * 300])))
def test_names_are_plain_and_distinct(labels):
    names = distinct_names(labels).values()
    assert len({name.lower() for name in names}) == len(labels)
    assert all(re.fullmatch(r"(?!(con|nul)$)[a-z0-9][\w-]{0,69}", n, re.I | re.A) for n in names)


def test_labels_stay_text(tmp_path):
    cells = [cell(label, [1], problem=label) for label in HOSTILE_LABELS]
    export_study(study(*cells), "ioh", tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    found = indexes(tmp_path)
    assert sorted(index["algorithm"]["name"] for index in found) == sorted(HOSTILE_LABELS)
    assert sorted(index["function_name"] for index in found) == sorted(HOSTILE_LABELS)
    assert not any("experiment_attributes" in index for index in found)


@pytest.mark.parametrize("name", ["de", "de/mine.txt", "de/bbobexp_f1.info", "de/data_f1"])
def test_nothing_is_written_beside_other_files(name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="nothing was written; give another --out"):
        export_study(study(sphere("cma"), sphere("de")), "coco", tmp_path)
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_an_export_can_be_repeated_completed_and_joined_by_another(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    export_study(study(sphere("de")), "coco", tmp_path)
    (tmp_path / "de/.DS_Store").write_text("hidden")
    before = contents(tmp_path)
    (tmp_path / "de/bbobexp_f1.info").unlink()
    export_study(study(sphere("de")), "coco", tmp_path)
    assert contents(tmp_path) == before
    export_study(study(sphere("cma")), "coco", tmp_path)
    assert contents(tmp_path).items() > before.items()
