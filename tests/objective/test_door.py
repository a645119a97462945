"""What real calls decide: the precision, the path, and when a trace no longer stands."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import evojax_opt as eo

pytestmark = pytest.mark.xdist_group(__name__)
BOX, BOUNDS = ([-5] * 2, [5] * 2), [(-5, 5)] * 2


def with_de(fun, bounds=BOUNDS, *constraints, **options):
    return eo.minimize(fun, bounds, constraints, **{"method": "de", "max_evals": 1500, **options})


def logistic_map(x):
    return lax.scan(lambda v, _: (3.9 * v * (1 - v), None), jax.nn.sigmoid(x[0]), length=200)[0]


def likelihood(x):
    return -jnp.log(jnp.prod(jnp.exp(-((x[0] - jnp.linspace(-3, 3, 60)) ** 2))))


ROUND_OFF = {
    "chaos": logistic_map,
    "underflow": likelihood,
    "overflow": lambda x: jnp.log(jnp.exp(100 + jnp.sum(x**2))),
    "cancellation": lambda x: jnp.sum((1e4 + x) ** 2 - 1e8 - 2e4 * x),
    "ill conditioned": lambda x: jnp.linalg.solve(1 + jnp.diag(1e-5 * (1 + x**2)), x) @ x,
    "steps": lambda x: jnp.sum(jnp.floor(3 * x) ** 2 - x),
}


@pytest.mark.parametrize("kind", ROUND_OFF)
@pytest.mark.slow
def test_round_off_alone_never_costs_float64(kind):
    function = ROUND_OFF[kind]
    result = eo.solve(eo.Problem(function, *BOX), "de", max_evals=1500, runs=3)
    assert (result.f != result.f.astype(np.float32)).all()
    if kind != "chaos":
        with jax.enable_x64(True):
            assert result.f[0] == pytest.approx(float(function(result.x[0])), rel=1e-7, abs=1e-6)


def test_half_precision_code_is_not_refused():
    def cost(x):
        return jnp.sum((3 * jnp.asarray(x).astype(jnp.bfloat16) - 1.7) ** 2).astype(float)

    np.testing.assert_allclose(eo.solve(eo.Problem(cost, *BOX), "de", max_evals=2000).x, 0.57, 0.05)


@pytest.mark.slow
def test_noise_behind_a_callback_is_kept():
    random = np.random.default_rng(0)

    def simulate(x):
        return np.float32(x @ x + 50 * (random.random() < 0.3))

    def cost(x):
        return jax.pure_callback(simulate, jax.ShapeDtypeStruct((), np.float32), x)

    assert eo.solve(eo.Problem(cost, *BOX), "de", max_evals=1500, runs=3).f.max() < 0.1


@pytest.mark.slow
def test_a_callback_gets_float64():
    def cost(x):
        return jax.pure_callback(np.sum, jax.ShapeDtypeStruct((), x.dtype), (x - 1 / 3) ** 2)

    result = eo.solve(eo.Problem(cost, *BOX), eo.DE(pop_size=12), max_evals=1500)
    assert result.f[0] == pytest.approx(np.sum((result.x - 1 / 3) ** 2), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "cost",
    [
        lambda p: (2 ** p["k"] - 0.125) ** 2,
        lambda p: (p["k"] + 3) ** 2 + jnp.abs(1e-30 * 10 ** (5 * abs(p["k"])) - 1e-15) * 0.1,
        lambda p: (float(3 ** (p["k"] - 1)) * 81 - 1) ** 2,
    ],
)
def test_an_integer_is_pythons_own(cost):
    def total(p):
        return cost(p) + jnp.square(p["m"] - 3)

    variables = {"k": eo.Integer(-6, 2), "m": (1, 10)}
    with pytest.warns(match="called plainly"):
        assert with_de(total, variables, x0={"k": 1, "m": 2}, max_evals=600).x["k"] == -3
    with pytest.raises(eo.InputError, match=r"Python's integers|cannot be traced"):
        eo.solve(eo.Problem(total, variables), "de", max_evals=100)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jitted"])
def test_each_use_reads_the_data_again(wrap, key):
    centre, scale = np.ones(2), [1.0]
    problem = eo.Problem(wrap(lambda x: scale[0] * jnp.sum((x - centre) ** 2)), *BOX)
    for centre[:], scale[0] in ((1, 1.0), (-3, 1.0), (-3.00001, 2.5)):
        np.testing.assert_allclose(eo.solve(problem, "de", max_evals=5000).x[0], centre, atol=1e-6)
        np.testing.assert_allclose(eo.run(problem, "de", key, max_evals=3000).x, centre, atol=1e-2)
        assert problem.evaluate([0, 0]).f == pytest.approx(scale[0] * centre @ centre, rel=1e-12)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: eo.minimize(np.sum, x0=np.array([1j, 0])),
        lambda: eo.minimize(np.sum, x0={"z": 1 + 1j}),
        lambda: eo.minimize(np.sum, [(0, 1j)]),
        lambda: eo.minimize(np.sum, {"z": eo.Real(0, np.complex64(1))}),
        lambda: eo.differential_evolution(np.sum, np.array([(0, 1j)])),
        lambda: eo.differential_evolution(np.sum, BOUNDS, init=np.ones((9, 2), complex)),
        lambda: eo.Problem(jnp.sum, jnp.zeros(2, np.complex64), 1),
        lambda: eo.Problem(jnp.sum, *BOX).evaluate(np.array([1j, 0])),
        lambda: eo.Optimizer(BOUNDS, evaluated=([[0, 0]], np.array([1j]))),
    ],
)
def test_complex_numbers_are_refused(attempt):
    with pytest.raises(eo.InputError, match="not complex"):
        attempt()


def counted(function):
    def counting(x):
        counting.calls += 1
        return function(x)

    counting.calls = 0
    return counting


def test_a_jax_objective_under_a_plain_constraint_is_jitted():
    cost = counted(lambda x: jnp.sum((x - 1) ** 2))
    with pytest.warns(match="called plainly"):
        found = with_de(cost, BOUNDS, {"type": "ineq", "fun": lambda x: 1 - math.fsum(x)})
    np.testing.assert_allclose(found.x, 0.5, atol=0.05)
    assert cost.calls < 30
    assert found.fun == pytest.approx(np.sum((found.x - 1) ** 2), rel=1e-12)


@pytest.mark.slow
def test_a_jax_constraint_on_a_plain_objective_is_jitted_and_holds_when_called():
    limit = counted(lambda x: 1 - jnp.sum(jnp.exp(x / 3)) / 2.3)
    found = with_de(lambda x: -math.fsum(x), BOUNDS, {"type": "ineq", "fun": limit}, method="auto")
    assert limit.calls < found.nfev / 2
    with jax.enable_x64(True):
        assert 0 <= limit(found.x) < 1e-6


@pytest.mark.parametrize("together", [False, True])
def test_a_jax_function_with_its_gradient_is_jitted(together):
    cost = counted(lambda x: jnp.sum((x - 1 / 3) ** 2))
    fun, jac = (jax.value_and_grad(cost), True) if together else (cost, jax.grad(cost))
    found = with_de(fun, jac=jac, method="cauchy", max_evals=500)
    np.testing.assert_allclose(found.x, 1 / 3, atol=1e-9)
    assert cost.calls < 30


@pytest.mark.slow
def test_workers_jit_a_jax_function(tmp_path):
    def cost(x):
        with (tmp_path / "calls").open("a") as file:
            file.write(".")
        return jnp.sum((x - 1 / 3) ** 2)

    found = with_de(cost, workers=2)
    assert found.x.tolist() == with_de(cost, workers=map).x.tolist()
    assert len((tmp_path / "calls").read_text()) < 60


@pytest.mark.slow
def test_a_function_that_logs_its_values_logs_every_evaluation():
    log = []
    with pytest.warns(match="keep arrays"):
        found = with_de(lambda x: log.append(jnp.sum(x**2)) or log[-1], max_evals=200)
    assert found.fun == min(map(float, log[4:]))
    assert 200 <= len(log) <= 203


@pytest.mark.slow
def test_a_nested_loop_sees_only_the_points_that_reach_it():
    def cost(x):
        def turn(carry):
            left, total = carry
            return left - 1, total + lax.while_loop(
                lambda r: r > 0, lambda r: r - left, 0 * left + 2
            )

        loops = lax.while_loop(lambda c: c[0] > 0, turn, (1.5 + jnp.floor(x[0] + 5), 0 * x[0]))
        return jnp.sum((x - 1) ** 2) + 1e-9 * loops[1]

    for options in ({}, {"runs_at_once": 2}):
        result = eo.solve(eo.Problem(cost, *BOX), "de", max_evals=2000, runs=2, **options)
        np.testing.assert_allclose(result.x, 1, atol=1e-2)
