"""Time the function that an `External` is given, beside `Problem.evaluate`. Prints Markdown."""

import timeit
from collections.abc import Callable
from typing import Any

import numpy as np

import evojax_opt as eo
import evojax_suites as suites
from experiments.markdown import print_table

_CALLS, _ROUNDS, _BATCH = 1000, 15, 64


def _microseconds(call: Callable[[], object], calls: int = _CALLS) -> float:
    call()
    return 1e6 * float(np.median(timeit.repeat(call, number=calls, repeat=_ROUNDS))) / calls


def _row(name: str, dim: int) -> list[str]:
    problem, times = suites.get(name, dim=dim), []

    def timing(fun: Any, lower: np.ndarray, upper: np.ndarray, max_evals: int, seed: int) -> None:
        points = np.random.default_rng(seed).uniform(lower, upper, (_BATCH, dim))
        x = points[0]
        times.append(_microseconds(lambda: fun(x)))
        times.append(_microseconds(lambda: fun(points), 50) / _BATCH)
        times.append(_microseconds(lambda: problem.evaluate(x), 20))
        times.append(_microseconds(lambda: float(np.sum(x * x - 10 * np.cos(2 * np.pi * x)))))

    eo.solve(problem, eo.External(timing), max_evals=10**6)
    return [name, str(dim), *(f"{each:.1f}" for each in times)]


def main() -> None:
    header = [
        "Problem",
        "D",
        "`fun(x)`",
        "A point of 64",
        "`Problem.evaluate`",
        "NumPy's Rastrigin",
    ]
    print_table(header, (_row(name, 10) for name in ("classic/rastrigin", "bbob/f8", "bbob/f15")))


if __name__ == "__main__":
    main()
