"""Time the algorithms for many variables. Prints Markdown."""

import time

import evojax_opt as eo
import evojax_suites as suites
from experiments.markdown import print_table
from experiments.speed.workload import nanoseconds_an_evaluation

_EVALS = 2_000_000


def _row(dim: int, runs: int) -> list[str]:
    problem, plain = suites.get("sayed/f18", dim=dim), eo.DE(pop_size=56, f=0.51, cr=0.73)
    de, locos = (eo.solve(problem, a, max_evals=_EVALS, runs=runs) for a in (plain, "de-locos"))
    costs = (f"{nanoseconds_an_evaluation(result):,.0f}" for result in (de, locos))
    return [str(dim), str(runs), *costs, f"{locos.compile_seconds + locos.run_seconds:.0f}"]


def main() -> None:
    began = time.perf_counter()
    eo.decompose(suites.get("sayed/f18", dim=1000), "dg2")
    print(f"DG2 on sayed/f18 at D = 1000: {time.perf_counter() - began:.1f} s, with compilation\n")

    print_table(
        ["D", "runs", "DE, ns an evaluation", "DE-LoCoS", "its seconds, with compilation"],
        (_row(dim, runs) for dim, runs in ((100, 25), (500, 4), (1000, 4))),
    )

    problem = suites.get("classic/schwefel-1.2", dim=1000)
    result = eo.solve(problem, "cchtga", generations=500, runs=2)
    cost = nanoseconds_an_evaluation(result)
    print(f"CCHTGA, 2 runs of 500 generations: {result.run_seconds:.0f} s, {cost:.0f} ns")


if __name__ == "__main__":
    main()
