"""CMA-ES in each library, with a first step of a quarter of the range.

Ours starts from the best of its first batch, and the others from a random point. Only ours keeps
to the box, so the others are spared that work.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import evojax_opt as eo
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
    from evosax.algorithms import CMA_ES

    objective, lower, upper = work.jax_objective, work.problem.lower, work.problem.upper

    def one_run(key: jax.Array) -> jax.Array:
        strategy = CMA_ES(POP_SIZE, jnp.zeros(work.dim))
        params = strategy.default_params.replace(std_init=SIGMA * (upper[0] - lower[0]))

        def generation(state: Any, key: jax.Array) -> tuple[Any, jax.Array]:
            ask_key, tell_key = jax.random.split(key)
            x, state = strategy.ask(ask_key, state, params)
            f = objective(x)
            return strategy.tell(tell_key, x, f, state, params)[0], f.min()

        mean_key, init_key, loop_key = jax.random.split(key, 3)
        mean = jax.random.uniform(mean_key, (work.dim,), minval=lower, maxval=upper)
        keys = jax.random.split(loop_key, work.generations + 1)
        return jnp.min(jax.lax.scan(generation, strategy.init(init_key, mean, params), keys)[1])

    return with_vmap(work, one_run)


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
