"""Time and memory at ten times the runs, the budget and the dimension. Prints Markdown."""

import multiprocessing
import resource
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import evojax_opt as eo
import evojax_suites as suites

_READINGS, _ENOUGH_SECONDS = 5, 4


class Case(NamedTuple):
    algorithm: str
    runs: int = 4
    evals: int = 200_000
    dim: int = 100

    @property
    def work(self) -> int:
        return self.runs * self.evals * self.dim


def _measure(case: Case) -> tuple[float, float]:
    """The seconds of the runs, and the peak MiB of the whole process."""
    problem = suites.get("classic/rastrigin", dim=case.dim)
    eo.solve(problem, case.algorithm, max_evals=1)
    seconds: list[float] = []
    while len(seconds) < _READINGS and sum(seconds) < _ENOUGH_SECONDS:
        result = eo.solve(problem, case.algorithm, max_evals=case.evals, runs=case.runs)
        assert (result.evals == case.evals).all()
        seconds.append(result.run_seconds)
    unit = 1 if sys.platform == "darwin" else 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20
    return statistics.median(seconds), peak


def _cases(algorithm: str) -> list[Case]:
    base = Case(algorithm)
    dims = (1000, 10_000) if algorithm == "de" else (1000,)
    larger = [base._replace(runs=10 * base.runs), base._replace(evals=10 * base.evals)]
    return [base, *larger, *(base._replace(dim=dim) for dim in dims)]


def main() -> None:
    print("| algorithm | runs | evaluations | D | work | seconds | time | peak MiB | memory |")
    print(f"|---|{'--:|' * 8}")
    # A new process for each case, since a peak never falls.
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        for algorithm in ("de", "ga", "de-locos"):
            cases, first = _cases(algorithm), None
            for case, (seconds, peak) in zip(cases, pool.map(_measure, cases), strict=True):
                first = first or (seconds, peak)
                print(
                    f"| `{algorithm}` | {case.runs} | {case.evals:,} | {case.dim:,} "
                    f"| {case.work // cases[0].work} | {seconds:.2f} | {seconds / first[0]:.1f} "
                    f"| {peak:,.0f} | {peak / first[1]:.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
