"""Large smooth problems, against answers that are known in closed form or from other solvers."""

import importlib.util
import json

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import evojax_opt as eo
from evojax_opt.cli.main import main
from evojax_opt.search.ipopt.sparsity import Compression, found_pattern, units

needs_ipopt = pytest.mark.skipif(not importlib.util.find_spec("ipyopt"), reason="needs ipyopt")
N = 120
TARGET = np.random.default_rng(0).normal(size=N) + np.linspace(0, 4, N)
RISES = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(N - 1, N), format="csr")
ISOTONIC = optimize.isotonic_regression(TARGET).x
BOX, RISING = [(-9, 9)] * N, LinearConstraint(RISES, 0, np.inf)


def distance(x):
    return np.sum((x - TARGET) ** 2)


def jax_distance(x):
    return jnp.sum((x - TARGET) ** 2)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 90), st.floats(0, 0.3), st.integers(0, 2))
def test_a_matrix_is_rebuilt_from_its_products(height, width, density, long_rows):
    random = np.random.default_rng(width)
    matrix = random.normal(size=(height, width)) * (random.random((height, width)) < density)
    matrix[:long_rows] = random.normal(size=width)
    columns = np.arange(width)
    way = Compression(found_pattern(lambda v: v @ matrix.T, columns, width, np.inf), columns)
    rebuilt, is_whole = way.matrix(way.seeds @ matrix.T, units(way.long_rows, height) @ matrix)
    np.testing.assert_allclose(rebuilt.toarray(), matrix)
    assert is_whole


def test_a_band_takes_few_products_and_a_missing_entry_shows():
    matrix, columns = RISES.toarray(), np.arange(N)
    way = Compression(RISES != 0, columns)
    assert len(way.seeds) == 3
    matrix[0, 50] = 1
    assert not way.matrix(way.seeds @ matrix.T, np.zeros((0, N)))[1]


@needs_ipopt
@pytest.mark.parametrize(
    "options",
    [
        {"fun": jax_distance},
        {"fun": distance, "jac": lambda x: 2 * (x - TARGET)},
        {"fun": distance, "max_evals": 20_000},
    ],
    ids=["autodiff", "jac", "differences"],
)
def test_it_finds_the_isotonic_regression(options):
    found = eo.minimize(bounds=BOX, constraints=RISING, **{"max_evals": 10_000} | options)
    assert found.success
    assert found.method.startswith("IPOPT")
    assert found.maxcv == 0
    assert found.fun == pytest.approx(distance(ISOTONIC), abs=1e-5)


def _chain(z, n=100):
    y, slope = z[: n + 1], z[n + 1 :]
    arc = jnp.sqrt(1 + slope**2)
    height, length, rises = ((v[1:] + v[:-1]) / (2 * n) for v in (y * arc, arc, slope))
    return height.sum(), jnp.append(jnp.diff(y) - rises, length.sum() - 4)


@needs_ipopt
def test_the_hanging_chain_has_its_published_energy_without_bounds_or_a_start():
    bounds = [(1, 1), *[(None, None)] * 99, (3, 3), *[(None, None)] * 101]
    found = eo.minimize(
        lambda z: _chain(z)[0], bounds, NonlinearConstraint(lambda z: _chain(z)[1], 0, 0)
    )
    # Dolan, Moré and Munson (2004), with 100 intervals.
    assert found.fun == pytest.approx(5.06978, abs=1e-5)
    assert found.maxcv < 1e-8


@needs_ipopt
def test_hops_leave_the_minimum_that_one_descent_ends_in():
    def links(x):
        a, b, c = x[:-2], x[1:-1], x[2:]
        return 3 * b**3 + 2 * c - 8 + jnp.sin(b - c) * jnp.sin(b + c) + 4 * b - a * jnp.exp(a - b)

    found = eo.minimize(
        lambda x: jnp.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2),
        [(-100, 100)] * 50,
        NonlinearConstraint(links, 0, 0),
        np.tile([-1.2, 1], 25),
        target=1e-8,
    )
    np.testing.assert_allclose(found.x, 1, atol=1e-3)
    assert "target" in found.message


@needs_ipopt
def test_a_branch_that_opens_later_enters_the_jacobian():
    def links(x):
        return x[:50] - jnp.maximum(x[50:] - 1, 0) ** 3

    found = eo.minimize(
        lambda x: jnp.sum((x[:50] - 8) ** 2 + (x[50:] - 3) ** 2),
        constraints=NonlinearConstraint(links, 0, 0),
        x0=np.zeros(100),
    )
    np.testing.assert_allclose(found.x, np.repeat([8, 3], 50), atol=1e-6)


@needs_ipopt
@pytest.mark.parametrize("error", [KeyboardInterrupt, TimeoutError])
def test_an_exception_comes_back_with_the_best_point_and_the_box_holds(error):
    points = []

    def fragile(x):
        if len(points) == 12:
            raise error
        points.append(x)
        return distance(x)

    with pytest.raises(error) as caught:
        eo.minimize(fragile, [(0, 3)] * N, RISING, jac=lambda x: 2 * (x - TARGET))
    partial = caught.value.partial_result
    assert partial.nfev == 12
    assert partial.fun == distance(partial.x)
    assert 0 <= np.min(points) <= np.max(points) <= 3


@needs_ipopt
@pytest.mark.slow
def test_the_budget_and_the_callback_hold():
    calls = []
    found = eo.minimize(lambda x: calls.append(0) or distance(x), BOX, RISING, max_evals=4500)
    assert found.nfev == len(calls) <= 4500
    stopped = eo.minimize(jax_distance, BOX, RISING, callback=lambda x: True)
    assert (stopped.status, stopped.nit) == (2, 0)


@needs_ipopt
@pytest.mark.slow
def test_with_few_constraints_the_other_searches_follow_and_the_equality_stays_exact():
    found = eo.minimize(
        lambda x: x @ x + jnp.sum(10 - 10 * jnp.cos(2 * np.pi * x[2:])),
        [(-4, 5)] * 45,
        NonlinearConstraint(lambda x: x[0] + x[1], 2, 2),
        max_evals=600_000,
    )
    assert "then auto" in found.method
    assert found.fun == pytest.approx(2, abs=1e-6)
    assert found.maxcv < 1e-8


def test_without_ipopt_it_says_what_would_help(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(UserWarning, match=r"120 variables and 119 constraints.*extra `ipopt`"):
        eo.minimize(distance, BOX, RISING)


@needs_ipopt
@pytest.mark.slow
def test_the_command_line_uses_it(tmp_path, capsys):
    target = TARGET[:45]
    terms = " + ".join(f"(x{k} - {value})^2" for k, value in enumerate(target))
    limits = [f"x{k} <= x{k + 1}" for k in range(44)]
    variables = "".join(f"x{k} = [-9, 9]\n" for k in range(45))
    path = tmp_path / "rising.toml"
    path.write_text(f'maximize = "-({terms})"\nconstraints = {limits}\n[variables]\n{variables}')
    assert main(["solve", str(path), "--json", "--runs", "2"]) == 0
    for run in json.loads(capsys.readouterr().out):
        assert run["chosen"].startswith("IPOPT")
        np.testing.assert_allclose(run["x"], optimize.isotonic_regression(target).x, atol=1e-4)
        assert run["f"] == pytest.approx(-np.sum((run["x"] - target) ** 2))


@needs_ipopt
@pytest.mark.slow
def test_switches_that_bound_real_variables_are_set_right():
    wanted, prices = 2 + np.abs(TARGET[:60]), np.array([10, 1000, 10, 1000, 10.0])
    opened = sparse.hstack([sparse.eye(60), -10 * sparse.kron(sparse.eye(5), np.ones((12, 1)))])
    found = eo.minimize(
        lambda x: np.sum((x[:60] - wanted) ** 2) + prices @ x[60:],
        [(0, 10)] * 60 + [(0, 1)] * 5,
        LinearConstraint(opened.tocsr(), -np.inf, 0),
        jac=lambda x: np.append(2 * (x[:60] - wanted), prices),
        integrality=[0] * 60 + [1] * 5,
        max_evals=5000,
    )
    best = np.minimum(prices, np.sum(wanted.reshape(5, 12) ** 2, axis=1)).sum()
    assert (found.fun, found.maxcv) == (pytest.approx(best, abs=1e-4), 0)


@needs_ipopt
@pytest.mark.parametrize("library", [np, jnp], ids=["plain", "jax"])
@pytest.mark.slow
def test_integers_that_equalities_tie_to_reals_reach_their_best_values(library):
    y, is_whole = 5 * TARGET[:60], np.isin(np.arange(60), [0, 2, 4, 6])
    pairs = LinearConstraint(sparse.kron(sparse.eye(30), np.ones((1, 2))).tocsr(), 1, 1)
    found = eo.minimize(
        lambda x: library.sum((x - y) ** 2),
        [(-50, 90)] * 60,
        pairs,
        jac=(lambda x: 2 * (x - y)) if library is np else None,
        integrality=is_whole,
        max_evals=10_000,
    )
    first = (1 + y[0::2] - y[1::2]) / 2
    first = np.where(is_whole[0::2], np.round(first), first)
    np.testing.assert_allclose(found.x[0::2], first, atol=1e-5)


@needs_ipopt
@pytest.mark.parametrize("library", [np, jnp], ids=["plain", "jax"])
@pytest.mark.slow
def test_a_cost_that_is_defined_only_inside_the_constraints_needs_no_start(library):
    inside = [LinearConstraint(np.ones((1, 60)), 1, 1), LinearConstraint(sparse.eye(60), 0, np.inf)]
    jac = (lambda x: np.log(x) + 1) if library is np else None
    with np.errstate(invalid="ignore", divide="ignore"):
        found = eo.minimize(
            lambda x: library.sum(x * library.log(x)),
            [(None, None)] * 60,
            inside,
            jac=jac,
            max_evals=20_000,
        )
    assert found.fun == pytest.approx(-np.log(60), abs=1e-6)
