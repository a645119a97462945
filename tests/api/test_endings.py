"""However a search ends, its value is honest and its `success` is earned."""

import hashlib
import itertools
import time

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import evojax_opt as eo

pytestmark = pytest.mark.xdist_group("minimize")
BOX = [(-5, 5)] * 2


def bowl(x):
    return float(np.sum((x - 1) ** 2))


def unseen_noise(seed=0):
    """Draws of deviation 1, as from another program: no random generator is in sight."""
    count = itertools.count(10**6 * seed)
    return lambda: sum(hashlib.sha256(str(next(count)).encode()).digest()[:12]) / 255 - 6


@pytest.mark.parametrize("scale", [2.0**-70, 2.0**70])
def test_tol_does_not_depend_on_units(scale):
    def ended(unit):
        return eo.minimize(lambda x: unit * bowl(x), BOX, method="de", tol=1e-6)

    plain, scaled = ended(1), ended(scale)
    assert "settled: " in plain.message
    assert (scaled.nfev, scaled.x.tolist()) == (plain.nfev, plain.x.tolist())


@pytest.mark.parametrize(
    "stop", [{"tol": 1e-6}, {"callback": lambda intermediate_result: intermediate_result.nit > 20}]
)
def test_noise_is_noticed_however_the_run_ends(stop):
    draw = unseen_noise()
    found = eo.minimize(lambda x: bowl(x) + draw(), BOX, method="de", **stop)
    assert found.nfev < 20_000
    assert abs(found.fun - bowl(found.x)) < 4 * found.fun_error < 1


def test_a_score_with_few_levels_is_found_to_be_noisy():
    for seed in range(20):
        random = np.random.default_rng(seed)

        def errors(x, random=random):
            return random.binomial(50, min(0.1 + bowl(x) / 50, 0.97)) / 50

        found = eo.minimize(errors, BOX, method="de", max_evals=400, seed=seed)
        assert abs(found.fun - (0.1 + bowl(found.x) / 50)) < 0.04


@pytest.mark.parametrize("noisy", [None, True])
def test_only_a_true_mean_reaches_a_target(noisy):
    for seed in range(4):
        draw = unseen_noise(seed)
        options = {"method": "de", "max_evals": 3000, "seed": seed, "noisy": noisy}
        never = eo.minimize(lambda x: bowl(x) + 3 * draw(), BOX, target=-1, **options)  # noqa: B023
        assert (never.nfev, "target" in never.message) == (3000, False)
        met = eo.minimize(lambda x: bowl(x) + draw() / 10, BOX, target=0.5, **options)  # noqa: B023
        assert (met.nfev < 3000, bowl(met.x) < 0.5, "target" in met.message) == (True,) * 3


@pytest.mark.parametrize(
    ("function", "budget"),
    [
        (lambda x: x[0] + x[1] ** 2, 3000),
        (lambda x: x[0] + x[1] ** 2, 500),
        (lambda x: -np.log(1 + abs(x[0])) + x[1] ** 2, 1000),
        (lambda x: -np.inf if x[0] > 2 else bowl(x), 500),
    ],
)
def test_a_problem_without_a_minimum_is_no_success(function, budget):
    found = eo.minimize(function, x0=[1, 1], max_evals=budget)
    assert (found.success, found.status, found.nfev) == (False, 3, budget)
    assert "no minimum" in found.message


def test_a_minimum_that_is_far_away_is_a_success():
    found = eo.minimize(lambda x: (x[0] / 1e9 - 1) ** 2 + x[1] ** 2, x0=[1, 1], max_evals=3000)
    assert (found.success, found.nfev) == (True, 3000)
    assert found.x[0] == pytest.approx(1e9, rel=1e-4)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_search_that_time_cuts_off_at_once_is_no_success(compiled):
    def slow(x):
        time.sleep(0.01)
        return ((x - 1) ** 2).sum()

    found = eo.minimize(slow, BOX, method="de", max_seconds=0.001, compiled=compiled)
    assert (found.success, found.status) == (False, 2)
    assert "before the search had begun" in found.message


def with_an_unused_root(centre):
    def cost(x):
        excess = jnp.sum(x) - 1000
        return jnp.sum((x - centre) ** 2) + jnp.where(excess > 0, jnp.sqrt(excess), 0)

    return cost


@pytest.mark.slow
def test_a_point_with_a_nan_gradient_is_no_minimum():
    centre = np.linspace(-3, 3, 50)
    fixed = LinearConstraint(np.eye(50)[:10], centre[:10], centre[:10])
    found = eo.minimize(with_an_unused_root(centre), [(-5, 5)] * 50, fixed, max_evals=30_000)
    assert found.fun < 1e-6


@pytest.mark.parametrize("way", ["autodiff", "jac", pytest.param("fused", marks=pytest.mark.slow)])
def test_differences_stand_in_for_nan_derivatives(way):
    options = {"jac": {"jac": lambda x: x * np.nan}, "fused": {"compiled": True}}.get(way, {})
    cost = bowl if way == "jac" else with_an_unused_root(1)
    assert eo.minimize(cost, BOX, max_evals=60, **options).fun < 1e-10


def test_another_jax_function_or_budget_compiles_no_search(monkeypatch):
    eo.minimize(lambda x: jnp.sum((x - 1) ** 2), BOX, max_evals=100)
    monkeypatch.setattr("evojax_opt.execution.program.Program", None)
    found = eo.minimize(lambda x: jnp.sum(jnp.cosh(x - 2)), BOX, max_evals=40)
    assert (found.compiled, found.nfev, "autodiff" in found.method) == (True, 40, True)
    np.testing.assert_allclose(found.x, 2, atol=1e-3)


@pytest.mark.parametrize("method", ["newton", "cauchy"])
def test_a_search_apart_from_its_function_is_the_fused_one(method):
    def cost(x):
        return jnp.sum(jnp.cosh(x - 2)) + x[0] * x[1] / 3

    apart, fused = (
        eo.minimize(cost, BOX, x0=[0, 1], method=method, max_evals=40, compiled=flag)
        for flag in (None, True)
    )
    assert apart.nfev == fused.nfev
    np.testing.assert_allclose(apart.x, fused.x, rtol=1e-7)


@pytest.mark.parametrize("noisy", [None, True])
def test_a_run_of_passes_reaches_no_target(noisy):
    for seed in range(15):
        random = np.random.default_rng(seed)

        def fails(x, random=random):
            return float(random.random() < min(0.9, 0.3 + bowl(x) / 10))

        found = eo.minimize(fails, BOX, method="de", target=0.1, noisy=noisy, max_evals=500)
        assert "target" not in found.message


def test_if_the_last_draws_all_fail_the_earlier_ones_stand_in():
    draw, calls = unseen_noise(), itertools.count()
    found = eo.minimize(
        lambda x: bowl(x) + draw() if next(calls) < 275 else np.nan, BOX, noisy=True, max_evals=300
    )
    assert abs(found.fun - bowl(found.x)) < 1.5
    assert "that chose x" in found.message


@pytest.mark.slow
@pytest.mark.parametrize(("bounds", "place"), [((None, 1e9), 9.8e8), ((-3e8, None), -2.9e8)])
def test_a_valley_near_a_far_bound_on_one_side_is_found(bounds, place):
    def cost(x):
        return min(1 - 1 / (1 + x[0] ** 2), ((x[0] - place) / 1e7) ** 2 - 1) + (x[1] - 1) ** 2

    assert eo.minimize(cost, [bounds, (-5, 5)]).fun < -0.99
