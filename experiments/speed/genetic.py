"""A real-coded GA in each library: binary tournaments, SBX, polynomial mutation, total elitism."""

from collections.abc import Callable

import evojax_opt as eo
from experiments.speed.workload import (
    POP_SIZE,
    Timed,
    Workload,
    with_evojax_opt,
    with_pygmo,
    with_pymoo,
)

CROSSOVER_RATE, CROSSOVER_ETA, MUTATION_ETA = 0.9, 15, 20


def _ours(work: Workload) -> Timed:
    algorithm = eo.GA(
        pop_size=POP_SIZE,
        crossover={"name": "sbx", "eta": CROSSOVER_ETA},
        mutation={"name": "polynomial", "eta": MUTATION_ETA},
        crossover_rate=CROSSOVER_RATE,
        mutation_rate=1 / work.dim,
    )
    return with_evojax_opt(work, algorithm)


def _pygmo(work: Workload) -> Timed:
    import pygmo

    rates = {"cr": CROSSOVER_RATE, "m": 1 / work.dim}
    parts = {"crossover": "sbx", "eta_c": CROSSOVER_ETA, "param_m": MUTATION_ETA, "param_s": 2}
    return with_pygmo(work, lambda seed: pygmo.sga(work.generations, seed=seed, **rates, **parts))


def _pymoo(work: Workload) -> Timed:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM

    def algorithm() -> GA:
        return GA(
            pop_size=POP_SIZE,
            crossover=SBX(prob=CROSSOVER_RATE, eta=CROSSOVER_ETA),
            mutation=PM(prob=1.0, prob_var=1 / work.dim, eta=MUTATION_ETA),
            # The others do not look for duplicates, which costs pymoo time.
            eliminate_duplicates=False,
        )

    return with_pymoo(work, algorithm)


CONTENDERS: dict[str, Callable[[Workload], Timed]] = {
    "evojax_opt": _ours,
    "pygmo": _pygmo,
    "pymoo": _pymoo,
}
