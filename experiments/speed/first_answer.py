"""What one answer costs beside SciPy: a whole script, and one evaluation."""

import argparse
import itertools
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

import evojax_opt as eo
from experiments.markdown import print_table
from experiments.speed.scripts import cpu_seconds

_PROBLEMS = {
    "A bowl under a plane": """
cost = lambda x: (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2 + x[2] ** 2
bounds, limits = [(-5, 5)] * 3, lambda x: x[0] + x[1] - 2
""",
    "A coil spring": """
cost = lambda x: (x[2] + 2) * x[1] * x[0] ** 2
bounds = [(0.05, 2), (0.25, 1.3), (2, 15)]
def limits(x):
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return [
        1 - coil**3 * turns / (71785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]
""",
}
_SCRIPT = """
from scipy.optimize import NonlinearConstraint
from {} import {} as solver
{}
print(solver(cost, bounds, constraints=NonlinearConstraint(limits, -float("inf"), 0), seed=0).fun)
"""
_JAX_SCRIPT = """
import jax.numpy as jnp
from {} import {} as solver
def cost(x):
    return {}
print(solver(cost, [(-5, 5)] * 4, seed=0).fun)
"""
_JAX_FUNCTIONS = (
    "jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)",
    "jnp.sum((x[1:] - jnp.sin(x[:-1])) ** 2 + (1 - x[:-1]) ** 4)",
)
_SOLVERS = ("minimize", "differential_evolution")


def _script_seconds(script: str, cache: str, bytecode: str) -> float:
    """Python's own bytecode is kept, as it is in any installed package."""
    settings = {"EVOJAX_OPT_CACHE": cache, "PYTHONPYCACHEPREFIX": bytecode}
    environment = os.environ | settings | {"PYTHONDONTWRITEBYTECODE": ""}
    return cpu_seconds(script, environment)


def _script_rows(rounds: int, bytecode: str) -> Iterator[list[str]]:
    for name, problem in _PROBLEMS.items():
        theirs = _SCRIPT.format("scipy.optimize", "differential_evolution", problem)
        for solver in _SOLVERS:
            ours, times = _SCRIPT.format("evojax_opt", solver, problem), []
            for _ in range(1 + rounds):
                with tempfile.TemporaryDirectory() as cache:
                    times.append(
                        [_script_seconds(s, cache, bytecode) for s in (theirs, ours, ours)]
                    )
            base, first, later = map(statistics.median, zip(*times[1:], strict=True))
            ratios = (f"{seconds:.1f} s, {seconds / base:.1f}×" for seconds in (first, later))  # noqa: RUF001
            yield [name, f"`{solver}`", f"{base:.2f} s", *ratios]


def _jax_rows(rounds: int, bytecode: str) -> Iterator[list[str]]:
    """The second function finds the cache that the first has left."""
    solvers = ("scipy.optimize", "differential_evolution"), ("evojax_opt", "minimize")
    scripts = [_JAX_SCRIPT.format(*solver, f) for f in _JAX_FUNCTIONS for solver in solvers]
    times = []
    for _ in range(1 + rounds):
        with tempfile.TemporaryDirectory() as cache:
            times.append([_script_seconds(script, cache, bytecode) for script in scripts])
    medians = np.median(times[1:], axis=0).reshape(2, 2)
    for name, (theirs, ours) in zip(("Rosenbrock's", "Another, afterwards"), medians, strict=True):
        yield [name, f"{theirs:.2f} s", f"{ours:.1f} s, {ours / theirs:.1f}×"]  # noqa: RUF001


def _worker_rows() -> Iterator[list[str]]:
    """The share of their time that eight threads spend in a function that sleeps."""
    for method, spread in itertools.product(("auto", "de"), (0, 0.5)):
        eo.minimize(scipy.optimize.rosen, [(-5, 5)] * 4, method=method, max_evals=150)
        naps = iter(0.2 * np.random.default_rng(0).uniform(1 - spread, 1 + spread, 150))
        slept: list[float] = []

        def slow(x: np.ndarray, naps: Iterator[float] = naps, slept: list[float] = slept) -> float:
            slept.append(nap := next(naps))
            time.sleep(nap)
            return float(scipy.optimize.rosen(x))

        began = time.perf_counter()
        with ThreadPoolExecutor(8) as pool:
            eo.minimize(slow, [(-5, 5)] * 4, method=method, max_evals=150, workers=pool)
        busy = sum(slept) / 8 / (time.perf_counter() - began)
        yield [f"`{method}`", f"±{spread:.0%}", f"{busy:.0%}"]


def _seconds_a_point(solver: Callable[..., Any], dim: int, constrained: bool) -> float:
    limit = scipy.optimize.NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 1)
    began = time.process_time()
    found = solver(lambda x: x @ x, [(-5, 5)] * dim, constraints=[limit] * constrained, seed=1)
    # Differential evolution leaves infeasible points out of nfev.
    points = (1 + found.nit) * len(found.population) if "population" in found else found.nfev
    return float((time.process_time() - began) / points)


def _point_rows(rounds: int) -> Iterator[list[str]]:
    for dim in (2, 3, 10, 40):
        settings: dict[str, Any] = {"polish": False, "tol": 0, "maxiter": min(40, 200 // dim)}
        solvers: list[Callable[..., Any]] = [
            partial(scipy.optimize.differential_evolution, **settings),
            partial(eo.differential_evolution, **settings),
            partial(eo.minimize, max_evals=10_000),
        ]
        for constrained in (False, True):
            times = [
                [_seconds_a_point(solver, dim, constrained) for solver in solvers]
                for _ in range(1 + rounds)
            ]
            theirs, *ours = np.median(times[1:], axis=0)
            ratios = (f"{each / theirs:.2f}" for each in ours)
            yield [str(dim), "one" if constrained else "none", f"{1e6 * theirs:.0f}", *ratios]


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.speed.first_answer", None, __doc__)
    parser.add_argument("--rounds", type=int, default=3, help="timings to take the median of")
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as bytecode:
        header = ["Problem", "Ours", "SciPy's script", "First run", "Later runs"]
        print_table(header, _script_rows(rounds, bytecode))
        print_table(["JAX function", "SciPy's script", "`minimize`"], _jax_rows(rounds, bytecode))
    header = ["D", "Constraints", "SciPy, µs", "`differential_evolution`", "`minimize`"]
    print_table(header, _point_rows(rounds))
    print_table(["Method", "Spread of the times", "Busy"], _worker_rows())


if __name__ == "__main__":
    main()
