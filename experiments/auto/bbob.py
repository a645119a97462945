"""`minimize` and its peers as black boxes on the 24 BBOB functions. Prints Markdown."""

import argparse
import contextlib
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cma
import ioh
import numpy as np
from scipy import optimize

import evojax_opt as eo
from evojax_opt.files.text import write_atomically
from experiments.markdown import print_table

DIM, BUDGET = 10, 50_000
BOUNDS = [(-5.0, 5.0)] * DIM
# The 51 errors that COCO counts, from 100 down to 1e-8.
TARGETS = np.logspace(2, -8, 51)
GROUPS = {
    "separable": range(1, 6),
    "mildly conditioned": range(6, 10),
    "ill-conditioned": range(10, 15),
    "multimodal, with structure": range(15, 20),
    "multimodal, with little": range(20, 25),
}
Objective = Callable[[np.ndarray], float]


class _Over(Exception):
    """The budget is spent, or the last target is met."""


def _auto(f: Objective, random: np.random.Generator) -> None:
    eo.minimize(f, BOUNDS, max_evals=BUDGET, seed=random)


def _differential_evolution(f: Objective, random: np.random.Generator) -> None:
    # By default it stops once the values agree to 1%, which the offsets of f bring about early.
    optimize.differential_evolution(
        f, BOUNDS, tol=1e-12, maxiter=BUDGET // (15 * DIM) - 10, rng=random
    )


def _dual_annealing(f: Objective, random: np.random.Generator) -> None:
    optimize.dual_annealing(f, BOUNDS, maxiter=BUDGET, rng=random)


def _pycma(f: Objective, random: np.random.Generator, bipop: bool) -> None:
    options = {"bounds": [-5, 5], "verbose": -9, "seed": int(random.integers(1, 2**31))}
    cma.fmin2(f, lambda: random.uniform(-4, 4, DIM), 2, options, restarts=9, bipop=bipop)


SOLVERS = {
    "auto": _auto,
    "differential_evolution": _differential_evolution,
    "dual_annealing": _dual_annealing,
    "pycma, IPOP": partial(_pycma, bipop=False),
    "pycma, BIPOP": partial(_pycma, bipop=True),
}


def least_error(solver: Any, function: int, instance: int) -> float:
    """A solver that stops early is started again, so each has the whole budget."""
    problem = ioh.get_problem(function, instance, DIM)
    optimum, random = problem.optimum.y, np.random.default_rng([function, instance])
    evals, error = 0, np.inf

    def f(x: np.ndarray) -> float:
        nonlocal evals, error
        value = float(problem(x))
        evals, error = evals + 1, min(error, value - optimum)
        if evals >= BUDGET or error <= TARGETS[-1]:
            raise _Over
        return value

    with contextlib.suppress(_Over):
        while True:
            solver(f, random)
    return error


def _row(name: str, instances: int, out: Path) -> list[str]:
    path = out / f"{name}.json"
    known = json.loads(path.read_text("utf-8")) if path.exists() else {}
    errors = np.zeros((24, instances))
    for place in np.ndindex(errors.shape):
        function, instance = place[0] + 1, place[1] + 1
        if (key := f"f{function} i{instance}") not in known:
            known[key] = least_error(SOLVERS[name], function, instance)
            write_atomically(path, json.dumps(known))
        errors[place] = known[key]
    reached = errors[..., None] <= TARGETS
    shares = [reached, *(reached[np.array(group) - 1] for group in GROUPS.values())]
    solved = f"{reached[..., -1].sum()} of {errors.size}"
    return [name, *(f"{share.mean():.1%}" for share in shares), solved]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.auto.bbob", description=__doc__)
    parser.add_argument("--instances", type=int, default=2)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--out", type=Path, default=Path("out/bbob"), help="for resuming")
    options = parser.parse_args()
    rows = (_row(name, options.instances, options.out) for name in options.solvers)
    print_table(["solver", "all", *GROUPS, "runs solved"], rows)


if __name__ == "__main__":
    main()
