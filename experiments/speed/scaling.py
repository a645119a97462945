"""Time and memory at ten times the runs, the budget and the dimension. Prints Markdown."""

import multiprocessing
import resource
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import evojax_opt as eo
import evojax_suites as suites
from experiments.markdown import print_table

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


def _rows(algorithm: str) -> Iterator[list[str]]:
    cases, first = _cases(algorithm), None
    # A new process for each case, since a peak never falls.
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        for case, (seconds, peak) in zip(cases, pool.map(_measure, cases), strict=True):
            first = first or (seconds, peak)
            sizes = case.runs, case.evals, case.dim, case.work // cases[0].work
            yield [
                f"`{algorithm}`",
                *(f"{size:,}" for size in sizes),
                *(f"{seconds:.2f}", f"{seconds / first[0]:.1f}"),
                *(f"{peak:,.0f}", f"{peak / first[1]:.2f}"),
            ]


def main() -> None:
    print_table(
        ["algorithm", "runs", "evaluations", "D", "work", "seconds", "time", "peak MiB", "memory"],
        (row for algorithm in ("de", "ga", "de-locos") for row in _rows(algorithm)),
    )


if __name__ == "__main__":
    main()
