"""L-SHADE, CMA-ES and restarts."""

import ast
import inspect
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.algorithms.strategies.cmaes import Rates
from evojax_opt.core.fitness import Order
from evojax_opt.kernels import covariance
from evojax_opt.kernels.cholesky import solve_factored, upper_factor
from evojax_opt.kernels.forms import LONE_RUN
from evojax_suites.trig import sinpi_squared
from support import reference


@pytest.mark.slow
def test_lshade_shrinks_linearly_and_solves_rastrigin():
    budget, size, spent, generations = 100_000, 180, 180, 0
    while spent < budget:
        size = round(180 + (4 - 180) * spent / budget)
        spent, generations = spent + size, generations + 1
    problem = suites.get("classic/rastrigin", dim=10, shift=1)
    result = eo.solve(problem, "lshade", max_evals=budget, runs=5)
    assert (result.generations == generations).all()
    assert (result.error < 1e-8).all()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "mean", "deviation"), [("jso", 8.56, 2.1), ("lsrtde", 2.31, 1.6)])
@pytest.mark.slow
def test_the_winners_match_their_submitted_runs_on_cec2017_f5(optimised, name, mean, deviation):
    data = np.load(reference("data/cec2017/cec2017_data.npz"))
    with data:
        shift, matrix = data["shift_data_5.txt"][0, :30], data["M_5_D30.txt"]

    def f5(x):
        z = matrix @ (0.0512 * (x - shift))
        return jnp.sum(z * z + 20 * sinpi_squared(z))

    errors = eo.solve(eo.Problem(f5, [-100] * 30, 100), name, max_evals=300_000, runs=30).f
    assert errors.mean() == pytest.approx(mean, abs=4 * deviation / 30**0.5)


@pytest.mark.parametrize("name", ["lshade", "jso", "lsrtde"])
def test_a_recipe_is_short_and_imports_only_what_a_user_can(name):
    module = sys.modules[type(eo.get_algorithm(name)).__module__]
    source = inspect.getsource(module)
    modules = [getattr(eo.operators, each) for each in ("bounds", "differential")]
    public = {
        each for home in (eo, eo.operators, eo.constraints, *modules) for each in home.__all__
    }
    imports = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom))
    names = {a.name for node in imports if node.module.startswith("evojax") for a in node.names}
    # These two only name the types that every algorithm is handed.
    assert names - public == {"Evaluator", "Population"}
    assert len(source.splitlines()) <= 110


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lshade", "jso", "lsrtde"])
@pytest.mark.parametrize("handler", ["epsilon", "stochastic-ranking"])
@pytest.mark.slow
def test_a_recipe_works_with_other_handlers_and_in_combinators(name, handler):
    problem = eo.Problem(lambda x: x @ x, [-5] * 4, 5, inequalities=lambda x: 1 - x.sum())
    inner = eo.get_algorithm(name, constraints=handler, pop_size=20)
    for algorithm in (inner, eo.Memetic(outer=inner), eo.Cooperative(inner=inner)):
        result = eo.solve(problem, algorithm, max_evals=6000, runs=3)
        assert result.feasible.all()
        assert result.f.min() < (1 if isinstance(algorithm, eo.Cooperative) else 0.27)


def test_cmaes_has_the_constants_of_pycma(x64):
    # As pycma 4 prints them for ten variables.
    rates = Rates.of(10, 12, 10)
    np.testing.assert_allclose(
        rates.weights[:5], [0.4563, 0.2708, 0.1622, 0.0852, 0.0255], atol=1e-4
    )
    assert rates.mu_eff == pytest.approx(3.1673, abs=1e-4)
    np.testing.assert_allclose(
        rates.weights[5:10], [-0.08, -0.2218, -0.3446, -0.4529, -0.5497], atol=1e-4
    )
    np.testing.assert_allclose(rates[4:], [0.29499, 0.015284, 0.023552], rtol=1e-4)
    assert (rates.weights[10:] == 0).all()


def _ellipsoid(rotation, x):
    return jnp.sum(10 ** jnp.linspace(0, 6, 10) * (rotation @ (x - 1)) ** 2)


def test_cmaes_learns_a_rotated_ellipsoid_as_fast_as_a_plain_one_and_then_stops():
    medians, clear_of_bounds = [], eo.get_algorithm("cmaes", sigma=0.05)
    for rotation in (np.eye(10), stats.ortho_group.rvs(10, random_state=0)):
        problem = eo.Problem(
            jax.tree_util.Partial(_ellipsoid, rotation), [-5] * 10, [5] * 10, optimum=0
        )
        result = eo.solve(problem, clear_of_bounds, max_evals=50_000, runs=11, x0=[0] * 10)
        assert (result.status == eo.Status.CONVERGED).all()
        assert (result.f < 1e-15).all()
        medians.append(np.median(result.evals_to_target))
    assert medians[1] == pytest.approx(medians[0], rel=0.15)
    assert medians[1] < 5000


@pytest.mark.slow
def test_restarts_with_a_growing_population_solve_what_one_start_cannot():
    problem = suites.get("classic/rastrigin", dim=5)
    once, again = (
        eo.solve(problem, each, max_evals=10**5, runs=7) for each in ("cmaes", "restart")
    )
    assert np.median(once.f) > 0.9
    assert (again.f < 1e-8).all()
    assert (again.evals == 10**5).all()


@pytest.mark.slow
def test_any_algorithm_can_restart_and_x0_is_used_once():
    problem = eo.Problem(lambda x: jnp.minimum((x[0] + 4) ** 2, 9 * (x[0] - 4) ** 2 - 1), [-5], [5])
    inner = eo.get_algorithm("hooke-jeeves", step_size=0.1, restart=False)
    results = (
        eo.solve(problem, a, max_evals=5000, x0=[-4]) for a in (inner, eo.Restart(inner=inner))
    )
    assert [round(result.f[0], 6) for result in results] == [0, -1]


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=9, max_size=9))
def test_the_ranks_of_some_members_are_those_of_a_stable_sort(members):
    cost, tier = np.array(members, np.float32).T
    ranks = Order(jnp.asarray(cost), jnp.asarray(tier)).ranks_of(jnp.arange(2, 7))
    assert ranks.tolist() == np.argsort(np.lexsort([cost, tier]))[2:7].tolist()


@pytest.mark.parametrize("size", [1, 17, 101, 201])
@pytest.mark.parametrize("lone", [True, False])
def test_cholesky_matches_scipy(x64, size, lone):
    root, right = np.split(np.random.default_rng(size).normal(size=(2 * size + 1, size)), [-1])
    with LONE_RUN(lone):
        factor = jax.jit(upper_factor)(np.triu(root.T @ root))
        solved = jax.jit(solve_factored)(factor, right[0])
    np.testing.assert_allclose(factor, linalg.cholesky(root.T @ root), atol=1e-9)
    np.testing.assert_allclose(solved, linalg.solve(root.T @ root, right[0]), atol=1e-9)


@pytest.mark.parametrize("lone", [True, False])
@pytest.mark.parametrize("excess", [1e-12, 1])
def test_a_lost_pivot_is_raised_to_round_off(x64, lone, excess):
    matrix = np.array([[4, 2 + excess, 0], [2 + excess, 1, 0], [0, 0, 9]], float)
    with LONE_RUN(lone):
        factor = np.asarray(jax.jit(upper_factor)(matrix))
    assert np.isfinite(factor).all()
    assert 0 < factor[1, 1] < 2e-8
    if excess < 1:
        np.testing.assert_allclose(factor.T @ factor, matrix, atol=1e-6)


def test_products_in_panels_are_the_plain_products(x64, key):
    random = np.random.default_rng(0)
    factor, weights = np.triu(random.normal(size=(101, 101))), random.normal(size=199)
    with LONE_RUN(True):
        z, y = jax.jit(covariance.sampled, static_argnums=1)(key, 199, factor)
        added = jax.jit(covariance.scatter_added)(factor, np.float64(0.5), weights, y)
    np.testing.assert_allclose(y, np.asarray(z) @ factor, atol=1e-11)
    np.testing.assert_allclose(np.triu(added), np.triu(factor / 2 + y.T * weights @ y), atol=1e-8)
    first, second = np.split(np.ravel(z)[:-1], [10_050])
    assert stats.kstest(np.ravel(z), "norm").pvalue > 0.01
    assert abs(np.corrcoef(first[: len(second)] ** 2, second**2)[0, 1]) < 0.03


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_lsrtde_converges_as_its_authors_program_does():
    # Its 15 runs on this sphere ended between 1e-55 and 2e-51.
    problem = eo.Problem(lambda x: x @ x, np.full(30, -100), 100)
    whole, default = (
        eo.solve(problem, algorithm, max_evals=300_000, runs=6)
        for algorithm in ({"name": "lsrtde", "batches": 1}, "lsrtde")
    )
    assert (whole.generations == default.generations).all()
    assert 1e-55 < np.median(default.f) < 1e-49 < 1e-43 < np.median(whole.f)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_lsrtde_in_batches_makes_as_many_trials_and_converges_sooner():
    problem = suites.get("classic/rosenbrock", dim=30)
    whole, halves = (
        eo.solve(problem, {"name": "lsrtde", "batches": batches}, max_evals=300_000, runs=4)
        for batches in (1, 2)
    )
    assert (whole.generations == halves.generations).all()
    assert halves.f.max() < whole.f.min()
