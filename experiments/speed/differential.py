"""DE/rand/1/bin in each library."""

from collections.abc import Callable

import jax
import numpy as np

import evojax_opt as eo
from evojax_opt.diagnostics.rivals import evosax_de
from experiments.speed.c_loop import with_c
from experiments.speed.workload import (
    POP_SIZE,
    SLOW_RUNS,
    Timed,
    Workload,
    with_evojax_opt,
    with_pygmo,
    with_pymoo,
    with_vmap,
)

F, CR = 0.51, 0.73


def _ours(repair: str) -> Callable[[Workload], Timed]:
    algorithm = eo.DE(pop_size=POP_SIZE, f=F, cr=CR, repair=repair)
    return lambda work: with_evojax_opt(work, algorithm)


def _evosax(work: Workload) -> Timed:
    box = work.problem.lower, work.problem.upper
    with jax.enable_x64(True):
        run = evosax_de(work.jax_objective, *box, POP_SIZE, F, CR)
    return with_vmap(work, lambda key: run(key, work.generations))


def _pygmo(work: Workload) -> Timed:
    import pygmo

    rand_1_bin = 7
    settings = {"F": F, "CR": CR, "variant": rand_1_bin, "ftol": 0, "xtol": 0}
    return with_pygmo(work, lambda seed: pygmo.de(work.generations, seed=seed, **settings))


def _scipy(work: Workload) -> Timed:
    from scipy.optimize import Bounds, differential_evolution

    objective, box = work.numpy_objective, work.problem

    def one_run(seed: int) -> float:
        rng = np.random.default_rng(seed)
        end = differential_evolution(
            lambda columns: objective(columns.T),
            Bounds(box.lower, box.upper),
            strategy="rand1bin",
            mutation=F,
            recombination=CR,
            maxiter=work.generations,
            init=rng.uniform(box.lower, box.upper, (POP_SIZE, work.dim)),
            updating="deferred",
            vectorized=True,
            polish=False,
            tol=0,
            rng=rng,
        )
        return float(end.fun)

    return lambda: (np.array([one_run(seed) for seed in range(SLOW_RUNS)]), SLOW_RUNS * work.evals)


def _pymoo(work: Workload) -> Timed:
    from pymoo.algorithms.soo.nonconvex.de import DE

    # pymoo's DE also applies polynomial mutation unless told not to.
    settings = {"variant": "DE/rand/1/bin", "F": F, "CR": CR, "prob_mut": 0.0}
    return with_pymoo(work, lambda: DE(pop_size=POP_SIZE, **settings))


CONTENDERS: dict[str, Callable[[Workload], Timed]] = {
    "evojax_opt": _ours("midpoint"),
    "evojax_opt, resample": _ours("resample"),
    "C loop": lambda work: with_c(work, F, CR),
    "evosax": _evosax,
    "pygmo": _pygmo,
    "scipy": _scipy,
    "pymoo": _pymoo,
}
