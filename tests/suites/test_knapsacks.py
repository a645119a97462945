"""Against exact arithmetic, brute force and the repair as Chu and Beasley (1998) print it."""

import itertools
from fractions import Fraction

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.errors import InputError
from evojax_suites.knapsack_repair import by_utility
from support import compilations

ITEMS = 8
EVERY_POINT = np.array(list(itertools.product([0.0, 1.0], repeat=ITEMS)))
SEEDS = st.integers(0, 2**32 - 1)


@jax.jit
def repaired(problem, points):
    return jax.vmap(problem.repair)(points)


@jax.jit
def evaluated(problem, points):
    return jax.vmap(problem.evaluate)(points)


def small_integers(seed):
    """Small numbers, so that zeros, ties and exact fits are common."""
    rng = np.random.default_rng(seed)
    return rng.integers(0, 9, ITEMS), rng.integers(0, 9, (3, ITEMS)), rng.integers(0, 25, 3)


def printed_repair(x, order, weights, capacities):
    x = x.copy()
    for item in order[::-1]:
        if (weights @ x > capacities).any():
            x[item] = 0
    for item in order:
        if (weights @ x + weights[:, item] <= capacities).all():
            x[item] = 1
    return x


@pytest.mark.parametrize("double", [False, True])
@given(seed=SEEDS, divisor=st.sampled_from([1, 10, 1000]))
@pytest.mark.slow
def test_decimal_data_behaves_as_in_exact_arithmetic(double, seed, divisor):
    values, weights, capacities = small_integers(seed)
    data = values / divisor, weights / divisor, capacities / divisor
    problem = suites.knapsack(*data)
    with jax.enable_x64(double):
        f, g, _, violation = jax.device_get(evaluated(problem, EVERY_POINT))
        ours = np.asarray(repaired(problem, EVERY_POINT))
    excess, rtol = EVERY_POINT @ weights.T - capacities, 1e-15 if double else 2e-7
    np.testing.assert_allclose(f, EVERY_POINT @ values / divisor, rtol=rtol)
    np.testing.assert_allclose(g, excess / divisor, rtol=rtol)
    np.testing.assert_array_equal(violation == 0, (excess <= 0).all(axis=1))
    order = by_utility(*data)
    theirs = [printed_repair(x, order, weights, capacities) for x in EVERY_POINT[::5]]
    np.testing.assert_array_equal(ours[::5], theirs)


@pytest.mark.parametrize("double", [False, True])
@given(seed=SEEDS, unit=st.sampled_from([1 / 3, np.pi * 1e-12, 1e9 + 1, 1234567.1, 1e13 / 7]))
@pytest.mark.slow
def test_a_repaired_point_is_feasible_where_rounding_decides(double, seed, unit):
    values, weights, capacities = small_integers(seed)
    weights, capacities = weights * unit, capacities * unit
    problem = suites.knapsack(values, weights, capacities)
    with jax.enable_x64(double):
        points = repaired(problem, EVERY_POINT)
        assert not np.any(evaluated(problem, points).violation)
        np.testing.assert_array_equal(repaired(problem, points), points)
    exact = np.vectorize(lambda number: Fraction(str(number)))
    loads = np.unique(np.asarray(points, int), axis=0) @ exact(weights).T
    assert (loads <= exact(capacities) * (1 + Fraction(1, 10**15))).all()


def test_an_item_as_heavy_as_the_capacity_fits():
    problem = suites.knapsack([1, 5], [1e15, np.pi], np.pi)
    assert problem.repair(np.ones(2)).tolist() == [0, 1]


def test_utilities_price_only_the_constraints_that_bind():
    # The second constraint is slack. Counting it would put item 1 ahead of item 0.
    weights = np.array([[1.0, 1, 1, 3], [90, 0, 0, 0]])
    order = by_utility(np.array([10.0, 9, 1, 99]), weights, np.array([1.5, 100]))
    assert order.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_de_finds_the_brute_force_optimum_of_instances_that_share_a_program(dtype):
    for seed in (1, 2):
        rng = np.random.default_rng(seed)
        cents, weights = rng.integers(1, 99_999, ITEMS), rng.integers(1, 99, (2, ITEMS))
        best = (EVERY_POINT @ cents)[(EVERY_POINT @ weights.T <= 200).all(axis=1)].max() / 100
        problem = suites.knapsack(cents / 100, weights / 10, [20, 20], optimum=best, name=str(seed))
        with compilations() as compiled:
            result = eo.solve(problem, eo.DE(pop_size=20), max_evals=600, runs=2, dtype=dtype)
        assert result.feasible.all()
        assert ((result.evals_to_target > 0) & (result.evals_to_target <= 600)).all()
        assert (result.x @ cents / 100 == best).all()
    assert not compiled


def test_a_miss_by_the_last_decimal_is_no_success():
    assert 1e-3 < suites.knapsack([600.1, 8106], [1, 1], 2).success_tolerance < 0.1


def test_the_random_repair_only_drops_items_and_favours_none():
    problem = suites.knapsack(np.arange(1, 13), np.ones(12), 3, repair="random")
    points = np.array(list(itertools.product([0.0, 1.0], repeat=12)))
    kept = np.asarray(jax.vmap(problem.repair)(points))
    assert (kept <= points).all()
    assert kept.sum(axis=1).tolist() == np.minimum(points.sum(axis=1), 3).tolist()
    np.testing.assert_allclose(kept.mean(axis=0), kept.mean(), rtol=0.1)


def test_the_repair_is_optional():
    problem = suites.knapsack([3, 4], [2, 3], 4, repair=False)
    assert (problem.variables, problem.maximize, problem.repair) == ("binary", True, None)
    assert problem.evaluate([1, 1]).violation == 1


def test_random_instances_follow_the_recipe():
    def data(instance):
        problem = suites.get("knapsack/random", dim=60, tightness=0.5, instance=instance)
        f, g, _, _ = jax.device_get(evaluated(problem, np.eye(61, 60)))
        return f[:-1], (g[:-1] - g[-1]).T, -g[-1]

    values, weights, capacities = data(1)
    assert weights.shape == (5, 60)
    assert weights[0, :3].tolist() == [418, 721, 1]
    assert abs(capacities - weights.sum(axis=1) / 2).max() <= 0.5
    bonus = values - weights.mean(axis=0)
    assert -0.5 <= bonus.min() < 50 < 450 < bonus.max() <= 500.5
    assert (data(2)[0] != values).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, 2, 3], 4), r"shape \(1, 2\); got \(1, 3\)"),
        (([1, 2], [[1, 2], [3]], [4, 4]), "rows of equal length"),
        (([1, 2], [[1, -2]], 4), r"weights\[0, 1\] must be a number from 0"),
        (([1, np.nan], [1, 2], 4), r"values\[1\] .* got nan"),
        (([1, 2], [1, 2], np.inf), r"capacities\[0\] .* got inf"),
        (([[1, 2]], [1, 2], 4), "values must be a list"),
        (([1j, 2], [1, 2], 4), "values must hold numbers"),
        (([], [], 4), "items must be at least 1"),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises(InputError, match=message):
        suites.knapsack(*arguments)


def test_a_huge_random_instance_is_refused():
    with pytest.raises(InputError, match="items times constraints must be at most"):
        suites.get("knapsack/random", dim=100_000, constraints=1000)
