"""Models from JAX's own libraries are compiled, in both precisions and under constraints."""

import functools

import diffrax as dx
import equinox as eqx
import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
import optimistix as ox
import pytest
from jax.experimental.ode import odeint

import evojax_opt as eo
from support import compilations

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "ignore::DeprecationWarning:(diffrax|equinox|flax|lineax|optimistix)"
    ),
]
LOWER, UPPER = [0.2, 0.2], [2, 2]


def flax(part):
    """Flax itself may lag behind the newest JAX."""
    return pytest.importorskip(f"flax.{part}", exc_type=ImportError)


def decay(t, y, rates):
    return -rates * y


def by_diffrax(solver, rates):
    steps = dx.PIDController(rtol=1e-5, atol=1e-7)
    term, start = dx.ODETerm(decay), jnp.ones(2, rates.dtype)
    found = dx.diffeqsolve(term, solver, 0, 1, 0.1, start, rates, stepsize_controller=steps)
    return -jnp.log(found.ys[0])


def cubic(y, target):
    return y**3 + y - target


def by_optimistix(x):
    return ox.root_find(cubic, ox.Newton(1e-5, 1e-5), jnp.ones(2, x.dtype), x**3 + x).value


def by_lineax(x):
    matrix = jnp.eye(2) + jnp.outer(x, x)
    return lx.linear_solve(lx.MatrixLinearOperator(matrix), matrix @ x).value


def by_odeint(x):
    times = jnp.arange(2, dtype=x.dtype)
    return -jnp.log(odeint(lambda y, t: -x * y, jnp.ones(2, x.dtype), times)[1])


def through(network):
    """Its second term is 0, but is computed."""
    return lambda x: x + jnp.minimum(jnp.abs(network(x)), 0)


def by_equinox():
    return through(eqx.nn.MLP(2, 2, 4, 1, key=jax.random.key(0)))


def by_flax():
    model = flax("linen").Sequential(
        [flax("linen").Dense(4), flax("linen").gelu, flax("linen").Dense(2)]
    )
    return through(functools.partial(model.apply, model.init(jax.random.key(0), jnp.ones(2))))


# Each makes the identity, the long way round.
MODELS = {
    "explicit": lambda: functools.partial(by_diffrax, dx.Tsit5()),
    "stiff": lambda: functools.partial(by_diffrax, dx.Kvaerno3()),
    "optimistix": lambda: by_optimistix,
    "lineax": lambda: by_lineax,
    "odeint": lambda: by_odeint,
    "equinox": by_equinox,
    "linen": by_flax,
    "nnx": lambda: through(flax("nnx").Linear(2, 2, rngs=flax("nnx").Rngs(0))),
}


def misfit_of(model):
    return lambda x: jnp.sum((model(jnp.asarray(x)) - np.array([0.5, 1.5])) ** 2)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("own_x64", [False, True])
def test_a_fit_is_compiled_and_right(name, own_x64):
    """Each precision has one entry point with the constraint x0 >= x1, and the other without."""
    with jax.enable_x64(own_x64):
        misfit = misfit_of(MODELS[name]())
        limit = (lambda x: x[1] - x[0]) if own_x64 else None
        problem = eo.Problem(misfit, LOWER, UPPER, inequalities=limit)
        solved = eo.solve(problem, eo.DE(pop_size=30), max_evals=2400)
        order = () if own_x64 else {"type": "ineq", "fun": lambda x: x[0] - x[1]}
        method = "cauchy" if own_x64 else {"name": "de", "pop_size": 30}
        found = eo.minimize(
            misfit, np.transpose([LOWER, UPPER]), order, method=method, max_evals=2400
        )
        assert found.compiled
        for x, f, is_limited in ((solved.x[0], solved.f[0], own_x64), (found.x, found.fun, order)):
            np.testing.assert_allclose(x, 1 if is_limited else [0.5, 1.5], atol=0.02)
            assert f == pytest.approx(float(misfit(x)), abs=1e-4)


def test_auto_fits_an_ode_under_a_constraint():
    order = {"type": "ineq", "fun": lambda x: x[0] - x[1]}
    found = eo.minimize(misfit_of(by_odeint), np.transpose([LOWER, UPPER]), order, max_evals=300)
    assert "autodiff" in found.method
    np.testing.assert_allclose(found.x, 1, atol=1e-4)


def test_a_second_solve_of_one_problem_keeps_its_search():
    problem = eo.Problem(misfit_of(by_lineax), LOWER, UPPER)

    def compiled_for_it():
        with compilations() as compiled:
            eo.solve(problem, "de", max_evals=100)
        return {each["fun_name"] for each in compiled}

    first, again = compiled_for_it(), compiled_for_it()
    assert "jit(call_with)" in first
    assert "jit(call_with)" not in again


def test_a_branch_keeps_a_solver_from_the_points_where_it_would_raise():
    def cost(x):
        def solved():
            return lx.linear_solve(lx.MatrixLinearOperator(jnp.diag(jnp.sqrt(x))), x).value.sum()

        return jax.lax.cond((x > 0).all(), lambda: (solved() - 2) ** 2, lambda: 9 - x.min())

    assert eo.solve(eo.Problem(cost, [-2, -2], [2, 2]), "de", max_evals=2000).f[0] < 1e-4


def test_a_solvers_own_error_comes_through():
    def cost(x):
        return eqx.error_if(x, x[0] > 1.99, "the mesh folded").sum() * -1

    with pytest.raises(Exception, match="the mesh folded"):
        eo.solve(eo.Problem(cost, LOWER, UPPER), "de", max_evals=5000)


@pytest.mark.parametrize(
    "make",
    [
        lambda: eqx.nn.MLP(1, 1, 2, 1, jnp.tanh, key=jax.random.key(0)),
        lambda: flax("nnx").Sequential(
            flax("nnx").Linear(1, 1, rngs=flax("nnx").Rngs(0)),
            flax("nnx").Dropout(0.5, deterministic=True, rngs=flax("nnx").Rngs(1)),
        ),
    ],
    ids=["equinox", "nnx"],
)
def test_the_float_arrays_of_a_model_are_the_variables(make):
    model, inputs = make(), jnp.array([[-0.5], [0.5]])

    def loss(model):
        return jnp.sum((jax.vmap(model)(inputs) - 0.3 - inputs / 2) ** 2)

    found = eo.minimize(loss, eo.Real(-3, 3), x0=model, method="cmaes", max_evals=3000)
    assert (type(found.x), found.compiled) == (type(model), True)
    assert loss(found.x) < 1e-6 < loss(model)
