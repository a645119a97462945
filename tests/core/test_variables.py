"""Named, logarithmic, categorical and unbounded variables."""

import collections
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen

import evojax_opt as eo
from evojax_opt.core import domain

VARIABLES = {
    "rate": eo.Real(1e-9, 1, log=True),
    "layers": eo.Integer(1, 8),
    "kind": eo.Choice(["a", "b", "c"]),
}
FREE = [(None, None)] * 3


def design_cost(p, xp=np):
    return (xp.log10(p["rate"]) + 5) ** 2 + (p["layers"] - 3) ** 2 + {"b": 0}.get(p["kind"], 1)


def asked(variables, count, **options):
    optimizer = eo.Optimizer(variables, method={"name": "de", "pop_size": count}, **options)
    return optimizer.ask()


@pytest.mark.parametrize("xp", [np, jnp], ids=["plain", "compiled"])
def test_minimize_gives_and_returns_the_users_own_values(xp):
    found = eo.minimize(lambda p: design_cost(p, xp), VARIABLES, method="de", max_evals=3000)
    assert found.compiled == (xp is jnp)
    assert list(found.x) == list(VARIABLES)
    assert found.x == {"rate": pytest.approx(1e-5, rel=1e-3), "layers": 3, "kind": "b"}
    assert type(found.x["layers"]) is int
    assert found.fun == pytest.approx(design_cost(found.x), abs=1e-12)


def test_solve_gives_each_run_its_values():
    problem = eo.Problem(lambda p: design_cost(p, jnp), VARIABLES)
    x = eo.solve(problem, "de", max_evals=3000, runs=2).x
    assert list(x["kind"]) == ["b", "b"]
    assert list(x["layers"]) == [3, 3]
    np.testing.assert_allclose(x["rate"], 1e-5, rtol=1e-3)


class Layer(NamedTuple):
    weights: jax.Array
    bias: jax.Array


def test_a_pytree_goes_in_and_out_under_jit_and_vmap(key):
    lower = {"layer": Layer(np.full((2, 2), -9.0), np.array(-9.0))}

    def fitted(key, goal):
        def loss(p):
            return jnp.sum((p["layer"].weights - goal) ** 2) + (p["layer"].bias + 1) ** 2

        problem = eo.Problem(loss, lower, jax.tree.map(np.negative, lower))
        return eo.run(problem, "de", key, max_evals=6000).x

    goals = jnp.arange(8.0).reshape(2, 2, 2)
    x = jax.jit(jax.vmap(fitted))(jax.random.split(key, 2), goals)
    np.testing.assert_allclose(x["layer"].weights, goals, atol=1e-2)
    np.testing.assert_allclose(x["layer"].bias, [-1, -1], atol=1e-2)


def test_each_decade_of_a_logarithmic_variable_is_sampled_alike():
    rates = [point["rate"] for point in asked({"rate": eo.Real(1e-4, 1, log=True)}, 1000)]
    counts, _ = np.histogram(np.log10(rates), 4, (-4, 0))
    assert counts.sum() == 1000
    assert counts.min() > 200


def test_a_choice_has_no_order():
    """An ordered integer favours the neighbours of the best value, and its mean the middle."""
    seen = collections.Counter()

    def cost(p):
        seen[p["kind"]] += 1
        return (p["kind"] != 0) + p["x"] ** 2

    variables = {"kind": eo.Choice(range(7)), "x": (-1, 1)}
    for seed in range(5):
        eo.minimize(cost, variables, method="de", max_evals=1500, seed=seed)
    others = [seen[kind] for kind in range(1, 7)]
    assert max(others) < 1.6 * min(others)


@given(st.floats(1e-200, 1e100), st.floats(1.001, 1e50), st.floats(0, 1), st.integers(-9, 9))
def test_a_point_survives_encoding_and_stays_in_its_bounds(low, ratio, share, whole):
    variables = {"a": eo.Real(low, low * ratio, log=True), "b": [eo.Integer(-9, 9), eo.Real()]}
    lower, upper, space = domain.of_variables(variables)
    point = {"a": min(low * ratio**share, low * ratio), "b": [whole, share]}
    back = space.point(space.vector("x0", point))
    assert back == {"a": pytest.approx(point["a"], rel=1e-12), "b": [whole, share]}
    for corner in (lower, upper):
        assert low <= space.point(np.nan_to_num(corner))["a"] <= low * ratio


@pytest.mark.parametrize(
    ("variables", "x0", "message"),
    [
        ({"rate": eo.Real(0, 1, log=True)}, None, "rate is logarithmic"),
        ({"depth": (3, 1)}, None, "depth"),
        ({"depth": eo.Integer(0.2, 0.8)}, None, "depth"),
        ({"kind": eo.Choice([])}, None, "kind needs between"),
        ({"kind": eo.Choice("abc")}, None, "kind needs a list"),
        ({"net": {"bias": "wide"}}, None, "bias"),
        ({"rate": eo.Real(math.nan, 1)}, None, "rate"),
        (VARIABLES, {"rate": 2, "layers": 1, "kind": "a"}, "rate is 2.0 in x0"),
        (VARIABLES, {"rate": 1, "layers": 1, "kind": "z"}, "kind is 'z'"),
        (VARIABLES, {"rate": 1, "kind": "a"}, "layers"),
    ],
)
def test_a_bad_variable_is_named_before_any_call(variables, x0, message):
    with pytest.raises(eo.InputError, match=message):
        eo.minimize(pytest.fail, variables, x0=x0)


@pytest.mark.parametrize(
    ("function", "bounds", "x0", "wanted"),
    [
        (rosen, [(-1e20, 1e20)] * 3, None, [1, 1, 1]),
        (lambda x: np.sum((x / 5e18 - 1) ** 2), [(0, 1e20)] * 3, None, [5e18] * 3),
        (lambda x: np.sum((x - [1e6, -3e3, 2]) ** 2), FREE, [1, 1, 1], [1e6, -3e3, 2]),
        (lambda x: np.sum((1e9 * x - [1, 2, 3]) ** 2), None, [0, 0, 0], [1e-9, 2e-9, 3e-9]),
        (lambda x: sum(math.exp(v) - 2 * v for v in x), FREE, None, [math.log(2)] * 3),
        (lambda x: np.sum((x - [-1, 2, -1]) ** 2), [(0, None)] * 3, None, [0, 2, 0]),
    ],
    ids=["huge", "huge and meant", "far", "tiny", "overflows", "one side"],
)
def test_open_bounds_find_the_minimum_at_its_own_scale(function, bounds, x0, wanted):
    found = eo.minimize(function, bounds, x0=x0, max_evals=5000)
    np.testing.assert_allclose(found.x, wanted, rtol=1e-3, atol=1e-12)


def test_a_population_method_leaves_its_first_region():
    problem = eo.Problem(lambda x: jnp.sum((x - 1e4) ** 2), [-np.inf] * 3, np.inf)
    result = eo.solve(problem, "de", max_evals=15_000, runs=3, x0=[0, 0, 0])
    np.testing.assert_allclose(result.x, 1e4, rtol=1e-5)
    assert (result.evals == 15_000).all()


def test_a_function_without_a_minimum_is_said_to_run_off():
    assert "toward infinity" in eo.minimize(np.sum, x0=[1, 1, 1], max_evals=10_000).message
