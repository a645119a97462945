"""The values of CEC2017 and CEC2022, against the organisers' code and minionpy's copy of it."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.core.suites import group_of
from evojax_opt.kernels import compiling
from evojax_suites.cec import cec2017, cec2022, columns
from support import reference

minionpy = pytest.importorskip("minionpy")

FUNCTIONS = {
    f"cec{function.year}/{name}": function
    for suite in (cec2017.SUITE, cec2022.SUITE)
    for name, function in suite.problems.items()
}
# Between them, these have each basic function but the withdrawn one, and each way to multiply.
QUICK = {
    *(("cec2017/f3", 2), ("cec2017/f7", 50), ("cec2017/f9", 10), ("cec2017/f13", 30)),
    *(("cec2017/f19", 10), ("cec2017/f20", 10), ("cec2017/f28", 10)),
    *(("cec2022/f5", 20), ("cec2022/f9", 10)),
}
CASES = [
    pytest.param(name, dim, marks=[] if (name, dim) in QUICK else [pytest.mark.slow])
    for name, function in FUNCTIONS.items()
    for dim in function.dims
]


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def theirs(name, points):
    function, points = FUNCTIONS[name], np.atleast_2d(points)
    evaluator = getattr(minionpy, f"CEC{function.year}Functions")(function.number, points.shape[1])
    return np.array(evaluator(points.tolist()))


def official_file(name, pattern):
    function = FUNCTIONS[name]
    folder = Path(minionpy.__file__).parent / "cec_input_data" / f"input_data_{function.year}"
    return np.loadtxt(folder / pattern.format(function.number), ndmin=2)


def centres(name, dim):
    return official_file(name, "shift_data_{}.txt")[:, :dim]


def solution(name, dim):
    if name != "cec2017/f9":
        return centres(name, dim)[0]
    matrix = official_file(name, f"M_{{}}_D{dim}.txt")
    return centres(name, dim)[0] + np.linalg.solve(matrix, np.ones(dim))


def as_in_solve(objective, points):
    mapped = compiling.as_one_function(lambda function, x: jax.vmap(function)(x))
    lowered = jax.jit(mapped).lower(objective, points)
    return np.asarray(compiling.compile_tuned(lambda native: lowered, "cpu")(objective, points))


@pytest.mark.parametrize(("name", "dim"), CASES)
def test_values_match_minionpy_and_the_optimum_is_the_bias(name, dim):
    problem, random = suites.get(name, dim=dim), np.random.default_rng(dim)
    best = solution(name, dim)
    near = best + np.logspace(-4, 1, 30)[:, None] * random.normal(size=(30, dim))
    corners = random.choice([-100.0, 100.0], (10, dim))
    points = np.vstack(
        [best, near, corners, centres(name, dim), random.uniform(-100, 100, (200, dim))]
    )
    values = as_in_solve(problem.objective, points)
    np.testing.assert_allclose(values, theirs(name, points), rtol=1e-10)
    assert abs(values[0] - problem.optimum) < 1e-9
    assert problem.name == name
    assert (problem.lower == -100).all()
    assert (problem.upper == 100).all()


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[] if n == "cec2022/f3" else pytest.mark.slow) for n in FUNCTIONS],
)
def test_every_reference_value(name):
    path = reference(f"data/{name[:7]}/reference_values.json")
    entries = json.loads(path.read_text())["entries"]
    entries = [entry for entry in entries if entry["function"] == FUNCTIONS[name].number]
    assert len(entries) >= 2
    for entry in entries:
        problem = suites.get(name, dim=entry["dim"], data=path.parent)
        groups = [group for group in entry.values() if isinstance(group, dict)]
        points = np.vstack([group["x"] for group in groups])
        expected = np.hstack([group["f"] for group in groups])
        assert problem.optimum == entry["bias"]
        np.testing.assert_allclose(as_in_solve(problem.objective, points), expected, rtol=1e-10)
        alone = jax.jit(problem.objective)
        np.testing.assert_allclose([alone(x) for x in points], expected, rtol=1e-10)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[] if n == "cec2022/f3" else pytest.mark.slow) for n in FUNCTIONS],
)
def test_gradients_match_differences_and_float32_is_close(name):
    problem, random = suites.get(name, dim=10), np.random.default_rng(1)
    best = solution(name, 10)
    points = np.vstack([best + random.normal(size=10), best, random.uniform(-100, 100, (30, 10))])
    both = jax.jit(jax.vmap(jax.value_and_grad(problem.objective)))
    gradients = np.asarray(both(points)[1])
    assert np.isfinite(gradients).all()
    # Katsuura's and Weierstrass's functions are rough at every scale that differences can see.
    if name not in {*(f"cec2017/f{k}" for k in (17, 19, 20, 29, 30)), "cec2022/f7", "cec2022/f8"}:
        steps = 1e-6 * np.eye(10)
        slopes = (theirs(name, points[0] + steps) - theirs(name, points[0] - steps)) / 2e-6
        np.testing.assert_allclose(gradients[0], slopes, atol=1e-5 * abs(slopes).max())
    with jax.enable_x64(False):
        values, gradients = both(points.astype(np.float32))
    assert values.dtype == np.float32
    assert np.isfinite(gradients).all()
    np.testing.assert_allclose(values, theirs(name, points), rtol=5e-3)


def test_far_outside_the_box_the_components_weigh_the_same():
    x = np.full(10, 1e4)
    value = jax.jit(suites.get("cec2017/f21", dim=10).objective)(x)
    np.testing.assert_allclose(value, theirs("cec2017/f21", x)[0], rtol=1e-10)


def test_nested_maps_over_any_axis():
    objective = suites.get("cec2017/f11", dim=10).objective
    points = np.random.default_rng(0).uniform(-100, 100, (10, 3, 4))
    values = jax.jit(jax.vmap(jax.vmap(objective, 1), 2, 1))(points)
    expected = theirs("cec2017/f11", points.reshape(10, 12).T).reshape(3, 4)
    np.testing.assert_allclose(values, expected, rtol=1e-10)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from([2, 10, 30, 50]), st.integers(1, 3), st.floats(0, 1), st.integers(0, 99))
def test_a_packed_product_is_the_product(dim, count, density, seed):
    random = np.random.default_rng(seed)
    shape = count, dim, dim
    matrices = random.normal(size=shape) * (random.random(shape) < density) + np.eye(dim)
    vectors = random.normal(size=(5, count, dim))
    ours = jax.jit(jax.vmap(columns.packed(matrices).times))(vectors)
    np.testing.assert_allclose(ours, np.einsum("crk,pck->pcr", matrices, vectors), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        ("cec2017/f24", "de"),
        *(pytest.param(f"cec2017/f{k}", "lsrtde", marks=pytest.mark.slow) for k in (6, 17, 30)),
    ],
)
def test_a_run_is_one_native_function_with_true_results(name, algorithm, monkeypatch, caplog):
    verdicts, fits = [], compiling.fits_one_function
    monkeypatch.setattr(
        compiling, "fits_one_function", lambda code: verdicts.append(fits(code)) or verdicts[-1]
    )
    with caplog.at_level("INFO", compiling.__name__):
        result = eo.solve(suites.get(name, dim=30), algorithm, max_evals=3000, runs=2)
    assert all(verdicts)
    assert "could not compile" not in caplog.text
    np.testing.assert_allclose(result.f, theirs(name, result.x), rtol=1e-10)


def test_groups():
    kinds = [group_of(name) for name in FUNCTIONS]
    assert kinds[:30] == 3 * ["unimodal"] + 7 * ["multimodal"] + 10 * ["hybrid"] + 10 * [
        "composition"
    ]
    assert kinds[30:] == ["unimodal"] + 4 * ["basic"] + 3 * ["hybrid"] + 4 * ["composition"]
