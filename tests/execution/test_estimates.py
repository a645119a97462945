"""A noisy problem's result is a fresh estimate at the point that the algorithm recommends."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
from support import assert_same_runs

slow = pytest.mark.slow


def noisy_bowl(**options):
    def cost(x, key):
        return (x @ x + jax.random.normal(key)) * (-1 if options.get("maximize") else 1)

    return eo.Problem(cost, [-3] * 5, [4] * 5, noisy=True, optimum=0, **options)


def true_values(result):
    return np.sum(np.asarray(result.x) ** 2, axis=-1)


def assert_honest(result):
    misses = (np.abs(result.f) * np.sign(result.error) - true_values(result)) / result.f_error
    assert np.abs(misses).max() < 4.5
    assert abs(misses.mean()) < 4 / misses.size**0.5
    assert (result.history.best[..., -1] == result.f).all()
    assert (result.with_best_draw().error < -1.5).all()


@pytest.mark.parametrize(
    "algorithm",
    ["cmaes", "de", *(pytest.param(a, marks=slow) for a in ("bipop", "restart", "auto", "snes"))],
)
def test_f_is_the_true_value_within_its_error(algorithm):
    result = eo.solve(noisy_bowl(), algorithm, max_evals=5000, runs=20)
    assert_honest(result)
    assert (result.evals <= 5000).all()
    assert (result.uncharged_evals > 96).all()
    np.testing.assert_allclose(result.f_error.mean(), 96**-0.5, rtol=0.1)


def test_a_strategy_recommends_its_mean():
    snes, problem = eo.get_algorithm("snes", pop_size=50), noisy_bowl(maximize=True)
    result = eo.solve(problem, snes, max_evals=3000, runs=9, record=lambda state: state.mean)
    assert_honest(result)
    np.testing.assert_equal(result.x, result.records[:, -1])
    assert np.median(true_values(result)) < np.median(true_values(result.best_draw))


@slow
def test_run_sweep_and_studies_estimate_too(tmp_path):
    problem, keys = noisy_bowl(), jax.random.split(jax.random.key(0), 8)
    assert_honest(jax.vmap(lambda key: eo.run(problem, "de", key, max_evals=5000))(keys))
    assert_honest(
        eo.sweep(problem, "de", grid={"f": [0.4, 0.6]}, max_evals=5000, runs=4).results[0]
    )
    plan = {"problems": problem, "algorithms": "de", "max_evals": 5000, "runs": 8}
    found = eo.study(plan, out=tmp_path)
    assert_same_runs(eo.solve(problem, "de", max_evals=5000, runs=8), found.cells[0].result)
    assert found.to_frame().f_error.tolist() == found.cells[0].result.f_error.tolist()


@slow
def test_a_batch_of_runs_estimates_each_by_itself():
    result = eo.solve(noisy_bowl(), "de", max_evals=5000, runs=8, target=2.5, runs_at_once=4)
    assert len(set(result.evals)) > 2
    assert np.abs((result.f - true_values(result)) / result.f_error).max() < 4.5


def test_a_lucky_draw_reaches_no_target():
    unmet = eo.solve(noisy_bowl(), "de", max_evals=5000, target=-1, runs=8)
    assert (unmet.status == eo.Status.MAX_EVALS).all()
    assert (unmet.evals_to_target == -1).all()
    assert (unmet.hits.evals[:, 10][true_values(unmet) > 1.5] == -1).all()
    met = eo.solve(noisy_bowl(), "de", max_evals=5000, target=5, runs=8)
    assert (met.status == eo.Status.TARGET).all()
    assert (true_values(met) < 5).all()
    near = eo.solve(noisy_bowl(), "de", max_evals=5000, target=0.5, runs=300)
    is_met = near.status == eo.Status.TARGET
    assert is_met.sum() > 30
    assert (near.f[is_met] <= 0.5).all()
    assert (near.evals_to_target[is_met] > 0).all()


def test_a_mean_that_breaks_a_constraint_is_not_reported():
    problem = noisy_bowl(inequalities=lambda x: 1 - x @ x)
    result = eo.solve(problem, "cmaes", max_evals=200, runs=30)
    assert result.feasible.all()
    assert (true_values(result) >= 1).all()


def test_a_generation_can_share_its_key():
    def best_error(shared_key):
        result = eo.solve(noisy_bowl(shared_key=shared_key), "cmaes", max_evals=1500, runs=3)
        return true_values(result).max()

    assert best_error(True) < 1e-8 < 1e-3 < best_error(False)


def test_an_external_is_estimated_at_the_point_that_it_recommends():
    def sampling(fun, lower, upper, max_evals, seed):
        fun(np.random.default_rng(seed).normal(0, 0.3, (900, 5)))
        if seed % 2:
            fun.recommend(np.ones(5))

    result = eo.solve(noisy_bowl(), eo.External(sampling), max_evals=1000, runs=8, target=-1)
    assert_honest(result)
    assert (result.evals == 900).all()
    assert 0 < np.sum(true_values(result) == 5) < 8


def test_the_result_holds_the_extra_values_at_x(tmp_path):
    def cost(p):
        return jnp.sum((p["x"] - 1) ** 2), {"twice": 2 * p["x"], "side": p["x"][0] > 0}

    problem = eo.Problem(cost, -3, 3, x0={"x": np.zeros(2)}, has_aux=True)
    result = eo.solve(problem, "de", max_evals=500, runs=2)
    np.testing.assert_equal(result.aux, {"twice": 2 * result.x["x"], "side": [1, 1]})
    plan = {"problems": problem, "algorithms": "de", "max_evals": 500, "runs": 2}
    np.testing.assert_equal(eo.study(plan, out=tmp_path).cells[0].result.aux, result.aux)


def test_extra_values_under_noise_are_means():
    def cost(x, key):
        return (value := x[0] + jax.random.normal(key)), 3 * value

    result = eo.solve(eo.Problem(cost, [0], [1], noisy=True, has_aux=True), "de", max_evals=5000)
    np.testing.assert_allclose(result.aux, 3 * result.f, rtol=1e-6)
    with pytest.raises(eo.InputError, match=r"must return \(value, extras\)"):
        eo.solve(eo.Problem(jnp.sum, [0], [1], has_aux=True), "de", max_evals=10)
