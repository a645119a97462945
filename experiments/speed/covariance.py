"""CMA-ES in each library, with a first step of a quarter of the range.

Ours starts from the best of its first batch, and the others from a random point. Only ours keeps
to the box, so the others are spared that work.
"""

from collections.abc import Callable

import jax
import numpy as np

import evojax_opt as eo
from evojax_opt.diagnostics.rivals import evosax_cmaes
from experiments.speed.workload import (
    POP_SIZE,
    SLOW_RUNS,
    Timed,
    Workload,
    with_evojax_opt,
    with_vmap,
)

SIGMA = 0.25


def _ours(work: Workload) -> Timed:
    return with_evojax_opt(work, eo.get_algorithm("cmaes", pop_size=POP_SIZE, sigma=SIGMA))


def _evosax(work: Workload) -> Timed:
    box = work.problem.lower, work.problem.upper
    with jax.enable_x64(True):
        run = evosax_cmaes(work.jax_objective, *box, POP_SIZE, SIGMA)
    return with_vmap(work, lambda key: run(key, work.generations + 1))


def _pycma(work: Workload) -> Timed:
    """By ask and tell, with a vectorised objective and no tests for stopping."""
    import cma

    objective, lower, upper = work.numpy_objective, work.problem.lower, work.problem.upper

    def one_run(seed: int) -> float:
        strategy = cma.CMAEvolutionStrategy(
            np.random.default_rng(seed).uniform(lower, upper),
            SIGMA * (upper[0] - lower[0]),
            {"popsize": POP_SIZE, "seed": seed + 1, "verbose": -9},
        )
        for _ in range(work.generations + 1):
            x = strategy.ask()
            strategy.tell(x, objective(np.array(x)).tolist())
        return float(strategy.result.fbest)

    return lambda: (np.array([one_run(seed) for seed in range(SLOW_RUNS)]), SLOW_RUNS * work.evals)


CONTENDERS: dict[str, Callable[[Workload], Timed]] = {
    "evojax_opt": _ours,
    "evosax": _evosax,
    "pycma": _pycma,
}
