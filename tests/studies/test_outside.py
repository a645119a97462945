"""Results from outside in a study, and in its store."""

import dataclasses

import jax
import numpy as np
import pytest

import evojax_opt as eo
from evojax_opt.interchange.export import export_study
from evojax_opt.report.formats import to_csv
from evojax_opt.studies.outside import Outside, load_outside, read_results, save_outside
from outside_support import cec2017, problem, read


@pytest.fixture
def outside(tmp_path):
    (tmp_path / "a.csv").write_text(
        "problem,dim,run,error\ncec2017/f30,30,4,1\ncec2017/f30,30,9,\ncec2017/f1,30,0,3\n"
    )
    (tmp_path / "b.info").write_text("funcId = 1, DIM = 2, algId = 'b'\nb.dat, 1:9|1, 1:7|2\n")
    (tmp_path / "b.dat").write_text("%\n1 0 5\n8 0 1\n%\n1 0 2\n")
    tables = [{"file": "a.csv"}, {"file": "b.info"}, {"published": "RDEx"}, {"file": "a.csv"}]
    return read_results(tables, tmp_path, [*cec2017(1, 30), problem("bbob/f1", 2)], [])


def test_what_is_saved_comes_back(tmp_path, outside):
    save_outside(tmp_path, outside)
    loaded = load_outside(tmp_path, pytest.fail)
    assert len(loaded.cells) == 5
    assert repr(loaded.reported) == repr(outside.reported)
    assert loaded.notes == outside.notes
    for before, after in zip(outside.cells, loaded.cells, strict=True):
        assert dataclasses.replace(after, result=before.result) == before
        jax.tree.map(np.testing.assert_array_equal, before.result, after.result)
        assert after.result.x.strides == (0, 0)


def test_absent_empty_and_damaged_archives(tmp_path, outside):
    assert load_outside(tmp_path, pytest.fail) == Outside()
    save_outside(tmp_path, outside)
    archive, damaged = tmp_path / "outside.npz", []
    archive.write_bytes(archive.read_bytes()[:-40])
    assert load_outside(tmp_path, damaged.append) == Outside()
    assert [error.path for error in damaged] == [archive]
    save_outside(tmp_path, Outside())
    assert archive.exists()


def test_labels_that_look_like_formulas_read_back(tmp_path):
    text = to_csv(["problem", "algorithm", "f"], [["=p", "-a, b", 1.5]])
    [cell] = read(tmp_path, text, [problem("=p")]).cells
    assert (cell.problem, cell.algorithm) == ("=p", "-a, b")


def test_a_studys_own_runs_read_back(tmp_path):
    plan = {"problems": "cec2006/g06", "algorithms": "de", "runs": 8, "max_evals": 400}
    eo.study(plan, out=tmp_path / "store")
    frame = eo.load_study(tmp_path / "store").to_frame()
    runs = tmp_path / "runs.csv"
    runs.write_text(to_csv(list(frame), frame.itertuples(index=False)), newline="")
    eo.study({**plan, "results": [{"file": str(runs)}]}, out=tmp_path / "store")
    runs.unlink()
    found = eo.load_study(tmp_path / "store")
    ours, theirs = found.cells
    assert (theirs.algorithm, theirs.source, theirs.runs) == ("de (outside)", "runs.csv", ours.runs)
    assert theirs.settings["stops"] == {"max_evals": 400}
    for name in ("f", "error", "violation", "feasible", "evals", "evals_to_target", "status"):
        np.testing.assert_array_equal(getattr(theirs.result, name), getattr(ours.result, name))
    assert found.notes == ()


def test_an_exported_best_value_is_that_of_its_point(tmp_path):
    """In float32, a snapshot of one run is feasible only by rounding."""
    plan = {"problems": "cec2006/g06", "algorithms": "de", "runs": 6, "max_evals": 4000}
    plan |= {"dtype": "float32"}
    export_study(eo.study(plan), "ioh", tmp_path / "logs")
    ours, theirs = eo.study({**plan, "results": [{"file": tmp_path / "logs"}]}).cells
    np.testing.assert_allclose(theirs.result.error, ours.result.error, atol=1e-3)


def test_what_a_study_exports_reads_back(tmp_path):
    problems = [{"name": "bbob/f1", "dim": 2, "instance": [1, 2]}, "cec2006/g06"]
    plan = {"problems": problems, "algorithms": "de", "runs": 8, "max_evals": 300}
    eo.study(plan, out=tmp_path / "store")
    for format in ("ioh", "coco"):
        export_study(eo.load_study(tmp_path / "store"), format, tmp_path / format)
    tables = [{"file": tmp_path / format, "label": format} for format in ("ioh", "coco")]
    with pytest.warns(UserWarning, match="count as failed"):
        eo.study({**plan, "results": tables}, out=tmp_path / "store")
    found = eo.load_study(tmp_path / "store")
    outside = [cell for cell in found.cells if cell.source]
    assert len(outside) == 5
    for cell in outside:
        ours = found.result(cell.problem, "de")
        np.testing.assert_array_equal(cell.result.hits.evals, ours.hits.evals)
        np.testing.assert_array_equal(cell.result.feasible, ours.feasible)
        np.testing.assert_array_equal(cell.result.error[ours.feasible], ours.error[ours.feasible])
