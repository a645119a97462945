"""`auto` on BBOB with three kinds of noise, beside pycma, by the true value at the answer."""

import argparse
import functools
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import evojax_opt as eo
from evojax_opt.core.milestones import TARGETS
from experiments.markdown import print_table

_DIM, _BUDGET = 5, 10_000
# Of the error, which is the value less the optimum.
NOISES: dict[str, Callable[[float, np.random.Generator], float]] = {
    "added": lambda error, random: error + random.normal(),
    "multiplied": lambda error, random: error * np.exp(random.normal()),
    "outlying": lambda error, random: (
        error + 100 * (random.random() < 0.2) * random.standard_cauchy()
    ),
}


def _auto(function: Callable[[np.ndarray], float], seed: int) -> np.ndarray:
    return eo.minimize(function, [(-5, 5)] * _DIM, max_evals=_BUDGET, seed=seed, noisy=True).x


def _pycma(function: Callable[[np.ndarray], float], seed: int) -> np.ndarray:
    import cma

    options = {"bounds": [-5, 5], "popsize": 100, "verbose": -9, "seed": seed + 1}
    strategy = cma.CMAEvolutionStrategy(
        np.random.default_rng(seed).uniform(-4, 4, _DIM), 2, options
    )
    for _ in range(_BUDGET // 100):
        points = strategy.ask()
        strategy.tell(points, list(map(function, points)))
    return np.asarray(strategy.result.xfavorite)


SOLVERS = {"`auto`": _auto, "pycma, 100 members": _pycma}


def share(solver: str, noise: str, case: tuple[int, int]) -> float:
    import ioh

    problem, random = ioh.get_problem(*case, _DIM), np.random.default_rng(case)

    def error(x: np.ndarray) -> float:
        return float(problem(x) - problem.optimum.y)

    x = SOLVERS[solver](lambda x: NOISES[noise](error(x), random), 24 * case[1] + case[0])
    return float(np.mean(error(x) <= TARGETS))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.auto.noisy", description=__doc__)
    parser.add_argument("--instances", type=int, nargs="+", default=[101, 102, 103])
    instances = parser.parse_args().instances
    cases = [(number, instance) for number in range(1, 25) for instance in instances]
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    rows = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for noise in NOISES:
            work = (functools.partial(share, solver, noise) for solver in SOLVERS)
            ours, theirs = (np.array(list(pool.map(each, cases))) for each in work)
            error = 100 * np.std(ours - theirs, ddof=1) / len(cases) ** 0.5
            rows.append([noise, f"{ours.mean():.1%}", f"{theirs.mean():.1%} ± {error:.1f}"])
    print_table(["Noise", *SOLVERS], rows)


if __name__ == "__main__":
    main()
