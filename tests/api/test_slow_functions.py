"""Executors, failures that are skipped, and checkpoints."""

import importlib
import math
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import loky
import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import evojax_opt as eo

pytestmark = pytest.mark.xdist_group("minimize")
BOX = [(-5, 5)] * 2


def bowl(x):
    return float(np.sum((x - 1) ** 2))


class InRounds(Executor):
    """Eight workers on a clock of its own, on which each evaluation takes one round."""

    _max_workers = 8

    def __init__(self):
        self.queue, self.rounds = [], 0

    def submit(self, function, x):
        task, wait = Future(), Future.result

        def result():
            while not task.done():
                self.rounds, running, self.queue = self.rounds + 1, self.queue[:8], self.queue[8:]
                for other, point in running:
                    other.set_result(function(point))
            return wait(task)

        task.result = result
        self.queue.append((task, x))
        return task


@pytest.mark.parametrize("method", ["auto", "de", "cmaes", "nelder-mead"])
def test_eight_workers_are_kept_busy(method):
    found = eo.minimize(rosen, BOX, method=method, max_evals=150, workers=(pool := InRounds()))
    # One more round goes to the first call, at home.
    assert found.nfev == 150
    assert 150 / 8 / (1 + pool.rounds) >= 0.85


def test_a_seed_and_a_count_of_workers_give_one_result():
    def run(seed):
        delays = np.random.default_rng(seed)
        with ThreadPoolExecutor(8) as pool:
            found = eo.minimize(
                lambda x: time.sleep(delays.uniform(0, 0.004)) or rosen(x),
                BOX,
                max_evals=150,
                workers=pool,
            )
        return found.x.tolist(), found.nfev

    rounds = eo.minimize(rosen, BOX, max_evals=150, workers=InRounds())
    assert run(0) == run(1) == (rounds.x.tolist(), 150)


@pytest.mark.slow
def test_fillers_do_not_cut_the_first_descent_short():
    assert eo.minimize(rosen, BOX, x0=[-1.2, 1], max_evals=700, workers=InRounds()).fun < 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_fillers_do_not_count_as_waiting_for_tol(seed):
    assert eo.minimize(rosen, BOX, tol=1e-4, seed=seed, workers=InRounds()).fun < 1e-6


@pytest.mark.parametrize("budget", [100, 200, 500])
def test_with_workers_too_an_unbounded_problem_is_no_success(budget):
    options = {"x0": [1, 1], "max_evals": budget, "workers": InRounds()}
    assert eo.minimize(lambda x: x[0] + x[1] ** 2, **options).status == 3


@pytest.mark.slow
def test_workers_meet_an_equality_exactly():
    plane = {"type": "eq", "fun": lambda x: x.sum() - 1}
    found = eo.minimize(bowl, BOX, plane, max_evals=1500, workers=InRounds())
    assert (found.nfev, found.success, found.maxcv < 1e-8) == (1500, True, True)
    assert found.fun == pytest.approx(0.5, abs=1e-6)


@pytest.mark.slow
def test_workers_that_lack_the_modules_data_are_refused(tmp_path, monkeypatch):
    text = "CENTRE = 0.0\ndef misfit(x): return float(((x - CENTRE) ** 2).sum())"
    (tmp_path / "late_data.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    model = importlib.import_module("late_data")
    model.CENTRE = np.array([3.0, -2.0])
    with pytest.raises(eo.InputError, match="in this process but"):
        eo.minimize(model.misfit, BOX, method="de", max_evals=200, workers=2)


@pytest.mark.slow
def test_an_exception_that_cannot_be_pickled_reaches_the_caller():
    class SolverError(Exception):
        def __init__(self, code, text):
            super().__init__(f"{code}: {text}")
            self.lock = threading.Lock()

    def simulate(x):
        if x[0] > 4:
            raise SolverError(3, "no mesh")
        return x @ x

    with pytest.raises(SolverError, match="3: no mesh") as caught:
        eo.minimize(simulate, BOX, x0=[0, 1], method="de", max_evals=500, workers=2)
    assert caught.value.partial_result.fun <= 1


@pytest.mark.parametrize("way", ["serial", "threads", "map", "vectorized"])
def test_exceptions_are_skipped_and_counted(way):
    failed = []

    def fragile(x):
        if np.all(x[0] > 2):
            failed.append(x.size // 2)
            raise TimeoutError("no licence")
        return ((x - 1) ** 2).sum(axis=0)

    with ThreadPoolExecutor(2) as pool:
        options = {"threads": {"workers": pool}, "map": {"workers": map}}.get(way, {})
        options |= {"x0": [4, 4], "on_error": "skip", "vectorized": way == "vectorized"}
        found = eo.minimize(fragile, BOX, method="de", max_evals=1500, **options)
    assert (found.success, found.nfev, found.fun < 1e-3) == (True, 1500, True)
    assert f"{sum(failed)} evaluation" in found.message
    assert "failed, the first with TimeoutError: no licence" in found.message


def test_a_function_that_always_raises_is_not_skipped_for_ever():
    with pytest.raises(ZeroDivisionError):
        eo.minimize(lambda x: 1 / 0, BOX, on_error="skip")


@pytest.mark.slow
@pytest.mark.parametrize("is_the_users", [False, True])
def test_a_dead_worker_fails_only_its_own_point(is_the_users):
    options = {"x0": [0, 0], "method": "de", "max_evals": 100, "on_error": "skip"}
    points = []
    calm = eo.minimize(lambda x: points.append(x) or bowl(x), BOX, **options)
    fatal = points[20]

    def crashing(x):
        return os._exit(1) if (x == fatal).all() else float(np.sum((x - 1) ** 2))

    if is_the_users:
        with loky.ProcessPoolExecutor(2) as pool, pytest.warns(match="new processes go on"):
            found = eo.minimize(crashing, BOX, workers=pool, **options)
    else:
        found = eo.minimize(crashing, BOX, workers=2, **options)
    assert "1 evaluation failed" in found.message
    assert (found.nfev, found.fun) == (100, calm.fun)


class Counted:
    def __init__(self, function, stop_after=None):
        self.function, self.calls, self.stop_after = function, 0, stop_after

    def __call__(self, x):
        if self.calls == self.stop_after:
            raise KeyboardInterrupt
        self.calls += 1
        return self.function(x)


PLANE = {"type": "eq", "fun": lambda x: x.sum() - 1}
CASES = {
    "auto": {},
    "equality": {"constraints": PLANE},
    "integers": {"integrality": [1, 0], "method": "de"},
    "jac": {"jac": rosen_der},
    "workers": {"workers": InRounds},
}


@pytest.mark.parametrize("case", CASES)
def test_a_search_goes_on_from_its_checkpoint_and_ends_as_an_unbroken_one(case, tmp_path):
    def search(function, **more):
        options = CASES[case] | ({"workers": InRounds()} if case == "workers" else {})
        return eo.minimize(function, BOX, max_evals=300, **options, **more)

    path, unbroken = tmp_path / "fit.npz", search(rosen)
    with pytest.raises(KeyboardInterrupt):
        search(Counted(rosen, 70), checkpoint=path)
    assert len(eo.load_checkpoint(path)) == 70
    for calls in (unbroken.nfev - 70 + 1, 1):
        found = search(counted := Counted(rosen), checkpoint=path)
        assert repr(found) == repr(unbroken)
        assert (found.x.tolist(), counted.calls) == (unbroken.x.tolist(), calls)
    frame = eo.load_checkpoint(path)
    np.testing.assert_array_equal(frame.fun, [rosen(x) for x in frame[["x0", "x1"]].to_numpy()])
    assert not list(tmp_path.glob("*.journal"))


KILLED = """
import os, sys, evojax_opt as eo
from scipy.optimize import rosen
calls = []
def cost(x):
    calls.append(x)
    return os._exit(9) if len(calls) == 91 else rosen(x)
eo.minimize(cost, [(-5, 5)] * 2, method="de", max_evals=200, checkpoint=sys.argv[1])
"""


@pytest.mark.slow
def test_a_kill_loses_only_the_point_that_was_running(tmp_path):
    path = tmp_path / "fit.npz"
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == 9
    with (tmp_path / "fit.npz.journal").open("ab") as journal:
        journal.write(b'{"place": 90, "num')
    assert len(eo.load_checkpoint(path)) == 90
    found = eo.minimize(counted := Counted(rosen), BOX, method="de", max_evals=200, checkpoint=path)
    assert (found.nfev, counted.calls, len(eo.load_checkpoint(path))) == (200, 111, 200)
    assert found.fun == pytest.approx(eo.minimize(rosen, BOX, method="de", max_evals=200).fun)


def test_other_arguments_keep_and_count_what_was_paid_for(tmp_path):
    path = tmp_path / "fit.npz"
    first = eo.minimize(rosen, BOX, method="de", max_evals=200, checkpoint=path)
    for calls in (101, 1):
        found = eo.minimize(counted := Counted(rosen), BOX, max_evals=300, checkpoint=path)
        assert (found.nfev, counted.calls, found.fun < first.fun) == (300, calls, True)
    assert eo.minimize(rosen, BOX, max_evals=50, checkpoint=path).fun == found.fun


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"fun": bowl}, "its functions gave"),
        ({"bounds": [(-5, 6)] * 2}, "other variables or bounds"),
        ({"constraints": PLANE}, "0 constraint function"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused_and_kept(change, cause, tmp_path):
    call = {"fun": rosen, "bounds": BOX, "max_evals": 60, "checkpoint": tmp_path / "fit.npz"}
    eo.minimize(**call, method="de")
    before = call["checkpoint"].read_bytes()
    with pytest.raises(eo.InputError, match=cause):
        eo.minimize(**call | change, method="de")
    assert call["checkpoint"].read_bytes() == before


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    np.savez(path := tmp_path / "data.npz", precious=[1, 2])
    with pytest.raises(eo.InputError, match="no checkpoint"):
        eo.minimize(pytest.fail, BOX, checkpoint=path)
    with np.load(path) as archive:
        assert archive["precious"].tolist() == [1, 2]


def test_the_frame_has_named_variables_and_errors(tmp_path):
    def cost(p):
        return p["rate"] / (p["kind"] == "b")

    variables = {"rate": eo.Real(1e-3, 1, log=True), "kind": eo.Choice(["a", "b"])}
    options = {"method": "de", "max_evals": 40, "on_error": "skip", "checkpoint": tmp_path / "c"}
    found = eo.minimize(lambda p: cost({**p, "rate": float(p["rate"])}), variables, **options)
    frame = eo.load_checkpoint(tmp_path / "c")
    assert list(frame) == ["rate", "kind", "fun", "error"]
    assert (frame.error.str.startswith("ZeroDivision") == (frame.kind == "a")).all()
    assert frame.fun.min() == found.fun == frame.rate[frame.kind == "b"].min()


@pytest.mark.parametrize("noisy", [None, True])
def test_a_noisy_checkpoint_keeps_its_mean_and_refuses_another_function(noisy, tmp_path):
    random = np.random.default_rng(0)
    options = {"method": "de", "max_evals": 300, "noisy": noisy, "checkpoint": tmp_path / "c"}

    def search(offset=0, **changes):
        return eo.minimize(lambda x: bowl(x) + offset + random.normal(), BOX, **options | changes)

    first = search()
    assert search().fun == first.fun
    with pytest.raises(eo.InputError, match="another problem"):
        search(30)
    other = search(seed=4)
    assert abs(other.fun - bowl(other.x)) < 4 * other.fun_error < 1


@pytest.mark.parametrize("blip", [lambda: np.nan, lambda: 1 / 0])
def test_one_failed_call_does_not_stop_a_checkpoint_from_opening(blip, tmp_path):
    options = {"method": "de", "max_evals": 60, "on_error": "skip", "checkpoint": tmp_path / "c"}
    first, calls = eo.minimize(bowl, BOX, **options), []
    again = eo.minimize(
        lambda x: calls.append(x) or (bowl(x) if calls[1:] else blip()), BOX, **options
    )
    assert (again.fun, again.message, len(calls)) == (first.fun, first.message, 2)


def test_a_first_point_that_raises_is_called_once():
    root = Counted(lambda x: math.sqrt(-x[0]))
    found = eo.minimize(root, BOX, x0=[1, 1], method="de", max_evals=60, on_error="skip")
    assert found.nfev == root.calls == 60
