"""`tol`, `max_seconds`, `progress`, `jac`, and `minimize` as a method of SciPy's."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import evojax_opt as eo
from evojax_opt.search import termination

BOX = [(-5, 5)] * 3


def compiled_rosen(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@pytest.mark.parametrize("function", [rosen, compiled_rosen])
@pytest.mark.slow
def test_tol_stops_a_search_that_has_settled(function):
    found, again = (eo.minimize(function, BOX, tol=1e-6) for _ in range(2))
    assert found.success
    assert "settled: " in found.message
    assert found.nfev < 10_000
    assert found.fun < 1e-8
    assert (again.nfev, again.fun) == (found.nfev, found.fun)


def test_the_message_says_when_the_budget_came_first():
    found = eo.minimize(rosen, BOX, tol=1e-6, max_evals=60)
    assert found.nfev == 60
    assert "before the search settled" in found.message


def test_max_seconds_stops_between_two_calls(monkeypatch):
    calls = []
    monkeypatch.setattr(termination.time, "monotonic", lambda: float(len(calls)))
    found = eo.minimize(lambda x: calls.append(rosen(x)) or calls[-1], BOX, max_seconds=70)
    assert found.nfev == len(calls) == 70
    assert found.fun == min(calls)
    assert "time was spent" in found.message


def test_max_seconds_stops_a_compiled_search():
    found = eo.minimize(compiled_rosen, BOX, method="de", max_evals=10**12, max_seconds=0.1)
    assert "time was spent" in found.message
    assert found.fun == pytest.approx(rosen(found.x))


@pytest.mark.parametrize("option", [{"tol": -1}, {"max_seconds": "long"}, {"jac": 3}])
def test_a_bad_option_is_refused_before_any_call(option):
    with pytest.raises(eo.InputError, match=next(iter(option))):
        eo.minimize(pytest.fail, BOX, **option)


def test_progress_goes_to_standard_error_and_changes_nothing(capsys, monkeypatch):
    monkeypatch.setattr("evojax_opt.execution.progress._LOG_SECONDS", 0)
    quiet = eo.minimize(rosen, BOX, max_evals=600)
    assert capsys.readouterr() == ("", "")
    shown = eo.minimize(rosen, BOX, max_evals=600, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "best" in err
    assert shown.fun == quiet.fun


@pytest.mark.parametrize("together", [False, True])
def test_a_jac_takes_the_place_of_differences(together):
    calls = {"f": 0, "jac": 0}

    def counted(name, function):
        return lambda x: calls.update({name: calls[name] + 1}) or function(x)

    f, jac = counted("f", rosen), counted("jac", rosen_der)
    given = (lambda x: (f(x), rosen_der(x)), True) if together else (f, jac)
    found = eo.minimize(given[0], [(-5, 5)] * 30, x0=np.zeros(30), jac=given[1], max_evals=1500)
    # Differences would need about 6,000 calls.
    assert found.fun < 1e-12
    assert found.nfev == calls["f"] <= 1500
    assert found.njev > 100
    assert "L-BFGS (your jac)" in found.method
    assert calls["jac"] == (0 if together else found.njev)


@pytest.mark.slow
def test_as_a_method_of_scipy_it_agrees_with_slsqp():
    plane = {"type": "eq", "fun": lambda x: x.sum() - 1}
    options = {"jac": rosen_der, "constraints": [plane], "bounds": [(0, None)] * 3, "tol": 1e-12}
    theirs = scipy.optimize.minimize(rosen, np.full(3, 0.3), method="SLSQP", **options)
    ours = scipy.optimize.minimize(
        rosen, np.full(3, 0.3), method=eo.minimize, options={"maxfev": 3000}, **options
    )
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-5)
    assert ours.maxcv < 1e-8


@pytest.mark.slow
def test_a_long_python_loop_is_not_compiled_into_the_search(monkeypatch):
    monkeypatch.setattr("evojax_opt.search.runs.run_fused", None)

    def misfit(p):
        y = 1.0
        for _ in range(300):
            y = y - p[0] * y / 15
        return jnp.asarray((y - (1 - 0.1 / 15) ** 300) ** 2 + jnp.sum(p[1:] ** 2))

    found = eo.minimize(misfit, [(0, 0.5)] * 3, max_evals=200_000, target=1e-12)
    assert "autodiff" in found.method
    assert found.x[0] == pytest.approx(0.1, abs=1e-4)


def test_a_function_may_itself_call_minimize():
    def inner_least(x):
        return eo.minimize(lambda y: y @ y + x @ x, BOX, x0=[0, 0, 0], max_evals=20).fun

    found = eo.minimize(inner_least, BOX, max_evals=20)
    assert found.fun == pytest.approx(found.x @ found.x)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1, 1000])
def test_equalities_that_contradict_are_not_met_by_running_off(gap):
    limits = {"type": "eq", "fun": lambda x: [x[0] - x[1], x[0] - x[1] - gap]}
    found = eo.minimize(lambda x: -x[0], [(0, 1e20)] * 2, limits, max_evals=2000)
    assert not found.success


@pytest.mark.slow
def test_a_constraint_that_is_always_nan_is_named():
    found = eo.minimize(rosen, BOX, {"type": "ineq", "fun": lambda x: np.nan}, max_evals=50)
    assert found.message.startswith("a constraint was NaN")
