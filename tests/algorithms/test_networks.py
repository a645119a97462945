"""The strategies for networks."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import evojax_opt as eo
from evojax_opt.algorithms.auto.choice import Auto
from experiments.policies.contenders import held_out_cost
from experiments.policies.tasks import TASKS, WIDE_PENDULUM, network

WANTED = np.random.default_rng(0).normal(size=(6, 4))
INPUTS = np.random.default_rng(1).normal(size=(20, 6))
slow = pytest.mark.slow


def misfit(p):
    return jnp.mean((INPUTS @ p["w"] + p["b"] - INPUTS @ WANTED - 1) ** 2)


def regression(*bounds, cost=misfit):
    return eo.Problem(cost, *bounds, x0={"w": np.zeros((6, 4)), "b": np.zeros(4)})


@pytest.mark.parametrize("name", ["snes", "sep-cmaes"])
def test_a_scaled_ellipsoid_is_solved_far_off_without_bounds(name):
    scales = 10 ** np.linspace(0, 3, 20)
    problem = eo.Problem(lambda x: jnp.sum((scales * (x - 50)) ** 2), x0=np.zeros(20))
    result = eo.solve(problem, name, max_evals=20_000, runs=3, target=1e-9)
    assert (result.status == eo.Status.TARGET).all()


@slow
def test_sep_cmaes_takes_about_as_many_evaluations_as_pycmas():
    cma = pytest.importorskip("cma")
    scales = 10 ** np.linspace(0, 3, 20)
    options = {"CMA_diagonal": True, "CMA_active": False, "ftarget": 1e-9, "verbose": -9, "seed": 1}
    _, theirs = cma.fmin2(lambda x: np.sum((scales * x) ** 2), np.ones(20), 1, options)
    problem = eo.Problem(lambda x: jnp.sum((scales * x) ** 2), x0=np.ones(20))
    ours = eo.solve(
        problem, eo.get_algorithm("sep-cmaes", sigma=1), max_evals=50_000, target=1e-9, runs=5
    )
    assert np.median(ours.evals) < 1.5 * theirs.countevals


@pytest.mark.parametrize("rank", [None, 1, pytest.param(3, marks=slow)])
def test_open_es_fits_a_layer_and_reports_the_true_value(rank):
    result = eo.solve(
        regression(),
        eo.get_algorithm("open-es", rank=rank, sigma=0.02, learning_rate=0.02),
        max_evals=30_001,
    )
    assert result.evals == 30_001
    assert result.f < 0.01
    np.testing.assert_allclose(result.f, misfit(jax.tree.map(lambda a: a[0], result.x)), rtol=1e-4)


@pytest.mark.parametrize("rank", [None, 2])
def test_a_step_of_sgd_follows_the_slope_by_centred_ranks(rank):
    """On a plane, the expected step is along the gradient, of length 1 / (2 sqrt(pi) sigma)."""
    problem = regression(cost=lambda p: jnp.sum(p["w"] * WANTED))
    algorithm = eo.get_algorithm(
        "open-es", pop_size=20_000, sigma=0.5, optimizer=optax.sgd(1.0), rank=rank
    )
    mean = eo.solve(problem, algorithm, generations=1, record=lambda state: state.mean).records[
        0, -1
    ]
    expected = -WANTED / np.linalg.norm(WANTED) / np.pi**0.5
    np.testing.assert_allclose(problem.decode(mean)["w"], expected, atol=0.025)


def test_no_member_of_low_rank_leaves_the_box():
    def trapped(p):
        is_inside = jnp.all(jnp.abs(p["w"]) <= 0.5) & jnp.all(jnp.abs(p["b"]) <= 0.5)
        return jnp.where(is_inside, misfit(p), -1e9)

    result = eo.solve(
        regression(-0.5, 0.5, cost=trapped), eo.get_algorithm("open-es", rank=2), max_evals=9000
    )
    assert np.abs(result.x["w"]).max() > 0.49
    assert result.history.mean.min() > 0


def test_sigma_follows_its_schedule_and_a_lone_column_needs_no_factors():
    algorithm = eo.get_algorithm("open-es", rank=1, sigma=optax.linear_schedule(1, 0.1, 1))
    problem = eo.Problem(lambda p: jnp.sum(p["w"] ** 2), x0={"w": np.ones((4, 1))})
    seen = eo.solve(problem, algorithm, generations=100, record=lambda state: state.sigma).records
    np.testing.assert_allclose(seen[0, [0, -1], 0], [1, 0.109])


def test_auto_chooses_by_noise_and_size():
    def chosen(task):
        return Auto().describe(eo.Problem(task.cost, x0=network(task.sizes, 0), noisy=True))

    assert [chosen(TASKS["pendulum"]), chosen(WIDE_PENDULUM)] == ["OpenES", "OpenES at rank 1"]
    assert "sep-CMA-ES" in Auto(gradients=False).describe(eo.Problem(jnp.sum, x0=np.zeros(20_000)))


@slow
def test_auto_trains_a_policy_that_is_given_as_a_flat_vector_in_a_box(optimised):
    task = TASKS["pendulum"]
    shaped = eo.Problem(task.cost, x0=network(task.sizes, 0), noisy=True)
    problem = eo.Problem(lambda x, key: task.cost(shaped.decode(x), key), [-5] * 353, 5, noisy=True)
    result = eo.solve(problem, "auto", max_evals=51_200, runs=2, dtype="float32")
    costs = np.array([held_out_cost(task, shaped.decode(x)) for x in result.x])
    assert costs.min() < 220
    assert (np.abs(result.f - costs) < 5 * result.f_error).all()


def test_mistakes_are_explained():
    with pytest.raises(eo.InputError, match="rank needs matrices"):
        eo.solve(
            eo.Problem(jnp.sum, x0=np.zeros(4)), eo.get_algorithm("open-es", rank=1), max_evals=9
        )
