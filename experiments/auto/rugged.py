"""`auto` on real, rugged problems, beside `lshade` and the retries of fcmaes."""

import argparse
import functools
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import evojax_opt as eo
from experiments.markdown import print_table

_BUDGET = 100_000
# Space trajectories of ESA's GTOP, as fcmaes has them, and problems of CEC2011, as minionpy has.
SETS = {
    "developed": ["Cassini1", "Cassini2", "Messenger", "Gtoc1", "cec2011/1", "cec2011/7"],
    "unseen": ["Rosetta", "Sagas", "MessFull", "cec2011/2", "cec2011/5", "cec2011/6"],
}


class Task(NamedTuple):
    function: Callable[[np.ndarray], float]
    bounds: optimize.Bounds


def task_of(name: str) -> Task:
    if not name.startswith("cec2011/"):
        from fcmaes import astro

        problem = getattr(astro, name)()
        return Task(problem.fun, problem.bounds)
    import minionpy

    problem = minionpy.CEC2011Functions(int(name.partition("/")[2]))
    lower, upper = np.transpose(problem.get_bounds())
    return Task(lambda x: problem([x.tolist()])[0], optimize.Bounds(lower, upper))


def _retries(task: Task, seed: int) -> float:
    """Its DE and then its CMA-ES, five times over, as its own `de_cma` joins them."""
    from fcmaes.optimizer import de_cma

    values: list[float] = []

    def counted(x: np.ndarray) -> float:
        values.append(task.function(np.asarray(x)))
        return values[-1]

    random = np.random.default_rng(seed)
    while len(values) < _BUDGET:
        de_cma(_BUDGET // 5).minimize(counted, task.bounds, None, None, random)
    return float(np.nanmin(values[:_BUDGET]))


def best_value(solver: str, name: str, seed: int) -> float:
    task = task_of(name)
    if solver == "fcmaes":
        return _retries(task, seed)
    return float(eo.minimize(*task, method=solver, max_evals=_BUDGET, seed=seed).fun)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.auto.rugged", description=__doc__)
    parser.add_argument("problems", choices=SETS)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--solvers", nargs="+", default=["auto", "lshade", "fcmaes"])
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    rows, ranks = [], []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in SETS[options.problems]:
            work = (functools.partial(best_value, solver, name) for solver in options.solvers)
            found = np.array([list(pool.map(each, range(options.seeds))) for each in work])
            tied = np.round(found / (np.abs(found).max() or 1), 5)
            ranks.append(
                (stats.rankdata(tied).reshape(found.shape).mean(axis=1) - 0.5) / found.size
            )
            rows.append([name, *(f"{median:.5g}" for median in np.median(found, axis=1))])
    rows.append(
        ["Share of all runs that beat a run", *(f"{r:.2f}" for r in np.mean(ranks, axis=0))]
    )
    print_table(["Median", *options.solvers], rows)


if __name__ == "__main__":
    main()
