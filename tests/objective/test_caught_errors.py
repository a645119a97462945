import contextlib
import math

import jax.numpy as jnp
import pytest

import evojax_opt as eo

BOX = [-2, -2], [2, 2]


def guarded(x):
    try:
        return math.sqrt(x[0] ** 2 + 1) + x[1] ** 2
    except Exception:
        return 1e9


def assigning(x):
    with contextlib.suppress(TypeError):
        x[1] = 0
    return 1 + x[0] ** 2 + x[1] ** 2


def limit(x):
    try:
        return 1 - float(x[0])
    except TypeError:
        return 0.0


@pytest.mark.parametrize(
    "problem",
    [
        eo.Problem(guarded, *BOX),
        eo.Problem(assigning, *BOX),
        eo.Problem(lambda x: x @ x, *BOX, inequalities=limit),
    ],
)
def test_a_fallback_is_never_taken_for_the_function(problem):
    with pytest.raises(eo.InputError, match="may catch the errors of tracing"):
        eo.solve(problem, "de", max_evals=100)
    plan = {"problems": problem, "algorithms": "de", "runs": 1, "max_evals": 3000, "workers": 1}
    assert eo.study(plan).cells[0].result.f == pytest.approx(1, abs=1e-2)


def test_one_point_is_then_evaluated_by_a_real_call():
    assert eo.Problem(guarded, *BOX).evaluate([0, 2]).f == 5


def test_a_harmless_handler_keeps_the_trace():
    def logging(x):
        value = jnp.sum(x.at[0].add(1) ** 2)
        with contextlib.suppress(TypeError):
            float(value)
        return value

    assert eo.solve(eo.Problem(logging, *BOX), "de", max_evals=3000).f < 1e-6


def test_a_large_offset_hides_no_fallback():
    def cost(x):
        with contextlib.suppress(TypeError):
            return 1e4 + jnp.sum(x**2) + 0.3 * math.cos(x[0])
        return 1e4 + jnp.sum(x**2)

    with pytest.raises(eo.InputError, match="other values"):
        eo.solve(eo.Problem(cost, [-2, -2], 2), "de", max_evals=100)


def test_a_fallback_that_is_all_that_the_probes_see_is_not_trusted():
    def cost(x):
        with contextlib.suppress(TypeError, ValueError):
            return jnp.asarray(math.sqrt(1e-6 - x[0]))
        return jnp.array(1e3)

    with pytest.raises(eo.InputError, match="other values"):
        eo.solve(eo.Problem(cost, [0], [1]), "de", max_evals=100)


def test_large_values_elsewhere_hide_no_difference_in_the_integers():
    def cost(p):
        return jnp.square(p["a"] - 0.3) + jnp.abs(2 ** p["k"] - 0.5)

    with pytest.raises(eo.InputError, match="other values"):
        eo.solve(eo.Problem(cost, {"k": eo.Integer(-2, 20), "a": (0, 1)}), "de", max_evals=100)
