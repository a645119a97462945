from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import evojax_opt as eo

T = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(0).normal(0, 0.05, len(T))
BOUNDS = [(0, 10), (0, 5), (-2, 2)]


def decay(p, xp=np):
    return p[0] * xp.exp(-p[1] * T) + p[2]


def slopes(p):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones_like(T)])


DATA = decay([2.5, 1.3, 0.5]) + NOISE
BEST, COVARIANCE = optimize.curve_fit(
    lambda _, *p: decay(p), T, DATA, [2, 1, 0], jac=lambda _, *p: slopes(p), xtol=1e-14, ftol=1e-14
)
ERRORS = np.sqrt(np.diag(COVARIANCE))


def residuals(p):
    return decay(p) - DATA


@pytest.mark.parametrize(
    ("function", "options", "source"),
    [
        (residuals, {}, "differences"),
        (residuals, {"jac": slopes}, "your jac"),
        (lambda p: decay(p, jnp) - DATA, {}, "autodiff"),
        (
            lambda p: np.column_stack([residuals(x) for x in p.T]),
            {"vectorized": True},
            "differences",
        ),
        (lambda p: residuals(p).reshape(4, 10).tolist(), {}, "differences"),
        (
            residuals,
            {"evaluated": ([[1, 1, 1]], [np.sum(residuals([1, 1, 1]) ** 2)])},
            "differences",
        ),
    ],
)
def test_a_fit_and_its_covariance_are_those_of_curve_fit(function, options, source):
    fit = eo.least_squares(function, BOUNDS, max_evals=300, **options)
    assert source in fit.method
    assert (fit.success, fit.undetermined) == (True, [])
    np.testing.assert_allclose(fit.x, BEST, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance, COVARIANCE, rtol=1e-5)
    np.testing.assert_allclose(fit.residuals, residuals(fit.x), atol=1e-12)
    assert fit.fun == pytest.approx(np.sum(fit.residuals**2))


@pytest.mark.parametrize("units", [[1e-9, 1, 1e7], [1e6, 1e-8, 1e-3]])
@pytest.mark.parametrize("has_bounds", [True, False])
def test_the_errors_follow_the_units(units, has_bounds):
    bounds = np.array(BOUNDS) * np.array(units)[:, None] if has_bounds else None
    fit = eo.least_squares(lambda p: residuals(p / units), bounds, x0=units, max_evals=500)
    np.testing.assert_allclose(fit.x_error / units, ERRORS, rtol=1e-4)


def test_named_and_logarithmic_parameters_get_errors_in_their_own_form():
    variables = {"size": eo.Real(1e-3, 1e3, log=True), "rest": eo.Real([0, -2], [5, 2])}
    fit = eo.least_squares(lambda p: residuals([p["size"], *p["rest"]]), variables, max_evals=400)
    np.testing.assert_allclose([fit.x_error["size"], *fit.x_error["rest"]], ERRORS, rtol=1e-5)
    np.testing.assert_allclose(fit.covariance, COVARIANCE, rtol=1e-4)


def test_known_deviations_are_not_estimated_again():
    fit = eo.least_squares(lambda p: residuals(p) / 0.5, BOUNDS, max_evals=300, absolute_sigma=True)
    np.testing.assert_allclose(
        fit.covariance, np.linalg.inv(4 * slopes(BEST).T @ slopes(BEST)), 1e-5
    )


@pytest.mark.parametrize(
    ("size", "names"),
    [
        (lambda p: p[0] * p[3], ["x[0]", "x[3]"]),
        (lambda p: p[0] + 1e-3 * p[3], ["x[0]", "x[3]"]),
        (lambda p: p[0], ["x[3]"]),
    ],
)
def test_parameters_that_the_data_leave_open_are_named_and_spoil_no_others(size, names):
    fit = eo.least_squares(
        lambda p: residuals([size(p), *p[1:3]]), [*BOUNDS, (1, 2)], max_evals=500
    )
    assert fit.undetermined == names
    assert ", ".join(names) in fit.message
    assert fit.x_error[3] == np.inf
    np.testing.assert_allclose(fit.x_error[1:3], ERRORS[1:], rtol=1e-4)


@pytest.mark.slow
def test_an_equality_determines_what_the_data_do_not():
    tied = {"type": "eq", "fun": lambda p: p[0] - p[3]}
    fit = eo.least_squares(
        lambda p: residuals([p[0] + p[3], *p[1:3]]), [*BOUNDS, (0, 10)], tied, max_evals=1500
    )
    np.testing.assert_allclose(fit.x_error, [ERRORS[0] / 2, *ERRORS[1:], ERRORS[0] / 2], rtol=1e-3)


@pytest.mark.parametrize("budget", [1, 2, 7, 30, 120])
def test_every_call_is_counted_and_inside_the_bounds_and_the_budget(budget):
    points = []
    bounds = [(0, 2), *BOUNDS[1:]]
    fit = eo.least_squares(lambda p: (points.append(p), residuals(p))[1], bounds, max_evals=budget)
    assert fit.nfev == len(points) <= budget
    assert np.array_equal(points, np.clip(points, *np.transpose(bounds)))
    assert np.isnan(fit.x_error).all() == (budget < 26) == ("too small" in fit.message)
    assert budget < 120 or "a bound holds x[0]" in fit.message


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_with_many_minima_is_found(seed):
    data = np.sin(17 * T) + NOISE
    fit = eo.least_squares(
        lambda p: p[0] * np.sin(p[1] * T) - data, [(0, 5), (0, 25)], max_evals=600, seed=seed
    )
    assert abs(fit.x[1] - 17) < 4 * fit.x_error[1] < 0.1


def test_threads_do_not_mix_their_residuals():
    with ThreadPoolExecutor(3) as pool:
        fit = eo.least_squares(residuals, BOUNDS, max_evals=400, workers=pool)
    np.testing.assert_allclose(fit.x_error, ERRORS, rtol=1e-4)


def test_a_checkpoint_gives_the_same_fit_without_paying_again(tmp_path):
    calls = []

    def fitted():
        return eo.least_squares(
            lambda p: (calls.append(p), residuals(p))[1],
            BOUNDS,
            max_evals=200,
            checkpoint=tmp_path / "fit.npz",
        )

    first, count, second = fitted(), len(calls), fitted()
    assert len(calls) - count == 1
    assert np.array_equal(first.covariance, second.covariance)


@pytest.mark.parametrize(
    ("function", "bounds", "words"),
    [
        (residuals, ([0, 0], [5, 5]), "could be .lower, upper."),
        (lambda p: [], BOUNDS, "no values"),
        (lambda p: 1j * p, BOUNDS, "real numbers"),
        (3, BOUNDS, "must be a function"),
    ],
)
def test_bad_input_is_named(function, bounds, words):
    with pytest.raises(eo.InputError, match=words):
        eo.least_squares(function, bounds, max_evals=50)


@pytest.mark.parametrize(
    ("coarse", "tolerance"),
    [
        (lambda p: decay(np.float32(p)).astype(np.float32), 1e-3),
        (lambda p: decay(p).round(6), 1e-3),
        (lambda p: decay(p).round(4), 0.03),
    ],
)
def test_a_model_with_few_digits_is_fitted(coarse, tolerance):
    fit = eo.least_squares(lambda p: coarse(p) - DATA, BOUNDS, max_evals=400)
    assert np.all(np.abs(fit.x - BEST) < 0.1 * ERRORS)
    np.testing.assert_allclose(fit.x_error, ERRORS, rtol=tolerance)


@pytest.mark.parametrize("offset", [1e7, 1.7e9])
@pytest.mark.parametrize("has_bounds", [True, False])
def test_a_parameter_far_from_zero_is_fitted(offset, has_bounds):
    shift = np.array([0, offset, 0])
    bounds = np.array(BOUNDS) + shift[:, None] if has_bounds else None
    with np.errstate(over="ignore", invalid="ignore"):
        fit = eo.least_squares(lambda p: residuals(p - shift), bounds, x0=shift + 1, max_evals=400)
    assert np.all(np.abs(fit.x - shift - BEST) < 0.01 * ERRORS)
    np.testing.assert_allclose(fit.x_error, ERRORS, rtol=1e-3)


def test_a_tiny_parameter_in_a_wide_range_gets_its_error():
    units = np.array([1, 1e-9, 1])
    fit = eo.least_squares(lambda p: residuals(p / units), BOUNDS, x0=units, max_evals=400)
    np.testing.assert_allclose(fit.x_error / units, ERRORS, rtol=1e-3)


def test_a_model_that_fails_just_past_the_best_point_has_errors():
    fit = eo.least_squares(
        lambda p: residuals(p) if p[0] < BEST[0] + 1e-8 else np.nan,
        BOUNDS,
        x0=[1, 1, 0],
        max_evals=600,
    )
    np.testing.assert_allclose(fit.x_error, ERRORS, rtol=0.1)
