"""IOHprofiler's and COCO's folders."""

import contextlib
import json
import shutil

import jax
import numpy as np
import pytest

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.core.milestones import TARGETS
from evojax_opt.errors import InputError
from evojax_opt.interchange.outside import log_files
from evojax_opt.studies.outside import read_results
from outside_support import errors_of, notes_with, problem, real

OPTIMA = {1: 79.48, 2: 394.48}
BBOB = [
    problem("bbob/f1", 2, f, label=f"i{k}", budgets=[60], instance=k) for k, f in OPTIMA.items()
]


def read(folder, problems=BBOB, **keys):
    return read_results([{"file": "logs", **keys}], folder, problems, [])


@pytest.fixture
def ioh():
    return pytest.importorskip("ioh")


def log(ioh, folder, functions, name="logs", **options):
    """A search that closes in on the optimum of each function. Returns every value of each run."""
    logger = ioh.logger.Analyzer(root=str(folder), folder_name=name, algorithm_name="rs", **options)
    random, runs = np.random.default_rng(0), []
    for function in functions:
        function.attach_logger(logger)
        steps = random.normal(size=(60, 2)) * np.geomspace(5, 1e-5, 60)[:, None]
        runs.append([function(x) for x in np.nan_to_num(function.optimum.x) + steps])
        function.reset()
        function.detach_logger()
    logger.close()
    return np.array(runs)


def spheres(ioh, *instances):
    return [ioh.get_problem(1, instance, 2) for instance in instances]


@pytest.mark.parametrize("every_row", [False, True])
def test_the_real_logger_against_every_evaluation(ioh, tmp_path, every_row):
    options = (
        {"triggers": [ioh.logger.trigger.ALWAYS], "store_positions": True} if every_row else {}
    )
    values = log(ioh, tmp_path, spheres(ioh, 1, 2, 1, 3), **options)
    outside = read(tmp_path)
    assert len(outside.notes) == 1
    assert notes_with(outside, "instances that the study lacks are left out: 3")
    for cell, f, optimum in zip(
        outside.cells, (values[[0, 2]], values[[1]]), OPTIMA.values(), strict=True
    ):
        result, best = cell.result, np.minimum.accumulate(f, axis=1)
        reached = (f - optimum)[..., None] <= TARGETS
        first = np.where(reached.any(1), reached.argmax(1) + 1, -1)
        assert (first[:, -1] > 0).all()
        assert result.hits.evals.tolist() == first.tolist()
        assert result.evals_to_target.tolist() == first[:, -1].tolist()
        # The logger skips gains under 1e-10.
        close = {"atol": 2e-10, "rtol": 0}
        at_best = np.take_along_axis(f, result.evals_to_best[:, None] - 1, 1)[:, 0]
        np.testing.assert_allclose(result.f, at_best, atol=1e-12, rtol=0)
        at_hits = np.take_along_axis(f, first - 1, 1) - optimum
        np.testing.assert_allclose(result.hits.error, at_hits, **close)
        at_snapshots = np.take_along_axis(best, result.history.evals - 1, 1)
        np.testing.assert_allclose(result.history.best, at_snapshots, **close)
        np.testing.assert_allclose(result.f, best[:, -1], **close)
        assert (cell.algorithm, cell.source, cell.coarse) == ("rs", "logs", False)
        assert (result.evals == 60).all()


def test_instances_are_pooled_only_on_request(ioh, tmp_path):
    log(ioh, tmp_path, spheres(ioh, 3, 4))
    with pytest.raises(InputError, match='instances = "pool"'):
        read(tmp_path)
    outside = read(tmp_path, BBOB[:1], instances="pool")
    assert outside.cells[0].result.f == pytest.approx([79.48, 79.48])
    assert notes_with(outside, "are pooled")
    with pytest.raises(InputError, match="none of the results"):
        read(tmp_path, [problem("classic/sphere", 2, label="Sphere")])


def test_sparse_logs_are_marked_coarse(ioh, tmp_path):
    function = ioh.get_problem(1, 1, 2)
    # The logger does not keep its triggers alive.
    trigger = ioh.logger.trigger.Each(2)
    logger = ioh.logger.Analyzer([trigger], root=str(tmp_path), folder_name="logs")
    function.attach_logger(logger)
    for step in (3, 2, 4, 1):
        function(function.optimum.x + np.array([step, 0]))
    function.reset()
    logger.close()
    [cell] = read(tmp_path).cells
    assert cell.coarse
    assert cell.result.error == pytest.approx([1])


def sampled(ioh, folder, trigger, instances=(1,) * 5, closing=1e-4, properties=()):
    """Runs of 220 evaluations under a trigger. Returns their errors."""
    logger = ioh.logger.Analyzer([trigger], properties, root=str(folder), folder_name="logs")
    random, runs = np.random.default_rng(0), []
    for function in spheres(ioh, *instances):
        function.attach_logger(logger)
        steps = random.normal(size=(220, 2)) * np.geomspace(3, closing, 220)[:, None]
        runs.append(np.array(function(function.optimum.x + steps)) - function.optimum.y)
        function.reset()
        function.detach_logger()
    logger.close()
    return np.array(runs)


@pytest.mark.parametrize(("closing", "indexes"), [(1e-4, 1), (30, 0)])
@pytest.mark.parametrize("has_best", [False, True])
def test_runs_that_a_sparse_trigger_keeps_out_of_the_index(
    ioh, tmp_path, closing, indexes, has_best
):
    properties = [ioh.logger.property.RAWYBEST] * has_best
    errors = sampled(ioh, tmp_path, ioh.logger.trigger.Each(50), (1,) * 5, closing, properties)
    assert len(list(tmp_path.glob("logs/*.json"))) == indexes
    [cell] = read(tmp_path, [real("bbob/f1", dim=2)]).cells
    seen = np.minimum.accumulate(errors, axis=1) if has_best else errors.copy()
    # Only the first and the fourth are listed, and so have a row for their last evaluation.
    seen[[1, 2, 4] if indexes else slice(None), -1] = np.inf
    expected = seen[:, [49, 99, 149, 199, 219]].min(axis=1)
    np.testing.assert_allclose(np.sort(cell.result.error), np.sort(expected), atol=1e-9)
    assert cell.coarse


def test_unlisted_runs_of_several_instances_need_pooling(ioh, tmp_path):
    sampled(ioh, tmp_path, ioh.logger.trigger.Each(50), (1, 2, 3, 4, 5))
    with pytest.raises(InputError, match="missed every improvement of 3 runs"):
        read(tmp_path)
    assert len(read(tmp_path, [real("bbob/f1", dim=2)], instances="pool").cells[0].runs) == 5


@pytest.mark.parametrize("cut", [0, 4, 16])
@pytest.mark.parametrize("dim", [2, 3])
def test_an_unfinished_ioh_run_is_left_out(ioh, tmp_path, dim, cut):
    logger = ioh.logger.Analyzer(root=str(tmp_path), folder_name="live")
    functions = [*spheres(ioh, 1, 1), ioh.get_problem(1, 1, dim)]
    for distance, function in enumerate(functions, 1):
        function.attach_logger(logger)
        for step in (4, distance):
            function(function.optimum.x + step * np.eye(function.meta_data.n_variables)[0])
        if distance < 3:
            function.reset()
            function.detach_logger()
    shutil.copytree(tmp_path / "live", tmp_path / "logs")
    logger.close()
    [data] = tmp_path.glob(f"logs/*/*DIM{dim}.dat")
    data.write_text(data.read_text()[: -cut or None])
    outside = read(tmp_path, [p._replace(dim=each) for p in BBOB for each in (2, 3)])
    assert [cell.result.error for cell in outside.cells] == [pytest.approx([1, 4])]
    assert notes_with(outside, "never ended")


@pytest.mark.parametrize(("instance", "keys"), [(1, {}), (3, {"instances": "pool"})])
@pytest.mark.parametrize("number", [1, 8, 21])
def test_a_point_tells_sbox_from_bbob(ioh, tmp_path, number, instance, keys):
    kinds = ioh.ProblemClass.BBOB, ioh.ProblemClass.SBOX
    functions = [ioh.get_problem(number, instance, 2, kind) for kind in kinds]
    study = [real(f"bbob/f{number}", dim=2)]
    log(ioh, tmp_path / "same", functions[:1])
    assert read(tmp_path / "same", study, **keys).cells
    log(ioh, tmp_path, functions)
    with pytest.raises(InputError, match=r"run 2: it logs error = .* different problems"):
        read(tmp_path, study, **keys)


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        (lambda x: 7 - x[0] ** 2, {}, None),
        (lambda x: 7 - float(x[0]) ** 2, {}, None),
        (lambda x, key: 7.5 - x[0] ** 2 + jax.random.normal(key), {"noisy": True}, None),
        (lambda x, key: 70 - x[0] ** 2 + jax.random.normal(key), {"noisy": True}, "different"),
        (lambda x: 7 - (x[0] - 0.1) ** 2, {}, "different problems"),
        (lambda x: 7 - x[0] ** 2, {"inequalities": lambda x: 1 - x[0]}, "breaks the constraints"),
    ],
)
def test_a_point_is_checked_against_ones_own_function(ioh, tmp_path, objective, options, message):
    kind = ioh.OptimizationType.MAX
    hill = ioh.wrap_problem(lambda x: 7 - x[0] ** 2, "hill", dimension=2, optimization_type=kind)
    log(ioh, tmp_path, [hill])
    given = eo.Problem(objective, [-5, -5], [5, 5], maximize=True, **options)
    with pytest.raises(InputError, match=message) if message else contextlib.nullcontext():
        read(tmp_path, [problem("hill", 2, None, maximize=True)._replace(given=given)])


@pytest.mark.parametrize("spread", [5.5, 7])
def test_the_penalty_that_ioh_does_not_log_is_counted(ioh, tmp_path, spread):
    function = ioh.get_problem(16, 1, 10)
    logger = ioh.logger.Analyzer(
        [ioh.logger.trigger.ALWAYS], root=str(tmp_path), folder_name="logs"
    )
    function.attach_logger(logger)
    best = []
    for points in np.random.default_rng(0).uniform(-spread, spread, (8, 30, 10)):
        best.append(min(function(points)))
        function.reset()
    logger.close()
    assert read(tmp_path, [real("bbob/f16", dim=10)]).cells[0].result.f == pytest.approx(best)


def test_two_folders_are_pooled_only_under_a_label(ioh, tmp_path):
    for name in "ab":
        log(ioh, tmp_path / "logs", spheres(ioh, 1), name)
    with pytest.raises(InputError, match="both have runs of 'rs'"):
        read(tmp_path)
    assert read(tmp_path, label="both").cells[0].runs == (0, 1)


def test_a_maximised_function_of_ones_own(ioh, tmp_path):
    kind = ioh.OptimizationType.MAX
    hill = ioh.wrap_problem(lambda x: 7 - x[0] ** 2, "hill", dimension=2, optimization_type=kind)
    values = log(ioh, tmp_path, [hill])
    result = read(tmp_path, [problem("hill", 2, None, maximize=True)]).cells[0].result
    assert result.f == pytest.approx([values.max()])
    assert result.hits is None
    known = [problem("hill", 2, 7.0, maximize=True)]
    hits = read(tmp_path, known, values="f").cells[0].result.hits
    assert hits.evals[0, 25] == np.argmax(7 - values[0] <= 1e-3) + 1
    with pytest.raises(InputError, match="errors or f"):
        read(tmp_path, known)
    with pytest.raises(InputError, match="was maximised"):
        read(tmp_path, [problem("hill", 2, None)])


def test_functions_of_cec2022_that_differ_in_ioh_are_left_out(ioh, tmp_path):
    functions = [ioh.get_problem(k, 1, 2, ioh.ProblemClass.CEC2022) for k in (1001, 1003)]
    log(ioh, tmp_path, functions)
    outside = read(tmp_path, [problem("cec2022/f1", 2, 300.0), problem("cec2022/f3", 2, 600.0)])
    assert [cell.problem for cell in outside.cells] == ["cec2022/f1"]
    assert notes_with(outside, "not the official ones in ioh: 3")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record: record.pop("algorithm"), "algorithm is None"),
        (lambda record: record["scenarios"][0]["runs"].pop(0), "lists 1 runs, but .* has 2"),
        (lambda record: record["scenarios"][0]["runs"][0]["best"].update(y=9), "as its best"),
        (lambda record: record["scenarios"][0].update(path="../x.dat"), "out of the folder"),
    ],
)
def test_damaged_ioh_indexes(ioh, tmp_path, change, message):
    log(ioh, tmp_path, spheres(ioh, 1, 2))
    [index] = tmp_path.glob("logs/*.json")
    record = json.loads(index.read_text())
    change(record)
    index.write_text(json.dumps(record))
    with pytest.raises(InputError, match=message):
        read(tmp_path)


HEADS = {
    "old": "funcId = 1, DIM = 2, Precision = 1.000e-08, algId = 'ES (1,4)'",
    "new": "suite = 'bbob', funcId = 1, DIM = 2, Precision = 1.000e-08, algId = 'ES (1,4)', "
    "coco_version = '2.8.2', logger = 'bbob', data_format = 'bbob-new2'",
}
AT_TARGETS = {1: [(1, 150), (7, 0.5), (40, 5e-9)], 2: [(1, 20), (9, 2)]}
AT_BUDGETS = {1: [(1, 150), (10, 0.45), (40, 5e-9)], 2: [(1, 20), (60, 1.9)]}


def write_coco(folder, form="new", runs="1:40|5.0e-09, 2:60|1.9e+00"):
    data = folder / "logs" / "batch" / "data_f1"
    data.mkdir(parents=True)
    for suffix, logged in {"dat": AT_TARGETS, "tdat": AT_BUDGETS}.items():
        lines = []
        for instance, rows in logged.items():
            optimum = OPTIMA[instance]
            lines.append(f"% evaluations | ... - Fopt ({optimum:.12e}) | x1 | x2...")
            for evals, error in rows:
                second = 0 if form == "new" else f"{error + 1:+.9e}"
                lines.append(f"{evals} {second} {error:+.9e} {optimum + error:+.9e} +1.0e+00")
        (data / f"exp_f1_DIM2.{suffix}").write_text("\n".join(lines) + "\n", newline="\r\n")
    slash = "/" if form == "new" else "\\"
    index = data.parent / "exp_f1.info"
    index.write_text(f"{HEADS[form]}\n% a comment\ndata_f1{slash}exp_f1_DIM2.dat, {runs}")
    return index


@pytest.mark.parametrize("form", HEADS)
def test_coco_folders(tmp_path, form):
    write_coco(tmp_path, form)
    outside = read(tmp_path, max_evals=60)
    assert errors_of(outside) == {("i1", "ES (1,4)"): [5e-9], ("i2", "ES (1,4)"): [1.9]}
    solved, unsolved = (cell.result for cell in outside.cells)
    assert solved.hits.evals[0].tolist() == [7] * 12 + [40] * 39
    assert unsolved.hits.evals[0].tolist() == [1] * 4 + [9] * 5 + [-1] * 42
    assert np.isnan(unsolved.hits.error[0, 9:]).all()
    assert (solved.evals_to_target, unsolved.evals_to_target) == ([40], [-1])
    assert unsolved.history.best[0, [0, 50, -1]] == pytest.approx([414.48, 396.48, 396.38])
    assert [each.to_frame().status[0] for each in (solved, unsolved)] == ["target", "max_evals"]
    assert outside.notes == ()


@pytest.mark.parametrize("number", [2, 7, 23])
def test_a_coco_point_is_checked_to_its_five_digits(tmp_path, number):
    given, study = suites.get(f"bbob/f{number}", dim=2), [real(f"bbob/f{number}", dim=2)]
    index = write_coco(tmp_path, runs="1:1|0")
    index.write_text(index.read_text().replace("funcId = 1", f"funcId = {number}"))
    next(tmp_path.rglob("*.tdat")).unlink()
    x = np.array([1.23454999, -3.21005001])
    f = float(given.evaluate(x).f)
    row = f"%\n1 0 {f - given.optimum:+.9e} {f:+.9e} {f:+.9e} {{:+.4e}} {{:+.4e}}\n"
    next(tmp_path.rglob("*.dat")).write_text(row.format(*x))
    assert read(tmp_path, study).cells[0].result.f == pytest.approx([f])
    next(tmp_path.rglob("*.dat")).write_text(row.format(*-x))
    with pytest.raises(InputError, match="different problems"):
        read(tmp_path, study)


def test_a_solved_run_says_nothing_against_the_budget(tmp_path):
    write_coco(tmp_path)
    assert read(tmp_path).notes == ()
    assert notes_with(read(tmp_path, [BBOB[0]._replace(budgets={30})]), "40 evaluations against 30")


def test_an_unfinished_coco_run_is_left_out(tmp_path):
    write_coco(tmp_path, runs="1:40|5.0e-09, 2")
    outside = read(tmp_path)
    assert len(outside.cells) == 1
    assert notes_with(outside, "never ended")


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("info", "data_f1/", "../../", "out of the folder"),
        ("info", "data_f1/", "C:\\data\\", "out of the folder"),
        ("info", "data_f1/", "absent/", "cannot find the file"),
        ("info", "'bbob', f", "'bbob-largescale', f", "none of the results"),
        ("info", "funcId", "function", "one objective"),
        ("info", ", 2:60|1.9e+00", "", "lists 1 runs"),
        ("info", "2:60", "2;60", "line 3: .* is not part of a COCO index"),
        ("dat", "7.948", "7.949", "its optimum is 79.49"),
        ("dat", "\n7 0", "\n70 0", "go backwards"),
        ("dat", "\n7 0", "\n7 0\n", "run 1: a row is damaged"),
    ],
)
def test_damaged_coco_folders(tmp_path, suffix, old, new, message):
    write_coco(tmp_path)
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_a_link_may_not_lead_out_of_the_folder(tmp_path):
    data = write_coco(tmp_path).parent / "data_f1"
    data.symlink_to(data.rename(tmp_path / "elsewhere"))
    with pytest.raises(InputError, match="out of the folder"):
        read(tmp_path)


def test_empty_and_oversized_folders(tmp_path, monkeypatch):
    (tmp_path / "logs").mkdir()
    with pytest.raises(InputError, match="lists no runs"):
        read(tmp_path)
    write_coco(tmp_path)
    for limit in ("TOTAL_LIMIT_MIB", "MOST_FILES"):
        with monkeypatch.context() as patch:
            patch.setattr(log_files, limit, 0)
            with pytest.raises(InputError, match="the limit of 0"):
                read(tmp_path)
