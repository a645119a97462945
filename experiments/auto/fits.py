"""Calls until the best fit is found: `least_squares`, and SciPy's from random starts."""

import argparse
import contextlib
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize

import evojax_opt as eo
from experiments.markdown import print_table

_BUDGET = 20_000
_T = np.linspace(0, 10, 80)


class Model(NamedTuple):
    curve: Callable[[np.ndarray], np.ndarray]
    truth: list[float]
    bounds: list[tuple[float, float]]


def _solved(change: Callable[..., list[float]], start: list[float], p: np.ndarray) -> np.ndarray:
    return np.ravel(integrate.odeint(change, start, 2 * _T, tuple(p), rtol=1e-10, atol=1e-10))


def _lotka_volterra(p: np.ndarray) -> np.ndarray:
    def change(y: np.ndarray, t: float, a: float, b: float, c: float, d: float) -> list[float]:
        return [a - b * np.exp(y[1]), d * np.exp(y[0]) - c]

    return np.exp(_solved(change, [0, 0], p))


def _fitzhugh_nagumo(p: np.ndarray) -> np.ndarray:
    def change(y: np.ndarray, t: float, a: float, b: float, c: float) -> list[float]:
        return [c * (y[0] - y[0] ** 3 / 3 + y[1]), -(y[0] - a + b * y[1]) / c]

    return _solved(change, [-1, 1], p)


def _peaks(p: np.ndarray) -> np.ndarray:
    return np.sum([a * np.exp(-(((_T - m) / s) ** 2)) for a, m, s in p.reshape(-1, 3)], axis=0)


def _lines(p: np.ndarray) -> np.ndarray:
    return np.sum([a / (1 + ((_T - m) / s) ** 2) for a, m, s in p.reshape(-1, 3)], axis=0)


SETS = {
    "developed": {
        "Lotka-Volterra": Model(_lotka_volterra, [1.5, 1, 3, 1], [(0.1, 5)] * 4),
        "Damped sine": Model(
            lambda p: p[0] * np.exp(-p[1] * _T) * np.sin(p[2] * _T + p[3]),
            [2, 0.1, 7, 1],
            [(0, 5), (0, 2), (0, 20), (-4, 4)],
        ),
        "Three peaks": Model(
            _peaks, [1, 2, 0.3, 2, 5, 0.5, 0.7, 8, 0.2], [(0, 5), (0, 10), (0.1, 3)] * 3
        ),
    },
    "unseen": {
        "FitzHugh-Nagumo": Model(_fitzhugh_nagumo, [0.2, 0.2, 3], [(-2, 2), (-0.5, 2), (0.5, 8)]),
        "Two tones": Model(
            lambda p: p[0] * np.sin(p[1] * _T) + p[2] * np.cos(p[3] * _T),
            [1, 3.3, 0.6, 8.1],
            [(0, 3), (0, 15)] * 2,
        ),
        "Chirp": Model(
            lambda p: p[0] * np.sin(p[1] * _T + p[2] * _T**2), [1, 2, 0.3], [(0, 3), (0, 6), (0, 1)]
        ),
        "Four lines": Model(
            _lines,
            [1, 1.5, 0.2, 2, 4, 0.3, 1, 5, 0.2, 0.5, 8.5, 0.3],
            [(0, 5), (0, 10), (0.1, 3)] * 4,
        ),
    },
}


class _Done(Exception):
    pass


def _calls(model: Model, seed: int, is_ours: bool) -> int:
    """Until the fit is as good as the true parameters', or the budget is spent."""
    random, count = np.random.default_rng([seed, 1]), 0
    true = model.curve(np.array(model.truth, float))
    data = true + random.normal(0, 0.02, len(true))

    def residuals(p: np.ndarray) -> np.ndarray:
        nonlocal count
        count, values = count + 1, model.curve(p) - data
        if values @ values <= np.sum((true - data) ** 2) or count == _BUDGET:
            raise _Done
        return values

    sides = np.transpose(model.bounds)
    with contextlib.suppress(_Done), warnings.catch_warnings(action="ignore"):
        while True:
            if is_ours:
                eo.least_squares(residuals, model.bounds, max_evals=_BUDGET, seed=random)
            else:
                optimize.least_squares(residuals, random.uniform(*sides), bounds=sides)
    return count


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.auto.fits", description=__doc__)
    parser.add_argument("problems", choices=SETS)
    parser.add_argument("--seeds", type=int, default=30)
    options, rows = parser.parse_args(), []
    for name, model in SETS[options.problems].items():
        counts = [[_calls(model, s, ours) for s in range(options.seeds)] for ours in (True, False)]
        rows.append([name, *(f"{np.median(c):,.0f} ({np.mean(c):,.0f})" for c in counts)])
    print_table(["Median (mean) calls", "`least_squares`", "SciPy from random starts"], rows)


if __name__ == "__main__":
    main()
