import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import evojax_opt as eo
from evojax_opt.analysis import complexity as measure
from evojax_opt.analysis.complexity import complexity, measure_complexity


class Sampler(eo.Algorithm):
    """Draws 500 points a generation, and can give up after the first of them."""

    gives_up: float = 0.0

    def init(self, key, evaluator):
        return evaluator(evaluator.sample(key, 500))

    def step(self, key, state, evaluator):
        return self.init(key, evaluator)

    def converged(self, state):
        return self.gives_up > 0


@pytest.fixture(autouse=True)
def _no_kept_times():
    yield
    measure._arithmetic_seconds.cache_clear()
    measure._problem_seconds.clear()


@pytest.fixture
def counted(monkeypatch):
    """A problem, and the batches it was given. The clock gains a second for each point."""
    batches = []

    def record(x):
        # A single point is one of the real calls that check the trace.
        batches.extend([np.array(x)] * (x.ndim == 2))
        return (np.array(x) ** 2).sum(axis=-1)

    def objective(x):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(record, shape, x, vmap_method="expand_dims")

    monkeypatch.setattr(measure, "perf_counter", lambda: sum(map(len, batches)))
    monkeypatch.setattr(measure, "_READINGS", 1)
    return eo.Problem(objective, [-1, 2], [1, 9], integrality=[False, True]), batches


@pytest.mark.parametrize(
    ("t1", "t2", "printed"),
    [(31.1250, 82.3906, 1.2963), (38.1250, 90.8437, 1.3331), (46.0780, 108.9094, 1.5888)],
)
def test_the_formula_gives_table_3_8_of_suganthan_et_al_2005(t1, t2, printed):
    assert round(complexity({"t0": 39.5470, "t1": t1, "t2": t2}), 4) == printed


@pytest.mark.parametrize(
    ("timings", "message"),
    [({"t0": 0, "t1": 1, "t2": 2}, "t0 must be above 0"), ({"t0": 1, "t1": 1}, "t2 must be")],
)
def test_impossible_timings_are_refused(timings, message):
    with pytest.raises(eo.InputError, match=message):
        complexity(timings)


@pytest.mark.slow
def test_t1_and_t2_each_time_200_000_evaluations(counted):
    problem, batches = counted
    timings = measure_complexity(problem, Sampler(), dtype="float32")
    assert timings == {"t0": 0, "t1": 200_000, "t2": 200_000}
    points = np.concatenate(batches)
    # Five runs and T1, with a short call before each kind.
    assert len(points) == 6 * 200_000 + 1000 + 50
    assert points.dtype == np.float32
    assert set(points[:, 1]) == set(range(2, 10))

    batches.clear()
    assert measure_complexity(problem, Sampler(gives_up=1), dtype="float32") == timings
    assert sum(map(len, batches)) == 6 * 500


def test_t2_is_the_mean_of_five_runs(monkeypatch):
    readings = iter([0, 99, 0, 1, 0, 2, 0, 3, 0, 4, 0, 20])
    monkeypatch.setattr(measure, "perf_counter", lambda: next(readings))
    monkeypatch.setattr(measure, "_loop_seconds", lambda *_: 1)
    problem = eo.Problem(lambda x: x @ x, [-1], [1])
    assert measure_complexity(problem, Sampler())["t2"] == 6


def test_t0_is_measured_once_and_t1_once_for_each_problem_and_precision(monkeypatch):
    readings = itertools.count()
    monkeypatch.setattr(measure, "_loop_seconds", lambda *_: next(readings))
    monkeypatch.setattr(measure, "_run_seconds", lambda *_: 0)

    def times(scale=1.0, function=jnp.sin, **options):
        objective = Partial(lambda scale, x: function(scale * x[0]), scale)
        timings = measure_complexity(eo.Problem(objective, [0], [1]), "de", **options)
        return timings["t0"], timings["t1"]

    assert times() == times() == (0, 1)
    assert times(scale=1e9) == (0, 2)
    assert times(function=jnp.cos) == (0, 3)
    assert times(dtype="float32") == (0, 4)


def test_the_compiler_keeps_all_of_the_arithmetic(x64):
    arguments = np.int32(1_000_000), np.float64(5.55)
    executable = measure._compiled(measure._arithmetic, *arguments)
    x, total = executable(*arguments)
    assert float(x) == pytest.approx(5.55, rel=1e-9)
    assert float(total) == 1_000_000
    for operation in ("while", "multiply", "sqrt", "log", "exponential", "divide"):
        assert f" {operation}(" in executable.as_text()
