"""A result on an edge holds however the user's own call rounds."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import evojax_opt as eo

pytestmark = [pytest.mark.usefixtures("as_released"), pytest.mark.xdist_group(__name__)]
ROWS, CAPS = np.random.default_rng(1).uniform(0.1, 1, (3, 4)), np.array([1.1, 0.9, 1.3])
# By SciPy's SLSQP.
LEAST = 1.35908


def bowl(x):
    return jnp.sum((x - 1) ** 2)


def walled(x):
    return jnp.where(jnp.all(ROWS @ x <= CAPS), bowl(x), 1e3 + x.sum())


@pytest.mark.parametrize(("dtype", "slack"), [("float64", 1e-12), ("float32", 1e-5)])
@pytest.mark.parametrize(
    "problem",
    [
        eo.Problem(walled, [0] * 4, 2),
        eo.Problem(bowl, [0] * 4, 2, inequalities=lambda x: ROWS @ x - CAPS),
    ],
    ids=["penalty", "constraint"],
)
@pytest.mark.slow
def test_solve_ends_on_the_right_side(problem, dtype, slack):
    result = eo.solve(problem, "de", max_evals=40_000, runs=20, dtype=dtype)
    np.testing.assert_allclose(result.f, LEAST, atol=1e-4)
    assert result.feasible.all()
    assert result.history.best[:, -1].tolist() == result.f.tolist()
    for x, f in zip(result.x, result.f, strict=True):
        assert (ROWS @ x <= CAPS).all()
        assert (np.array([sum(row[::-1] * x[::-1]) for row in ROWS]) <= CAPS).all()
        assert problem.evaluate(x).violation == 0
        assert problem.evaluate(x).f == pytest.approx(f, abs=slack)


@pytest.mark.slow
def test_many_edges_at_once():
    rows = np.eye(12) + np.random.default_rng(0).uniform(-0.2, 0.2, (12, 12))
    caps = rows @ np.full(12, 0.7)
    problem = eo.Problem(
        lambda x: -jnp.sum(rows @ x), [0] * 12, 1, inequalities=lambda x: rows @ x - caps
    )
    # About one start in thirty stops short of this accuracy by itself.
    result = eo.solve(problem, eo.Restart(inner="cmaes"), max_evals=150_000, runs=4)
    np.testing.assert_allclose(result.f, -caps.sum(), rtol=1e-12)
    assert all((rows @ x <= caps).all() for x in result.x)


def test_an_answer_that_is_exactly_on_a_bound_or_a_point_stays():
    problem = eo.Problem(jnp.sum, [1, 0.5], [2, 0.5], inequalities=lambda x: (x[0] - 1) ** 2)
    result = eo.solve(problem, eo.DE(repair="clip"), max_evals=1000)
    assert (result.x[0].tolist(), result.feasible[0]) == ([1, 0.5], True)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_minimize_agrees_with_real_calls(seed):
    options = {"method": "de", "max_evals": 40_000, "seed": seed}
    found = eo.minimize(bowl, [(0, 2)] * 4, LinearConstraint(ROWS, ub=CAPS), **options)
    assert (found.compiled, found.success, found.maxcv) == (True, True, 0)
    assert (ROWS @ found.x <= CAPS).all()
    assert found.fun == pytest.approx(np.sum((found.x - 1) ** 2), rel=1e-14)

    def in_float32(x):
        return walled(jnp.asarray(x))

    found = eo.minimize(in_float32, [(0, 2)] * 4, **options)
    assert found.compiled
    assert found.fun == pytest.approx(float(in_float32(found.x)), rel=1e-6)
    assert found.fun == pytest.approx(LEAST, abs=1e-4)
