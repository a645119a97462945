import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
import evojax_suites as suites
from support import compilations

SPHERE = suites.get("classic/sphere", dim=3)


def test_generations_stop():
    result = eo.solve(SPHERE, "de", generations=7, runs=2)
    assert result.evals.tolist() == [400, 400]
    assert (result.status == eo.Status.GENERATIONS).all()
    assert eo.solve(SPHERE, "de", generations=0).evals.tolist() == [50]


def test_the_target_is_met_at_exactly_the_evaluation_reported():
    result = eo.solve(SPHERE, "de", max_evals=10**6, target=1e-3)
    hit = int(result.evals_to_target[0])
    assert result.status[0] == eo.Status.TARGET
    assert hit <= result.evals[0] < hit + 50
    assert eo.solve(SPHERE, "de", max_evals=hit).f[0] <= 1e-3
    assert eo.solve(SPHERE, "de", max_evals=hit - 1).f[0] > 1e-3


def test_success_is_recorded_without_stopping():
    result = eo.solve(SPHERE, "de", max_evals=20_000)
    assert 0 < result.evals_to_target[0] < result.evals[0] == 20_000
    assert eo.solve(SPHERE, "de", max_evals=100).evals_to_target[0] == -1


def test_the_best_was_found_at_exactly_the_evaluation_reported():
    result = eo.solve(SPHERE, "de", max_evals=1000)
    found = int(result.evals_to_best[0])
    assert result.generation_of_best[0] == (found - 1) // 50
    assert eo.solve(SPHERE, "de", max_evals=found).f == result.f
    assert eo.solve(SPHERE, "de", max_evals=found - 1).f > result.f


def test_stagnation_stop():
    steps = eo.Problem(lambda x: jnp.floor(x @ x), [-9, -9], [9, 9])
    result = eo.solve(steps, "de", max_evals=10**6, stagnation=5, runs=3)
    assert (result.generations == result.generation_of_best + 5).all()
    assert result.message == "the best point stopped improving"
    assert (result.history.evals[:, -20:] == result.evals[:, None]).all()


def test_each_snapshot_is_what_a_shorter_run_returns():
    history = eo.solve(SPHERE, "de", max_evals=5000).history
    for slot in (0, 30, 77, 100):
        shorter = eo.solve(SPHERE, "de", max_evals=int(history.evals[0, slot]))
        assert shorter.f[0] == history.best[0, slot]
        assert shorter.history.mean[0, -1] == history.mean[0, slot]


class Fixed(eo.Algorithm):
    """Evaluates three points, and then never asks for another."""

    def init(self, key, evaluator):
        return evaluator(jnp.array([[1.0], [3.0], [-1.0]]))

    def step(self, key, state, evaluator):
        return state, evaluator


def test_mean_and_spread_skip_nan_and_an_idle_algorithm_ends():
    problem = eo.Problem(lambda x: jnp.sqrt(x) ** 2, [-5], [5], maximize=True, optimum=5)
    result = eo.solve(problem, Fixed(), max_evals=100)
    assert (result.history.mean[0, 0], result.history.spread[0, 0]) == pytest.approx((2, 1))
    assert (result.evals[0], result.status[0]) == (3, eo.Status.CONVERGED)
    assert result.error[0] == pytest.approx(2)


def test_a_new_problem_reads_its_closure_afresh_and_shares_an_equal_program():
    centre = 1.0

    def objective(x):
        return (x[0] - centre) ** 2

    def found():
        return eo.solve(eo.Problem(objective, [-5], [5]), "de", max_evals=3000).x[0, 0]

    assert found() == pytest.approx(1)
    with compilations() as compiled:
        found()
    assert compiled == []
    centre = 2.0
    assert found() == pytest.approx(2)


def test_noise_is_new_at_each_evaluation():
    problem = eo.Problem(lambda x, key: jax.random.uniform(key), [0], [0], noisy=True)
    result = eo.solve(problem, "de", max_evals=999, runs=200)
    assert result.best_draw.f.mean() == pytest.approx(1e-3, rel=0.25)


def test_the_summary_counts_only_feasible_runs():
    result = eo.solve(SPHERE, "de", max_evals=100, runs=4)
    f, feasible = np.array([1e-200, -9, 3e-200, 8e-200]), np.array([True, False, True, True])
    summary = dataclasses.replace(result, f=f, feasible=feasible).summary()
    assert (summary.best, summary.median, summary.worst) == (1e-200, 3e-200, 8e-200)
    assert summary.deviation * 1e200 == pytest.approx(np.std([1, 3, 8], ddof=1))
    assert summary.feasible_share == 0.75
    assert np.isnan(dataclasses.replace(result, feasible=feasible & False).summary().mean)


def test_frame_and_plot():
    result = eo.solve(SPHERE, "de", max_evals=2000, runs=3)
    frame = result.to_frame()
    assert frame.f.tolist() == result.f.tolist()
    assert set(frame.status) == {"max_evals"}
    assert result.plot().lines[0].get_xydata()[-1].tolist() == [2000, np.median(result.f)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give a budget"),
        ({"max_eval": 5}, "did you mean 'max_evals'"),
        ({"max_evals": 0}, "at least 1"),
        ({"max_evals": 2**31, "dtype": "float32"}, "at most"),
        ({"max_evals": 5, "runs": 0}, "runs must be at least 1"),
        ({"max_evals": 5, "seed": -1}, "seed must be at least 0"),
        ({"max_evals": 5, "dtype": "half"}, "float64, float32"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(eo.InputError, match=message):
        eo.solve(SPHERE, "de", **options)


def test_a_population_beyond_memory_is_refused():
    with pytest.raises(eo.InputError, match="GiB; lower the batch size"):
        eo.solve(suites.get("classic/sphere", dim=10**6), eo.DE(pop_size=10**6), max_evals=5)


def test_run_needs_one_key():
    with pytest.raises(eo.InputError, match="one JAX key"):
        eo.run(SPHERE, "de", 0, max_evals=5)
