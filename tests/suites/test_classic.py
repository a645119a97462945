"""Against the printed formulas, written again in plain NumPy."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import cos, pi, sin

import evojax_suites as suites
from evojax_suites import classic, trig


def wall(x, a):
    return np.sum(100 * np.maximum(0, abs(x) - a) ** 4)


def penalised_1(x):
    y = 1 + (x + 1) / 4
    chain = np.sum((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2))
    return pi / len(x) * (10 * sin(pi * y[0]) ** 2 + chain + (y[-1] - 1) ** 2) + wall(x, 10)


def penalised_2(x):
    chain = np.sum((x[:-1] - 1) ** 2 * (1 + sin(3 * pi * x[1:]) ** 2))
    last = (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)
    return 0.1 * (sin(3 * pi * x[0]) ** 2 + chain + last) + wall(x, 5)


def ackley(x):
    return (
        -20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(cos(2 * pi * x))) + 20 + np.e
    )


DIM = 12
INDEX = np.arange(1, DIM + 1)
PRINTED = {
    1: lambda x: 418.9829 * DIM - np.sum(x * sin(np.sqrt(abs(x)))),
    2: lambda x: 10 * DIM + np.sum(x**2 - 10 * cos(2 * pi * x)),
    3: ackley,
    4: lambda x: 1 + np.sum(x**2) / 4000 - np.prod(cos(x / np.sqrt(INDEX))),
    5: penalised_1,
    6: penalised_2,
    7: lambda x: -np.sum(sin(x) * sin(INDEX * x**2 / pi) ** 20),
    8: lambda x: np.sum((x[:-1] ** 2) ** (x[1:] ** 2 + 1) + (x[1:] ** 2) ** (x[:-1] ** 2 + 1)),
    9: lambda x: np.mean(x**4 - 16 * x**2 + 5 * x),
    10: lambda x: np.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2),
    11: lambda x: np.sum(x**2),
    13: lambda x: np.sum(abs(x)) + np.prod(abs(x)),
    14: lambda x: np.sum(np.cumsum(x) ** 2),
    15: lambda x: np.max(abs(x)),
}


@pytest.mark.parametrize("number", PRINTED)
@given(seed=st.integers(0, 2**32 - 1), scale=st.sampled_from([1, 0.01]))
def test_values(number, seed, scale):
    problem = suites.get(f"classic/f{number}", dim=DIM)
    x = scale * np.random.default_rng(seed).uniform(problem.lower, problem.upper)
    assert problem.evaluate(x).f == pytest.approx(PRINTED[number](x), rel=1e-11, abs=1e-12)


def test_the_quartic_adds_one_uniform_draw():
    problem = suites.get("classic/f12", dim=DIM)
    noise = [problem.evaluate(np.ones(DIM), jax.random.key(seed)).f - DIM for seed in range(50)]
    assert 0 <= min(noise) < 0.1 < 0.9 < max(noise) < 1


@pytest.mark.parametrize(
    "function", [f for f in classic.FUNCTIONS if not f.noisy], ids=lambda f: f.name
)
@pytest.mark.parametrize("shift", [None, 7])
def test_the_optimum_is_reached_and_no_coordinate_can_improve_it(function, shift, x64):
    problem, solution = function(dim=DIM, shift=shift), function.solution(DIM, shift)
    assert ((problem.lower < solution) & (solution < problem.upper)).all()
    assert problem.evaluate(solution).f == pytest.approx(problem.optimum, abs=1e-11)
    values = np.linspace(function.lower, function.upper, 2001)[:, None, None]
    probes = np.where(np.eye(DIM, dtype=bool), values, solution).reshape(-1, DIM)
    lowest = jax.jit(jax.vmap(problem.objective))(probes).min()
    assert lowest >= problem.optimum - 1e-11


@pytest.mark.parametrize(
    ("dim", "optimum"),
    [(2, -1.8013034), (10, -9.6601517), (30, -29.6308838503), (1000, -999.6161052093)],
)
def test_michalewicz_optima(dim, optimum):
    assert suites.get("classic/michalewicz", dim=dim).optimum == pytest.approx(optimum, abs=2e-8)


def test_a_shift_is_fixed_by_its_seed():
    sphere = classic.SUITE.problems["sphere"]
    np.testing.assert_allclose(sphere.solution(2, 7), [-67.79067370, 44.78700676])
    assert (sphere.solution(2, 7) != sphere.solution(2, 8)).all()


def test_sinpi_is_within_a_few_ulp(x64):
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-700, 700, 200_000), 10 ** rng.uniform(-100, 0, 20_000)])
    # Reducing first keeps the library's own argument accurate to half an ulp.
    whole = np.round(x)
    exact = (-1) ** whole * np.sin(np.longdouble(x - whole) * 4 * np.arctan(np.longdouble(1)))
    assert (
        abs(np.asarray(trig.sinpi(x)) - exact) <= 4 * np.spacing(abs(exact).astype(float))
    ).all()
    np.testing.assert_allclose(trig.sinpi_squared(x), (exact**2).astype(float), rtol=2e-15)
