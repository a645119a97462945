"""The trace of a problem computes what the user's functions do, and is all that runs."""

import functools
import pickle
from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from jax.experimental.ode import odeint
from jax.tree_util import Partial

import evojax_opt as eo
from support import compilations, traced_code

pytestmark = pytest.mark.xdist_group(__name__)
BOX = [-5] * 2, [5] * 2
POINT = np.array([0.3, -1.7])


def bowl_at(centre):
    return lambda x: jnp.sum((x - centre) ** 2)


def solved(problem, algorithm="de", **options):
    return eo.solve(problem, algorithm, **{"max_evals": 3000, **options})


def _in_a_scan(a, rows):
    return lambda x: lax.scan(lambda c, row: (c + a * (row @ x - rows[0, 0]), c), 0.0, rows)[0]


def _in_a_loop(a, rows):
    return lambda x: lax.while_loop(lambda c: c < 9, lambda c: c + a + (rows @ x)[0] ** 2, x[0])


def _in_a_branch(a, rows):
    return lambda x: lax.cond(x[0] > 0, lambda: a * jnp.sum(rows @ x), lambda: a + x[1])


def _in_a_rule(a, rows):
    @jax.custom_jvp
    def f(x):
        return a * jnp.sum(rows @ x)

    f.defjvp(lambda x, t: (f(*x), a * jnp.sum(rows @ t[0])))
    return f


KINDS = {
    "closure": lambda a, rows: lambda x: jnp.sum((rows @ x - a) ** 2) / np.var(rows),
    "jit": lambda a, rows: jax.jit(lambda x: jnp.sum((rows @ x - a) ** 2)),
    "checkpoint": lambda a, rows: jax.checkpoint(lambda x: jnp.sum(jnp.tanh(rows @ x * a))),
    "solve": lambda a, rows: lambda x: jnp.linalg.solve(rows.T @ rows + jnp.diag(x**2), x)[0] * a,
    "partial": lambda a, rows: Partial(lambda a, rows, x: a * jnp.sum(rows @ x), a, rows),
    "scan": _in_a_scan,
    "while": _in_a_loop,
    "cond": _in_a_branch,
    "rule": _in_a_rule,
}


@pytest.mark.parametrize("kind", KINDS)
def test_other_data_is_the_same_code_with_its_own_values(kind):
    codes = set()
    for seed, a in enumerate((1.0, 2.0, 0.37)):
        function = KINDS[kind](a, np.random.default_rng(seed).normal(size=(300, 2)))
        problem = eo.Problem(function, *BOX)
        codes.add(traced_code(problem))
        found = problem.evaluate(POINT).f
        with jax.enable_x64(True):
            assert found == pytest.approx(float(function(jnp.asarray(POINT))), rel=1e-12)
    assert len(codes) == 1


def test_new_data_compiles_nothing():
    solved(eo.Problem(bowl_at(np.ones(2)), *BOX, inequalities=lambda x: x[0] - np.float64(4)))
    with compilations() as compiled:
        limit = np.float64(1.5)
        other = eo.Problem(bowl_at(np.full(2, 3.0)), *BOX, inequalities=lambda x: x[0] - limit)
        np.testing.assert_allclose(solved(other).x[0], [1.5, 3], atol=1e-2)
    assert compiled == []


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jitted"])
def test_no_float32_copy_of_a_refilled_array_survives(wrap, key):
    data = np.full(2, 1 / 3)
    objective = wrap(bowl_at(data))
    held = jax.jit(lambda x: x + data)
    for centre in (1 / 3, 3):
        data[:] = centre
        held(np.zeros(2))
        problem = eo.Problem(objective, *BOX)
        np.testing.assert_allclose(solved(problem, dtype="float32").x[0], centre, atol=1e-2)
        np.testing.assert_allclose(eo.run(problem, "de", key, max_evals=3000).x, centre, atol=1e-2)
        assert problem.evaluate([centre, centre]).f == 0


def test_the_users_own_calls_are_left_in_their_precision():
    data = np.full(2, 1 / 3)
    objective = jax.jit(bowl_at(data))
    solved(eo.Problem(objective, *BOX))
    assert jax.make_jaxpr(lambda x: x * data)(POINT).consts[0].dtype == np.float32


def _with_forward_rule(slope):
    @jax.custom_jvp
    def f(x):
        return jnp.sum((x - 1) ** 2)

    f.defjvp(lambda x, t: (f(*x), slope(x[0]) @ t[0]))
    return f


def _with_reverse_rule(slope):
    @jax.custom_vjp
    def f(x):
        return jnp.sum((x - 1) ** 2)

    f.defvjp(lambda x: (f(x), x), lambda x, g: (g * slope(x),))
    return f


@pytest.mark.parametrize("ruled", [_with_forward_rule, _with_reverse_rule])
def test_a_corrected_derivative_is_used(ruled):
    wrong, right = (
        solved(eo.Problem(ruled(slope), *BOX), "cauchy", max_evals=200).f[0]
        for slope in (lambda x: -2 * (x - 1), lambda x: 2 * (x - 1))
    )
    assert right < 1e-8 < wrong


def test_a_rule_that_uses_the_data_of_a_partial():
    def objective(centre, x):
        return _with_forward_rule(lambda x: 2 * (x - centre))(x)

    problem = eo.Problem(Partial(objective, np.ones(2)), *BOX)
    assert solved(problem, "cauchy", max_evals=200).f[0] < 1e-8


def _decay(x):
    return (odeint(lambda y, t: -x[0] * y, x[1], jnp.arange(2.0))[1] - 1) ** 2 + (x[0] - 1) ** 2


@pytest.mark.slow
def test_an_ode_under_a_constraint():
    problem = eo.Problem(_decay, [0, 0], [3, 5], inequalities=lambda x: x[1] - 4)
    np.testing.assert_allclose(solved(problem, "auto", max_evals=400).x[0], [1, np.e], atol=1e-4)


KEY = jax.random.key(3)
DRAWS = {
    "normal": lambda: jax.random.normal(KEY, (5,)),
    "raw key": lambda: jax.random.uniform(jax.random.PRNGKey(-7), (5,)),
    "integers": lambda: jax.random.randint(KEY, (5,), 0, 1000),
    "choice": lambda: jax.random.choice(KEY, 9, (5,), p=jnp.arange(9) / 36),
    "coins": lambda: jax.random.bernoulli(KEY, 0.5, (30,)) * jnp.arange(30),
    "gamma": lambda: jax.random.gamma(KEY, 2.5, (5,)),
    "bits": lambda: jax.random.bits(KEY, (5,)) % 1000,
    "in a loop": lambda: lax.map(jax.random.normal, jax.random.split(KEY, 5)),
}


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize(("own_x64", "dtype"), [(False, "float64"), (True, "float32")])
def test_a_key_gives_the_users_own_draws(kind, own_x64, dtype):
    def objective(x):
        return jnp.sum((x[0] * DRAWS[kind]() - x[1]) ** 2)

    refused = pytest.raises(eo.InputError, match="float32 search cannot repeat")
    with jax.enable_x64(own_x64), refused if own_x64 and kind == "bits" else nullcontext():
        result = eo.solve(eo.Problem(objective, [1, 1], [2, 2]), "de", max_evals=1, dtype=dtype)
        assert result.f[0] == pytest.approx(float(objective(result.x[0])), rel=1e-5)


def test_the_rest_of_a_function_that_draws_keeps_float64():
    problem = eo.Problem(lambda x: x[0] + jax.random.normal(KEY), [0], [1])
    assert problem.evaluate([1e-12]).f - problem.evaluate([0]).f == pytest.approx(1e-12, rel=1e-2)


@pytest.mark.parametrize("draw", [jax.random.normal, lambda key: jax.random.poisson(key, 4.0)])
def test_a_noisy_objective_draws_from_the_key_that_it_is_given(draw):
    problem = eo.Problem(lambda x, key: x[0] + draw(key), [0], [1], noisy=True)
    assert problem.evaluate([0], KEY).f == pytest.approx(float(draw(KEY)))
    assert eo.solve(problem, "de", max_evals=100).best_draw.f[0] < 2


WEIGHTS = jnp.array([[[0.5, 2.0]]], jnp.float32)
FLOAT32_CODE = {
    "carry": lambda x: lax.scan(lambda c, v: (c + v**2, c), jnp.float32(0), x)[0],
    "kernel": lambda x: lax.conv(x[None, None], WEIGHTS, (1,), "VALID").sum() ** 2,
    "callback": lambda x: jax.pure_callback(
        np.linalg.norm, jax.ShapeDtypeStruct((), np.float32), x, vmap_method="sequential"
    ),
}


@pytest.mark.parametrize("kind", FLOAT32_CODE)
def test_float32_code_runs_as_it_is(kind):
    result = solved(eo.Problem(FLOAT32_CODE[kind], *BOX), max_evals=200)
    assert result.x.dtype == np.float64
    assert result.f[0] == pytest.approx(float(FLOAT32_CODE[kind](result.x[0])), rel=1e-4, abs=1e-9)


class Model:
    last = None

    def cost(self, x):
        self.last = 2 * x
        return x @ x


@pytest.mark.slow
def test_an_attribute_that_a_function_sets_is_left_without_a_tracer():
    model = Model()
    assert solved(eo.Problem(model.cost, *BOX)).f[0] < 0.1
    assert not isinstance(model.last, jax.core.Tracer)
    assert eo.Problem(model.cost, *BOX).evaluate([3, 4]).f == 25


def test_a_cache_is_left_without_a_tracer():
    grid = functools.cache(lambda count: jnp.arange(count) / 2)
    assert eo.Problem(lambda x: x @ grid(2), *BOX).evaluate([3, 4]).f == 2
    assert grid(2).tolist() == [0, 0.5]


@pytest.mark.slow
def test_a_function_that_advances_its_key_is_refused():
    state = {"key": KEY}

    def noisy(x):
        state["key"], key = jax.random.split(state["key"])
        return x @ x + jax.random.normal(key)

    with pytest.raises(eo.InputError, match="noisy=True"):
        solved(eo.Problem(noisy, *BOX))
    assert np.isfinite(noisy(POINT))


def test_a_callers_vmap_may_map_the_data(key):
    def fit(centre):
        return eo.run(eo.Problem(bowl_at(centre), *BOX), "de", key, max_evals=3000).x

    centres = jnp.array([[1.0, 2], [-3, 0.5]])
    np.testing.assert_allclose(jax.jit(jax.vmap(fit))(centres), centres, atol=1e-2)


def test_a_partials_array_is_read_at_each_use():
    centre = np.ones(2)
    problem = eo.Problem(Partial(lambda centre, x: jnp.sum((x - centre) ** 2), centre), *BOX)
    assert problem.evaluate([3, 3]).f == 8
    centre[:] = 3
    assert problem.evaluate([3, 3]).f == 0


def test_a_used_problem_can_be_pickled():
    problem = eo.Problem(jnp.sum, *BOX)
    assert problem.evaluate([1, 2]).f == pickle.loads(pickle.dumps(problem)).evaluate([1, 2]).f == 3


def test_a_function_that_needs_numbers_can_still_be_evaluated():
    assert eo.Problem(lambda x: 1.0 if x[0] > 0 else 2.0, *BOX).evaluate(POINT).f == 1


ACTIONS = st.one_of(
    st.tuples(st.just("make"), st.integers(0, 1)),
    st.tuples(st.just("change"), st.floats(-4, 4)),
    st.tuples(st.just("call"), st.none()),
    st.tuples(st.sampled_from(["float32", "float64", "run"]), st.integers(0, 9)),
)


@settings(max_examples=15)
@given(st.lists(ACTIONS, min_size=4, max_size=12))
@pytest.mark.slow
def test_f_is_the_function_at_x_whatever_was_made_changed_and_solved_before(actions):
    data, scale = np.full(2, 1 / 3), [1 / 7]

    def function(x):
        return scale[0] * jnp.sum((x - data) ** 2)

    forms, called = (function, jax.jit(function)), jax.jit(lambda x: x * data)
    problems = [eo.Problem(function, *BOX)]
    for action, value in actions:
        if action == "make":
            problems.append(eo.Problem(forms[value], *BOX))
        elif action == "change":
            data[:], scale[0] = value, 2 + abs(value)
        elif action == "call":
            called(POINT)
        else:
            problem, centre, factor = problems[value % len(problems)], data, scale[0]
            if action == "run":
                result = eo.run(problem, "de", jax.random.key(value), max_evals=100)
            else:
                result = solved(problem, max_evals=100, dtype=action, seed=value)
            x, f = np.ravel(result.x).astype(float), float(np.ravel(result.f)[0])
            close = {"rel": 1e-12} if action == "float64" else {"rel": 1e-4, "abs": 1e-5}
            assert f == pytest.approx(factor * np.sum((x - centre) ** 2), **close)
            assert f == pytest.approx(problem.evaluate(x).f, **close)
