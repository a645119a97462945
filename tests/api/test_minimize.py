import threading
import weakref
from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import evojax_opt as eo
from support import compilations

pytestmark = pytest.mark.xdist_group("minimize")
BOX = [(-5, 5)] * 2


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2


def with_de(fun=bowl, bounds=BOX, **options):
    return eo.minimize(fun, bounds, **{"method": "de", "max_evals": 300, **options})


class Log:
    def __init__(self, function=bowl):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        assert type(x) is np.ndarray
        assert threading.current_thread() is threading.main_thread()
        self.values.append(self.function(x))
        self.points.append(x.copy())
        return self.values[-1]


ROWS, LIMITS = np.array([[1.0, -2], [-1, -2]]), np.array([-2.0, -6])
SAME_CONSTRAINTS = {
    "dicts": [
        {"type": "ineq", "fun": lambda x, i: ROWS[i] @ x - LIMITS[i], "args": (0,)},
        {"type": "INEQ", "fun": lambda x: ROWS[1] @ x - LIMITS[1], "jac": None},
    ],
    "linear": LinearConstraint(ROWS, LIMITS),
    "sparse": LinearConstraint(sparse.csr_array(-ROWS), ub=-LIMITS),
    "nonlinear": NonlinearConstraint(lambda x: list(ROWS @ x), LIMITS, np.inf),
}


@pytest.mark.parametrize("form", SAME_CONSTRAINTS)
def test_it_agrees_with_slsqp_however_the_constraints_are_given(form):
    theirs = optimize.minimize(bowl, [2, 0], constraints=SAME_CONSTRAINTS["linear"], tol=1e-12)
    log = Log()
    ours = eo.minimize(log, Bounds([0, 0], [5, 5]), SAME_CONSTRAINTS[form], max_evals=500)
    assert isinstance(ours, optimize.OptimizeResult)
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-6)
    assert (ours.success, ours.compiled, ours.violation, ours.maxcv) == (True, False, 0, 0)
    assert ours.nfev == len(log.values) == 500
    assert ours.fun == bowl(ours.x)
    assert "SQP (finite differences)" in ours.method


@pytest.mark.slow
def test_a_jax_function_is_compiled_and_differentiated():
    # Problem 71 of Hock and Schittkowski (1981).
    found = eo.minimize(
        lambda x: x[0] * x[3] * jnp.sum(x[:3]) + x.at[2].get(),
        [(1, 5)] * 4,
        NonlinearConstraint(lambda x: [jnp.prod(x), x @ x], [25, 40], [np.inf, 40]),
        max_evals=2000,
        equality_tolerance=1e-9,
    )
    assert found.fun == pytest.approx(17.0140173, abs=1e-6)
    assert (found.compiled, found.success, found.nfev) == (True, True, 2000)
    assert 0 < found.maxcv <= 1e-9
    assert "SQP (autodiff)" in found.method


@pytest.mark.parametrize("array_library", [np, jnp])
def test_a_function_with_its_own_random_numbers_is_never_frozen(array_library):
    random, noise = np.random.default_rng(0), []

    def noisy(x):
        noise.append(random.normal())
        return array_library.sum(0 * x) + noise[-1]

    warns = pytest.warns(match="one call to the next") if array_library is jnp else nullcontext()
    with warns:
        found = with_de(noisy)
    assert not found.compiled
    assert found.fun == pytest.approx(np.mean(noise[-21:]))
    assert "mean of 21 fresh draws" in found.message


def test_plain_and_compiled_runs_are_the_same_search():
    plain, compiled = (with_de(compiled=flag) for flag in (False, True))
    assert (plain.compiled, compiled.compiled) == (False, True)
    assert plain.x.tolist() == compiled.x.tolist()


def test_another_function_of_the_same_shape_compiles_nothing():
    with_de()
    with compilations() as compiled:
        assert with_de(lambda x: abs(x).sum(), [(1, 2), (3, 4)], seed=1).fun < 4.2
    assert compiled == []


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration])
def test_an_exception_comes_back_as_itself_with_the_best_so_far(kind):
    error = kind("the simulator broke")

    def failing(x):
        if len(log.values) == 73:
            raise error
        return bowl(x)

    log, threads = Log(failing), threading.active_count()
    with pytest.raises(kind) as caught:
        with_de(log)
    assert caught.value is error
    partial = error.partial_result
    assert (partial.fun, partial.nfev, partial.success) == (min(log.values), 73, False)
    assert partial.x.tolist() == log.points[np.argmin(log.values)].tolist()
    assert threading.active_count() == threads


def test_a_compiled_run_keeps_its_best_too():
    with pytest.raises(ZeroDivisionError) as caught:
        with_de(compiled=True, callback=lambda x: 1 / 0)
    assert caught.value.partial_result.nfev == 100


@pytest.mark.parametrize("kind", [KeyboardInterrupt, StopIteration])
def test_an_exception_in_the_check_of_a_compiled_run_keeps_its_best(kind):
    real_calls = []

    def failing(x):
        if isinstance(x, np.ndarray):
            real_calls.append(x)
            if bowl(x) < 0.1:
                raise kind
        elif not isinstance(x, jax.core.Tracer) and bowl(x) < 0.1:
            raise kind
        return bowl(x)

    with pytest.raises(kind) as caught:
        with_de(failing, compiled=True)
    assert caught.value.partial_result.x.tolist() == real_calls[-1].tolist()


def test_a_known_jax_function_compiles_nothing():
    with_de(compiled=True)
    with compilations() as compiled:
        with_de(compiled=True)
    assert compiled == []


def test_a_function_that_hides_the_tracers_error_is_not_compiled():
    def guarded(x):
        try:
            return float(x[0]) - 2
        except Exception:
            return 0.0

    with pytest.warns(match="other values"):
        found = eo.minimize(jnp.sum, BOX, [{"type": "ineq", "fun": guarded}] * 2, max_evals=99)
    assert found.x == pytest.approx([2, -5])


@pytest.mark.slow
def test_an_objective_may_be_undefined_where_it_is_infeasible():
    def inside(x):
        return 0.01**2 - (x - 3) @ (x - 3)

    ball = [{"type": "ineq", "fun": inside}] * 2
    found = eo.minimize(lambda x: x[0] if inside(x) >= 0 else np.nan, BOX, ball, max_evals=2000)
    assert found.fun == pytest.approx(2.99)


def test_huge_bounds_do_not_spoil_a_good_start():
    found = eo.minimize(optimize.rosen, [-1.2, 1], bounds=[(-1e20, 1e20)] * 2, max_evals=1000)
    assert found.fun < 1e-8


def test_x0_args_and_integers():
    log = Log()
    found = with_de(lambda x, log: log(x), args=(log,), x0=[0.5, -3.2], integrality=[False, True])
    assert log.points[0].tolist() == [0.5, -3]
    assert {x[1] for x in log.points} <= set(range(-5, 6))
    assert found.x[1] in (2, 3)


def test_a_call_written_for_scipys_minimize_or_differential_evolution_runs():
    local = eo.minimize(bowl, [1, 2.5], bounds=Bounds(-5, 5), method="de", max_evals=60)
    assert local.fun == 0
    listed = eo.minimize(
        lambda x, c: sum(abs(x - c)), [1, 2], [1, 2], "de", bounds=BOX, max_evals=9
    )
    assert listed.fun == 0
    seeded = (with_de(rng=np.random.default_rng(3)).x.tolist() for _ in range(2))
    assert next(seeded) == next(seeded) != with_de().x.tolist()


def test_a_function_may_change_its_argument_and_return_tiny_numbers():
    def destructive(x):
        value, x[:] = bowl(x), np.nan
        return value

    assert with_de(destructive).x.tolist() == with_de().x.tolist()
    assert with_de(lambda x: np.float64(1e-300) * 1e-10).fun == 1e-310


def test_vectorized_functions_take_columns():
    shapes = []

    def columns(x):
        shapes.append(x.shape)
        return bowl(x)

    assert with_de(columns, vectorized=True).x.tolist() == with_de().x.tolist()
    assert shapes == [(2, 1), (2, 1), (2, 49), *[(2, 50)] * 4, (2, 49)]


def test_workers_give_the_same_run_in_other_processes():
    here = []
    found = with_de(lambda x: here.append(x) or (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2, workers=2)
    assert found.x.tolist() == with_de(workers=map).x.tolist() == with_de().x.tolist()
    # Only the first call, which decides the path.
    assert len(here) == 1


@pytest.mark.parametrize("compiled", [False, True])
def test_a_callback_sees_each_generation_and_can_stop_the_run(compiled):
    seen = []

    def stop_at_third(intermediate_result):
        seen.append(intermediate_result.nfev)
        if len(seen) == 3:
            raise StopIteration

    found = with_de(callback=stop_at_third, compiled=compiled)
    # On the plain path, one repeat looks for noise.
    assert seen == [count + (not compiled) for count in (100, 150, 200)]
    assert (found.nfev, found.nit, found.success) == (seen[-1], 3, False)
    assert with_de(callback=lambda x, convergence: len(x) == 2, compiled=compiled).nit == 1
    assert with_de(callback=lambda x: None, compiled=compiled).success


def test_failures_say_why():
    nothing = with_de(lambda x: float("nan"))
    assert (nothing.success, "no finite value" in nothing.message) == (False, True)
    impossible = eo.minimize(bowl, BOX, Bounds([6, 6], [np.inf] * 2), max_evals=500)
    assert (impossible.success, "no feasible point" in impossible.message) == (False, True)
    assert (impossible.violation, impossible.maxcv) == (2, 1)


def test_a_target_ends_the_run():
    found = with_de(target=0.5, max_evals=10**6)
    assert (found.fun <= 0.5, found.nfev < 500, found.success) == (True, True, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, np.nan)]}, r"x\[0\] has bounds \(0.0, nan\)"),
        ({"bounds": [0, 1]}, "pair for each variable"),
        ({"constraints": lambda x: x[0]}, "must be a NonlinearConstraint"),
        ({"constraints": {"type": "ineqq", "fun": bowl}}, "did you mean 'ineq'"),
        ({"constraints": {"type": "ineq", "fun": lambda x: x[0] > 0}}, "not true or false"),
        ({"constraints": NonlinearConstraint(lambda x: x, [0] * 3, 1)}, "returns 2 value"),
        ({"constraints": NonlinearConstraint(bowl, 2, 1)}, "no value lies between"),
        ({"constraints": LinearConstraint([[1, 2, 3]], 0)}, "3 columns for 2 variables"),
        ({"fun": lambda x: x}, "must return one number"),
        ({"fun": lambda x: None}, "must return real numbers"),
        ({"fun": lambda x: float(x[0]), "compiled": True}, "cannot be compiled"),
        ({"method": "SLSQP"}, "SciPy's own"),
        ({"workers": lambda function, points: []}, "0 answers"),
        ({"maxiter": 5}, "max_evals"),
        ({"calback": print}, "did you mean 'callback'"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(eo.InputError, match=message):
        with_de(**options)


class Unbound:
    def __getattribute__(self, name):
        raise RuntimeError("not now")


@pytest.mark.parametrize("library", [np, jnp], ids=["plain", "jax"])
def test_a_function_may_hold_an_open_archive_and_proxies(library, tmp_path):
    np.savez(tmp_path / "data.npz", centre=[1.0, 2.5])
    with np.load(tmp_path / "data.npz") as archive:
        held = [archive, Unbound(), weakref.proxy(set())]

        def cost(x):
            return library.sum((x - held[0]["centre"]) ** 2)

        found = eo.minimize(cost, [(-5, 5)] * 2, method="de", max_evals=2000)
        study = {"problems": eo.Problem(cost, [-5] * 2, [5] * 2), "algorithms": "de", "runs": 1}
        [cell] = eo.study({**study, "max_evals": 2000, "workers": 1}).cells
    np.testing.assert_allclose([found.x, cell.result.x[0]], [[1, 2.5]] * 2, atol=1e-2)
