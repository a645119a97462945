import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evojax_opt as eo
from evojax_opt.core import box


def sphere(x):
    return x @ x


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([0, 1], [1, 0], r"x\[1\] has bounds \(1.0, 0.0\)"),
        ([np.inf, 0], [np.inf, 1], r"x\[0\].*no number lies between"),
        ([0, np.nan], [1, 1], r"x\[1\].*no number lies between"),
        ([0, 0], [1, 1, 1], "2 values but upper has 3"),
        (0, 1, "one number a variable"),
        ([], [], "between 1 and"),
        (["a"], [1], "sequence of numbers"),
        ([[0, 1]], [[1, 2]], "shape"),
    ],
)
def test_bad_bounds_are_named(lower, upper, message):
    with pytest.raises(eo.InputError, match=message):
        eo.Problem(sphere, lower, upper)


@pytest.mark.parametrize(
    ("x0", "message"),
    [
        ([0, 2], r"x\[1\] is 2.0"),
        ([np.nan, 0], r"x\[0\]"),
        ([0], "1 values"),
        ([0.5, 0], "integer"),
    ],
)
def test_a_bad_start_is_named(x0, message):
    problem = eo.Problem(sphere, [0, 0], [1, 1], integrality=[True, False])
    with pytest.raises(eo.InputError, match=message):
        eo.solve(problem, "de", max_evals=10, x0=x0)


def test_an_integer_needs_room():
    with pytest.raises(eo.InputError, match=r"x\[0\] is an integer, but none"):
        eo.Problem(sphere, [0.2], [0.8], integrality=True)


def test_a_misspelt_keyword_suggests_the_nearest():
    with pytest.raises(TypeError, match="did you mean 'maximize'"):
        eo.Problem(sphere, [0], [1], maximise=True)


def test_each_constraint_has_its_own_tolerance():
    problem = eo.Problem(
        sphere,
        [-9, -9],
        [9, 9],
        inequalities=lambda x: [x[0] - 1, -x[1]],
        equalities=lambda x: x[0] - x[1],
        inequality_tolerance=0.25,
        equality_tolerance=0.5,
    )
    f, g, h, violation = problem.evaluate([2, 5])
    assert (f, g.tolist(), h.tolist(), violation) == (29, [1, -5], [-3], 0.75 + 2.5)
    assert f.dtype == np.float64


def test_evaluate_can_be_differentiated():
    problem = eo.Problem(sphere, [-9, -9], [9, 9])
    assert jax.grad(lambda x: problem.evaluate(x).f)(jnp.array([1.0, 2.0])).tolist() == [2, 4]


@given(st.floats(-1e30, 1e30), st.floats(1e-3, 10))
def test_a_float32_box_lies_inside_the_given_one(lower, relative_width):
    upper = lower + relative_width * max(abs(lower), 1)
    low, high = box.narrowed(np.array([lower]), np.array([upper]), np.float32)
    assert lower <= float(low[0]) <= float(high[0]) <= upper


def test_a_constraint_written_as_a_comparison_is_refused():
    problem = eo.Problem(lambda x: x[0], [0], [1], inequalities=lambda x: x[0] <= 1)
    with pytest.raises(eo.InputError, match="return a - b"):
        problem.evaluate([0.5])


def test_a_new_problem_reads_a_partials_closure_afresh():
    offset = [0]

    def objective(centre, x):
        return (x[0] - centre) ** 2 + offset[0]

    for offset[0] in (0, 100):
        problem = eo.Problem(jax.tree_util.Partial(objective, 0.5), [0], [1])
        assert int(eo.solve(problem, "de", max_evals=50).f[0]) == offset[0]
