import errno
import json
import os
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.execution import placement, program
from evojax_opt.execution.program import Program
from evojax_opt.storage.store import Store
from evojax_opt.studies.cell_job import CellJob
from evojax_opt.studies.plan import plan_study
from evojax_opt.studies.runner import run_plan
from support import assert_same_runs, compilations

pytestmark = [pytest.mark.usefixtures("as_released"), pytest.mark.xdist_group(__name__)]

SPHERE = {"name": "classic/sphere", "dim": 3}
STUDY = {"runs": 4, "max_evals": 600, "problems": [SPHERE], "algorithms": ["de"]}


def run(folder, **changes):
    return run_plan(plan_study({**STUDY, **changes}), folder, progress=False)


def expected(runs=4, **options):
    problem = suites.get("classic/sphere", dim=3)
    return eo.solve(problem, eo.DE(**options), max_evals=600, runs=runs)


def only_result(comparison):
    [cell] = comparison.cells
    return cell.result


def stored_files(folder):
    return {path: path.read_bytes() for path in folder.glob("cells/*/*")}


@pytest.mark.slow
def test_a_cell_is_what_solve_returns_and_numbers_share_a_program(tmp_path):
    reference = expected(cr=0.3)
    with compilations() as compiled:
        run(tmp_path, algorithms={"name": "de", "cr": [0.1, 0.3], "f": [0.5, 0.6]})
    assert compiled == []
    found = eo.load_study(tmp_path)
    assert_same_runs(reference, found.result("classic/sphere", "de cr=0.3 f=0.5"))
    frame = found.to_frame()
    assert frame[frame.algorithm == "de cr=0.3 f=0.5"].f.tolist() == reference.f.tolist()
    assert found.cells[0].environments[0]["jax"] == jax.__version__


def test_only_what_is_new_is_computed(tmp_path):
    assert run(tmp_path).computed_runs == 4
    before = stored_files(tmp_path)
    assert run(tmp_path, algorithms={"name": "de", "label": "renamed"}).computed_runs == 0
    more = run(tmp_path, runs=6, algorithms=["de", {"name": "de", "f": 0.9}])
    assert more.computed_runs == 2 + 6
    assert_same_runs(expected(6), more.comparison.cells[0].result)
    assert before.items() <= stored_files(tmp_path).items()


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"max_evals": 601},
        {"target": 1e-3},
        {"algorithms": {"name": "de", "cr": 0.8}},
        {"problems": {**SPHERE, "shift": 1}},
    ],
    ids=str,
)
def test_changed_settings_neither_reuse_nor_overwrite(tmp_path, change):
    run(tmp_path)
    with pytest.warns(UserWarning, match="1 stored cell.*other settings"):
        assert run(tmp_path, **change).computed_runs == 4
    assert len(eo.load_study(tmp_path).cells) == 1
    assert_same_runs(expected(), eo.load_study(tmp_path, everything=True).cells[1].result)


@pytest.mark.slow
def test_edited_code_is_a_changed_setting(tmp_path):
    def with_code(centre, share):
        def repair(key, x, parent, lower, upper):
            return jnp.clip(x, share * lower, upper)

        problem = eo.Problem(lambda x: (x[0] - centre) ** 2, [-1], [1])
        return run(tmp_path, problems=problem, algorithms=eo.DE(repair=repair)).computed_runs

    assert [with_code(0.1, 0.9), with_code(0.1, 0.9)] == [4, 0]
    with pytest.warns(UserWarning, match="other settings or code"):
        assert [with_code(0.2, 0.9), with_code(0.1, 0.8)] == [4, 4]


def _broken(x):
    raise ZeroDivisionError("no luck")


def test_a_failing_cell_is_reported_and_the_rest_go_on(tmp_path):
    with pytest.warns(UserWarning, match=r"ZeroDivisionError: no luck \(test_store.py, line"):
        outcome = run(tmp_path, problems=[eo.Problem(_broken, [0], [1]), SPHERE])
    assert outcome.failures == 1
    assert_same_runs(expected(), only_result(outcome.comparison))
    assert "no luck" in eo.load_study(tmp_path).notes[0]


def test_a_run_too_large_for_memory_is_refused_before_any_work(tmp_path):
    problems = [SPHERE, {**SPHERE, "dim": 10**6}]
    with pytest.raises(eo.InputError, match="D = 1000000: one run needs"):
        run(tmp_path / "out", problems=problems, algorithms=eo.DE(pop_size=10**6))
    assert not (tmp_path / "out").exists()


def _flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("damage", [_flip_a_bit, lambda data: data[:-20], lambda data: b""])
@pytest.mark.parametrize("pattern", ["cells/*/runs-0000000.npz", "cells/*/cell.json", "study.json"])
def test_a_damaged_file_is_named_kept_and_mended(tmp_path, pattern, damage):
    run(tmp_path, runs=2)
    run(tmp_path)
    [path] = tmp_path.glob(pattern)
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.warns(UserWarning, match=f"{path.name} is damaged"):
        assert {2, 3} <= set(eo.load_study(tmp_path, everything=True).cells[0].runs)
    with pytest.warns(UserWarning, match=f"{path.name} is damaged; it is kept"):
        mended = run(tmp_path)
    assert mended.computed_runs == (2 if path.suffix == ".npz" else 0)
    assert_same_runs(expected(), only_result(mended.comparison))
    assert Path(f"{path}.damaged").read_bytes() == damaged


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    run(tmp_path, runs=2)
    before = stored_files(tmp_path)
    flushes = iter([os.fsync])

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: next(flushes, full)(descriptor))
        with pytest.raises(OSError, match=r"cannot write .*runs.*No space left"):
            run(tmp_path)
    assert stored_files(tmp_path) == before
    assert eo.load_study(tmp_path).notes == ("de on classic/sphere, D = 3 has 2 of its 4 runs.",)
    assert_same_runs(expected(), only_result(run(tmp_path).comparison))


def test_a_folder_in_use_or_not_ours_is_refused(tmp_path):
    with Store(tmp_path).team("another") as team:
        with team.joining():
            pass
        with pytest.raises(eo.InputError, match="another process"):
            run(tmp_path)
    (tmp_path / "study.json").write_text('{"mine": 1}')
    with pytest.raises(eo.InputError, match="not ours"):
        run(tmp_path)
    assert (tmp_path / "study.json").read_text() == '{"mine": 1}'


def test_a_newer_format_is_left_alone(tmp_path):
    run(tmp_path)
    index = tmp_path / "study.json"
    index.write_text(newer := json.dumps({**json.loads(index.read_text()), "version": 99}))
    for attempt in (run, eo.load_study):
        with pytest.raises(eo.InputError, match="version 99; upgrade"):
            attempt(tmp_path)
    assert index.read_text() == newer


def interrupt_first_slice(patch):
    advanced = CellJob.advanced

    def interrupted(job, runs, state, shares):
        advanced(job, runs, state, shares)
        if (shares < 1).any():
            raise KeyboardInterrupt

    patch.setattr(CellJob, "advanced", interrupted)


def runs_started_afresh(patch):
    started, advance = [], Program.advance

    def watched(program, leaves, seed, runs, state, *others):
        started.extend(runs if state is None else ())
        return advance(program, leaves, seed, runs, state, *others)

    patch.setattr(Program, "advance", watched)
    return started


@pytest.mark.parametrize("width", [1, 4])
@pytest.mark.slow
def test_an_interrupted_tile_goes_on_from_its_checkpoint(tmp_path, monkeypatch, width):
    monkeypatch.setattr(placement, "tile_width", lambda *_: width)
    settings = {"runs": 3, "algorithms": eo.DE(pop_size=10 + width)}
    with monkeypatch.context() as patch:
        interrupt_first_slice(patch)
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path, **settings)
    assert list(tmp_path.glob("cells/*/checkpoint-*"))
    started_afresh = runs_started_afresh(monkeypatch)
    resumed = only_result(run(tmp_path, **settings).comparison)
    assert len(started_afresh) < 3
    assert_same_runs(expected(3, pop_size=10 + width), resumed)
    assert not list(tmp_path.glob("cells/*/checkpoint-*"))


@pytest.mark.slow
def test_the_checkpoint_of_a_wider_tile_is_split(tmp_path, monkeypatch):
    settings = {"runs": 3, "algorithms": eo.DE(pop_size=17)}
    monkeypatch.setattr(placement, "tile_width", lambda *_: 4)
    with monkeypatch.context() as patch:
        interrupt_first_slice(patch)
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path, **settings)
    monkeypatch.setattr(placement, "tile_width", lambda *_: 2)
    monkeypatch.setattr(program, "_programs", type(program._programs)())
    started_afresh = runs_started_afresh(monkeypatch)
    resumed = only_result(run(tmp_path, **settings).comparison)
    assert started_afresh == []
    np.testing.assert_allclose(resumed.x, expected(3, pop_size=17).x, atol=1e-9)


def test_a_store_of_the_first_release_opens_and_keeps_its_runs(tmp_path):
    """The folder holds two finished runs and a checkpoint. It must never be regenerated."""
    folder = shutil.copytree(Path(__file__).parent / "version_1", tmp_path / "store")
    [cell] = eo.load_study(folder).cells
    np.testing.assert_allclose(cell.result.f, np.abs(cell.result.x).max(axis=1))
    assert cell.result.history.best.shape == (2, 101)
    with pytest.warns(UserWarning, match="stored cell"):
        outcome = run_plan(plan_study(folder / "study.toml"), folder, progress=False)
    fresh = outcome.comparison.cells[0].result
    np.testing.assert_allclose(cell.result.f, fresh.f[:2], rtol=1e-10)
    assert [len(each.result.f) for each in eo.load_study(folder, everything=True).cells] == [3, 2]
    # Its hits are read off snapshots: the same targets, never early, and at most one snapshot late.
    late = cell.result.hits.evals - fresh.hits.evals[:2]
    assert cell.coarse
    assert ((cell.result.hits.evals > 0) == (fresh.hits.evals[:2] > 0)).all()
    assert 0 == late.min() < late.max() <= np.diff(fresh.history.evals).max()


def _through_a_callback(offset):
    def objective(x):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(lambda x: x[0] + offset, shape, x, vmap_method="sequential")

    return eo.Problem(objective, [0], [1])


@pytest.mark.slow
def test_problems_that_differ_only_behind_a_callback_are_kept_apart(tmp_path):
    problems = {"name": _through_a_callback, "offset": [0, 100]}
    found = run(tmp_path, problems=problems, dtype="float32", max_evals=50, runs=1).comparison
    assert [int(cell.result.f[0]) for cell in found.cells] == [0, 100]
    found = run(tmp_path / "float64", problems=problems, max_evals=50, runs=1).comparison
    assert [int(cell.result.f[0]) for cell in found.cells] == [0, 100]


@pytest.mark.parametrize(
    ("dim", "algorithm", "message"),
    [
        (3, eo.GA(pop_size=4, replacement={"name": "generational", "elites": 4}), "elites must"),
        (10**6, eo.GA(pop_size=2, offspring=10**6), "one run needs"),
    ],
)
def test_a_mistake_that_only_a_generation_reveals_is_found_first(tmp_path, dim, algorithm, message):
    with pytest.raises(eo.InputError, match=message):
        run(tmp_path / "out", problems={**SPHERE, "dim": dim}, algorithms=algorithm)
    assert not (tmp_path / "out").exists()
