"""Time the same work in evojax_opt and its peers, after compilation. Prints Markdown."""

import argparse
import statistics
import sys
import time
from collections.abc import Callable, Iterator

import jax
import numpy as np

from evojax_opt.execution.placement import usable_cores
from experiments.markdown import print_table
from experiments.speed import covariance, differential, genetic
from experiments.speed.workload import Timed, UnavailableError, Workload

_ALGORITHMS = {
    "de": differential.CONTENDERS,
    "ga": genetic.CONTENDERS,
    "cmaes": covariance.CONTENDERS,
}
_FUNCTIONS = ("rosenbrock", "rastrigin")
# Past this, the others' CMA-ES would take hours.
_MOST_FOR_CMAES = 100


def _generations(dim: int) -> int:
    return 500 if dim <= 30 else 300 if dim <= 100 else 100


def measure(
    work: Workload, contenders: dict[str, Callable[[Workload], Timed]], rounds: int
) -> Iterator[list[str]]:
    prepared = {}
    for name, prepare in contenders.items():
        try:
            prepared[name] = prepare(work)
        except ImportError as error:
            print(f"skipping {name}: {error}; install the `speed` extra", file=sys.stderr)
        except UnavailableError as error:
            print(f"skipping {name}: {error}", file=sys.stderr)
    costs: dict[str, list[float]] = {name: [] for name in prepared}
    errors = {}
    # Taking turns spreads a noisy machine's slow spells over all the contenders.
    for _ in range(rounds):
        for name, timed in prepared.items():
            began = time.perf_counter()
            errors[name], evals = timed()
            costs[name].append((time.perf_counter() - began) / evals * 1e9)
    ours = statistics.median(next(iter(costs.values())))
    for name, samples in costs.items():
        cost = statistics.median(samples)
        figures = f"{cost:,.0f}", f"{cost / ours:,.2f}", f"{np.median(errors[name]):.3g}"
        yield [work.function, str(work.dim), name, *figures]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.speed", description=__doc__)
    parser.add_argument("--algorithms", nargs="+", choices=_ALGORITHMS, default=list(_ALGORITHMS))
    parser.add_argument("--dims", nargs="+", type=int, default=[30, 100, 1000])
    parser.add_argument("--rounds", type=int, default=3, help="timings to take the median of")
    parser.add_argument("--skip", nargs="+", default=[], metavar="LIBRARY", help="leave these out")
    options = parser.parse_args()
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, {usable_cores()} cores\n")
    for algorithm in options.algorithms:
        contenders = {k: v for k, v in _ALGORITHMS[algorithm].items() if k not in options.skip}
        dims = [dim for dim in options.dims if algorithm != "cmaes" or dim <= _MOST_FOR_CMAES]
        works = [Workload(name, dim, _generations(dim)) for name in _FUNCTIONS for dim in dims]
        print(f"{algorithm}\n")
        print_table(
            ["function", "D", "library", "ns an evaluation", "times ours", "median error"],
            (row for work in works for row in measure(work, contenders, options.rounds)),
        )


if __name__ == "__main__":
    main()
