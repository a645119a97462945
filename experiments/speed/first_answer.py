"""What a plain Python function costs beside SciPy: a whole script, and one evaluation."""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

import evojax_opt as eo
from experiments.markdown import print_table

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
_SOLVERS = ("minimize", "differential_evolution")


def _script_seconds(script: str, cache: str, bytecode: str) -> float:
    """Python's own bytecode is kept, as it is in any installed package."""
    settings = {"EVOJAX_OPT_CACHE": cache, "PYTHONPYCACHEPREFIX": bytecode}
    environment = os.environ | settings | {"PYTHONDONTWRITEBYTECODE": ""}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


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
    header = ["D", "Constraints", "SciPy, µs", "`differential_evolution`", "`minimize`"]
    print_table(header, _point_rows(rounds))


if __name__ == "__main__":
    main()
