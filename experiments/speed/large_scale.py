"""Time the algorithms for many variables. Prints Markdown."""

import time

import evojax_opt as eo
import evojax_suites as suites

_EVALS = 2_000_000


def _cost(result: eo.Result) -> float:
    return float(result.run_seconds / result.evals.sum() * 1e9)


def main() -> None:
    began = time.perf_counter()
    eo.decompose(suites.get("sayed/f18", dim=1000), "dg2")
    print(f"DG2 on sayed/f18 at D = 1000: {time.perf_counter() - began:.1f} s, with compilation\n")

    print("| D | runs | DE, ns an evaluation | DE-LoCoS | its seconds, with compilation |")
    print(f"|{'--:|' * 5}")
    plain = eo.DE(pop_size=56, f=0.51, cr=0.73)
    for dim, runs in ((100, 25), (500, 4), (1000, 4)):
        problem = suites.get("sayed/f18", dim=dim)
        de, locos = (eo.solve(problem, a, max_evals=_EVALS, runs=runs) for a in (plain, "de-locos"))
        seconds = locos.compile_seconds + locos.run_seconds
        print(f"| {dim} | {runs} | {_cost(de):,.0f} | {_cost(locos):,.0f} | {seconds:.0f} |")

    problem = suites.get("classic/schwefel-1.2", dim=1000)
    result = eo.solve(problem, "cchtga", generations=500, runs=2)
    print(
        f"\nCCHTGA, 2 runs of 500 generations: {result.run_seconds:.0f} s, {_cost(result):.0f} ns"
    )


if __name__ == "__main__":
    main()
