"""Studies and tunings whose runs an executor makes. Dask's cluster is bound to loopback."""

import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.cli.main import main
from evojax_opt.studies.parcels import Parcel
from support import assert_same_runs

pytestmark = [pytest.mark.usefixtures("as_released"), pytest.mark.xdist_group(__name__)]

OWN = """
import jax, jax.numpy as jnp, numpy as np, evojax_opt as eo

CENTRE, NOISE = 0.0, np.random.default_rng(0)
traced = eo.Problem(lambda x: jnp.sum((x - CENTRE) ** 2), [-3] * 2, [3] * 2, name="traced")
plain = eo.Problem(lambda x: abs(float(x[0]) - CENTRE) + NOISE.normal(), [-3], [3], name="plain")

class Climber(eo.Algorithm):
    scale: float = 0.1
    size: int = 4
    def init(self, key, evaluator):
        return evaluator(evaluator.sample(key, self.size))
    def step(self, key, state, evaluator):
        return evaluator(evaluator.best + self.scale * jax.random.normal(key, state.x.shape))

@eo.External
def sampling(fun, lower, upper, max_evals, seed):
    while True:
        fun(np.random.uniform(lower, upper))
"""
STUDY = """
runs = 4
max_evals = 300
workers = 1
problems = [{name = "bbob/f15", dim = 3}, {name = ["mine:traced", "mine:plain"]}]
algorithms = [{name = "mine:Climber", size = 5}, {name = "mine:sampling"}]
"""


def assert_same_studies(first, second):
    assert first.notes == second.notes == ()
    for ours, theirs in zip(first.cells, second.cells, strict=True):
        assert_same_runs(ours.result, theirs.result)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with (
        distributed.LocalCluster(n_workers=2, silence_logs=50, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_dask_gives_the_bits_of_a_local_study_without_the_users_files(
    client, tmp_path, monkeypatch
):
    (tmp_path / "mine.py").write_text(OWN)
    (file := tmp_path / "study.toml").write_text(STUDY)
    monkeypatch.syspath_prepend(tmp_path)
    __import__("mine").CENTRE = 1.5
    arguments = ["--out", str(tmp_path / "out"), "--scheduler", client.scheduler.address]
    with monkeypatch.context() as patch:
        patch.setattr("evojax_opt.studies.worker.execute", _only_without_jobs)
        assert main(["study", str(file), "--no-report", *arguments]) == 0
    assert_same_studies(eo.load_study(tmp_path / "out"), eo.study(file))
    del sys.modules["mine"]


def _only_without_jobs(jobs, *_):
    from evojax_opt.execution.scheduler import Timing

    assert not jobs
    return Timing(0, 0)


@pytest.mark.slow
def test_a_worker_that_is_killed_in_a_run_changes_nothing(client, tmp_path):
    mark, home, calls = tmp_path / "killed", os.getpid(), []

    def fatal(x):
        calls.append(1)
        if len(calls) > 100 and os.getpid() != home and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x[0]) ** 2

    problems = [eo.Problem(fatal, [-1], [1])]
    problems.append({"name": "classic/rastrigin", "dim": 5})
    plan = {"problems": problems, "algorithms": "de", "runs": 4, "max_evals": 400, "workers": 1}
    found = eo.study(plan, executor=client.get_executor())
    assert mark.exists()
    assert_same_studies(found, eo.study(plan))


@pytest.mark.slow
def test_a_tuning_by_an_executor_is_the_local_one():
    arguments = "de", {"cr": (0, 1)}, {"name": "classic/rastrigin", "dim": 5}
    with ThreadPoolExecutor(2) as executor:
        found = eo.tune(*arguments, budget=40, max_evals=500, executor=executor)
    assert found.elites == eo.tune(*arguments, budget=40, max_evals=500).elites


def test_a_failure_in_a_worker_fails_its_cell_and_what_cannot_be_sent_stays():
    lock = threading.Lock()

    def guarded(x):
        with lock:
            return float(x[0])

    problems = [
        eo.Problem(guarded, [0], [1], name="guarded"),
        eo.Problem(lambda x: 1 / int(float(x[0]) > 0.01), [0], [1], name="fragile"),
    ]
    plan = {"problems": problems, "algorithms": "de", "runs": 2, "max_evals": 2000, "workers": 1}
    with ThreadPoolExecutor(2) as executor, pytest.warns(UserWarning, match=" on ") as warned:
        found = eo.study(plan, executor=executor)
    assert "guarded, D = 1 cannot be sent" in str(warned[0].message)
    assert "fragile, D = 1 failed: ZeroDivisionError" in found.notes[0]
    assert len(found.result("guarded", "de").f) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dim"),
    [("bbob/f21", 5), ("cec2006/g06", 2), ("classic/noisy-quartic", 5), ("sayed/f1", 100)],
)
def test_a_benchmark_survives_the_journey(name, dim):
    problem = suites.get(name, dim=dim)
    x = 0.3 * problem.lower + 0.7 * problem.upper
    copy = pickle.loads(pickle.dumps(Parcel.of(problem, with_modules=True))).open()
    jax.tree.map(np.testing.assert_equal, copy.evaluate(x), problem.evaluate(x))


def test_mistakes_are_explained(tmp_path, capsys):
    with pytest.raises(eo.InputError, match="get_executor"):
        eo.study({}, executor=4)
    pytest.importorskip("distributed")
    assert (
        main(["run", "--problem=classic/sphere", "--dim=2", "--scheduler=smoke://127.0.0.1"]) == 2
    )
    assert "cannot reach a Dask scheduler" in capsys.readouterr().err
