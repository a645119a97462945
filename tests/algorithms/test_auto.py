import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.algorithms.auto.multistart import Walker
from evojax_opt.kernels.quadratic import elastic_minimum

AUTO = eo.get_algorithm("auto")
_elastic_minimum = jax.jit(elastic_minimum)


@pytest.mark.parametrize("seed", range(5))
def test_the_quadratic_programme_matches_slsqp(x64, seed):
    random = np.random.default_rng(seed)
    root, rows, slope = (
        random.normal(size=(6, 6)),
        random.normal(size=(9, 6)),
        random.normal(size=6),
    )
    hessian, offsets, ones = root.T @ root / 20, -random.uniform(size=9), np.ones(6)
    theirs = optimize.minimize(
        lambda u: u @ hessian @ u / 2 + slope @ u,
        0 * ones,
        bounds=[(-1, 1)] * 6,
        constraints=optimize.LinearConstraint(rows, ub=-offsets),
        tol=1e-14,
    )
    u, multipliers = _elastic_minimum(hessian, slope, rows, offsets, (-ones, ones), 1e5)
    np.testing.assert_allclose(u, theirs.x, atol=1e-6)
    inside = np.abs(u) < 0.999
    np.testing.assert_allclose((hessian @ u + slope + multipliers @ rows)[inside], 0, atol=1e-6)


def _box(dim, objective=jnp.sum, **options):
    return eo.Problem(objective, [0] * dim, [9] * dim, **options)


def _looping(x):
    return jax.lax.while_loop(lambda total: total < 99, lambda total: 2 * total + x[0], 1.0)


@pytest.mark.parametrize(
    ("problem", "expected", "absent"),
    [
        (_box(5), "L-BFGS (autodiff) + BIPOP-CMA-ES + coordinate search + L-SRTDE", "SQP"),
        (_box(500, _looping), "CMA-ES on RDG3's groups", "BIPOP"),
        (_box(200, inequalities=jnp.diff), "SQP", "Lagrangian"),
        (_box(200, inequalities=jnp.sum), "augmented Lagrangian", "SQP"),
        (_box(5, _looping), "L-BFGS (finite differences)", "autodiff"),
        (_box(5, inequalities=jnp.sum), "SQP (autodiff)", "CMA-ES"),
        (_box(1000, equalities=jnp.sum), "augmented Lagrangian", "DE-LoCoS"),
        (_box(1000, _looping, inequalities=jnp.sum), "DE-LoCoS", "SQP"),
        (_box(5, integrality=True), "L-SHADE", "BFGS"),
        (_box(5, lambda x, key: x[0], noisy=True), "CMA-ES", "BFGS"),
        (eo.Problem.over_permutations(jnp.sum, 5), "GA", "L-SHADE"),
    ],
)
def test_it_chooses_by_the_problems_properties(problem, expected, absent):
    assert expected in AUTO.describe(problem)
    assert absent not in AUTO.describe(problem)


@pytest.mark.slow
def test_it_solves_a_badly_scaled_problem_with_equalities_in_few_evaluations():
    result = eo.solve(suites.get("cec2006/g21"), AUTO, max_evals=20_000, runs=5)
    assert (result.error < 1e-4).all()
    assert result.feasible.all()


@pytest.mark.slow
def test_it_meets_constraints_that_hold_only_at_a_point():
    result = eo.solve(suites.get("sayed/f18"), AUTO, max_evals=500_000, runs=3)
    assert result.feasible.all()
    assert np.median(result.error) < 1e-4


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_it_projects_onto_a_simplex_in_many_variables():
    point = np.random.default_rng(0).normal(size=200)
    shift = optimize.brentq(lambda shift: np.maximum(point - shift, 0).sum() - 20, -9, 9)
    nearest = np.maximum(point - shift, 0)
    problem = eo.Problem(
        lambda x: jnp.sum((x - point) ** 2),
        [-5] * 200,
        [5] * 200,
        inequalities=lambda x: -x,
        equalities=lambda x: x.sum() - 20,
    )
    result = eo.solve(problem, AUTO, max_evals=50_000, runs=2)
    assert result.feasible.all()
    np.testing.assert_allclose(result.x - nearest, 0, atol=1e-4)


BLACK_BOX = eo.get_algorithm("auto", gradients=False)


def test_the_walker_takes_every_fall_and_about_one_climb_in_eight():
    def hop(walker, draw):
        after = walker._replace(cost=0.0).after(draw[0], walker.x, draw[1])
        return after, after.cost != 0

    rises = 1e6 * np.random.default_rng(0).normal(size=4000)
    keys = jax.random.split(jax.random.key(0), len(rises))
    first = Walker(
        jnp.zeros(1), jnp.zeros(()), jnp.zeros(()), jnp.full((), 0.1, float), jnp.bool_(False)
    )
    _, moved = jax.lax.scan(hop, first, (keys, rises))
    assert moved[rises < 0].all()
    assert moved[rises > 0].mean() == pytest.approx(1 / 8, abs=0.02)


@pytest.mark.slow
def test_sqp_finds_an_isotonic_regression_in_many_variables():
    target = np.random.default_rng(0).normal(size=120) + np.linspace(0, 4, 120)
    problem = eo.Problem(
        lambda x: jnp.sum((x - target) ** 2), [-9] * 120, 9, inequalities=lambda x: -jnp.diff(x)
    )
    result = eo.solve(problem, AUTO, max_evals=15_000)
    assert result.feasible.all()
    np.testing.assert_allclose(result.x[0], optimize.isotonic_regression(target).x, atol=1e-5)


@pytest.mark.slow
def test_it_lowers_the_largest_of_many_terms():
    centre = np.random.default_rng(0).uniform(-50, 50, 200)
    problem = eo.Problem(lambda x: jnp.abs(x - centre).max(), [-100] * 200, 100)
    assert eo.solve(problem, BLACK_BOX, max_evals=600_000, target=1e-8).f[0] <= 1e-8


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_it_solves_rotated_groups_of_unequal_weight():
    random = np.random.default_rng(0)
    groups, centre = random.permutation(150).reshape(6, 25), random.uniform(-3, 3, 150)
    rotation = np.linalg.qr(random.normal(size=(25, 25)))[0]
    weights = np.logspace(-2, 3, 6)[:, None] * np.logspace(0, 6, 25)

    def cost(x):
        return jnp.sum(weights * jnp.abs((x - centre)[groups] @ rotation) ** 1.5)

    result = eo.solve(eo.Problem(cost, [-5] * 150, 5), BLACK_BOX, max_evals=900_000, target=1e-4)
    assert result.f[0] <= 1e-4


@pytest.mark.slow
def test_it_finds_the_funnel_of_a_rotated_rastrigin():
    problem = suites.get("bbob/f15", dim=5)
    result = eo.solve(problem, BLACK_BOX, max_evals=50_000, runs=9)
    assert np.median(result.error) < 1e-8


@pytest.mark.slow
def test_shade_ils_solves_what_each_of_its_local_searches_suits():
    shade_ils = eo.get_algorithm("shade-ils", phase_evals=4000, pop_size=40)
    centre = np.random.default_rng(0).uniform(-3, 3, 40)

    def cost(x):
        valley, kinks = jnp.split(x - centre, 2)
        return jnp.sum(jnp.cumsum(valley) ** 2) + jnp.sum(jnp.sqrt(jnp.abs(kinks)))

    result = eo.solve(eo.Problem(cost, [-5] * 40, 5), shade_ils, max_evals=150_000, runs=3)
    assert np.median(result.f) < 1e-4
