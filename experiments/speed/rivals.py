"""CPU time beside the fastest compiled libraries, and for users' own algorithms. Prints Markdown.

A peer calls its objective in Python, so the time spent inside that is taken off. Ours is not.
"""

import argparse
import functools
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import evojax_opt as eo
from experiments.markdown import print_table
from experiments.speed import covariance, differential
from experiments.speed.c_loop import with_c
from experiments.speed.users import PlainDE, PlainJade, tutorial_algorithm
from experiments.speed.workload import POP_SIZE, Timed, Workload, with_evojax_opt

_ADAPTIVE = {"lshade": "LSHADE", "jso": "jSO", "lsrtde": "LSRTDE"}
# Those of modcma's variants that adapt a full matrix. The others are not CMA-ES.
_FULL_MATRIX = ("COVARIANCE", "MATRIX", "CHOLESKY", "COVARIANCE_NO_EIGV")
_EVALS_PER_DIM = 10_000
_RUNS = 4


class _Clocked:
    """An objective that adds up its own time, and its points."""

    seconds = 0.0

    def __init__(self, work: Workload) -> None:
        self._objective, self.evals = work.numpy_objective, 0

    def __call__(self, x: Any) -> Any:
        began = time.perf_counter()
        values = self._objective(np.asarray(x))
        self.evals += values.size
        values = values.tolist()
        _Clocked.seconds += time.perf_counter() - began
        return values


def _whole_runs(work: Workload, algorithm: Any) -> Timed:
    def timed() -> tuple[np.ndarray, int]:
        result = eo.solve(problem, algorithm, max_evals=_EVALS_PER_DIM * work.dim, runs=_RUNS)
        return result.error, int(result.evals.sum())

    problem = work.problem
    eo.solve(problem, algorithm, max_evals=1)
    return timed


def _minionpy(work: Workload, name: str) -> Timed:
    import minionpy

    bounds = list(zip(work.problem.lower.tolist(), work.problem.upper.tolist(), strict=True))
    settings = {"maxevals": _EVALS_PER_DIM * work.dim, "seed": 1, "options": {"x_tol": -1.0}}

    def timed() -> tuple[np.ndarray, int]:
        objective = _Clocked(work)
        found = minionpy.Minimizer(objective, bounds, algo=name, **settings).optimize()
        return np.array([found.fun]), objective.evals

    return timed


def _modcma(work: Workload, variant: str) -> Timed:
    from modcma import c_maes

    lower, upper = work.problem.lower, work.problem.upper

    def timed() -> tuple[np.ndarray, int]:
        modules, objective = c_maes.Modules(), _Clocked(work)
        modules.matrix_adaptation = getattr(c_maes.options.MatrixAdaptationType, variant)
        start, sigma = np.random.default_rng(0).uniform(lower, upper), upper[0] - lower[0]
        settings = c_maes.Settings(
            work.dim,
            modules=modules,
            lambda0=POP_SIZE,
            sigma0=covariance.SIGMA * sigma,
            x0=start,
            budget=work.evals,
        )
        strategy = c_maes.ModularCMAES(settings)
        strategy.run(objective)
        return np.array([strategy.p.stats.global_best.y]), objective.evals

    return timed


def _contests(work: Workload) -> Iterator[tuple[str, dict[str, Callable[[], Timed]]]]:
    """Each has a name, and contenders of which the first is the measure."""
    de = eo.DE(pop_size=POP_SIZE, f=differential.F, cr=differential.CR)
    ours = functools.partial(with_evojax_opt, work)
    yield "c", {"C loop": lambda: with_c(work, de.f, de.cr), "`de`": lambda: ours(de)}
    if work.dim > 100:
        return
    yield "plain", {"`de`": lambda: ours(de), "DE in plain JAX": lambda: ours(PlainDE())}
    yield "plain", {"`de`": lambda: ours(de), "JADE in plain JAX": lambda: ours(PlainJade())}
    for name, theirs in _ADAPTIVE.items():
        rivals: dict[str, Any] = {
            f"`{name}`": functools.partial(_whole_runs, work, name),
            f"minionpy's {theirs}": functools.partial(_minionpy, work, theirs),
        }
        yield name, rivals
    jade = tutorial_algorithm(pop_size=18 * work.dim)
    rivals = {"`lshade`": "lshade", "The tutorial's": jade}
    yield "tutorial", {k: functools.partial(_whole_runs, work, a) for k, a in rivals.items()}
    for name, generations in {"short": 85 * work.dim // POP_SIZE, "long": work.generations}.items():
        each = Workload("rastrigin", work.dim, generations)
        cmaes = functools.partial(covariance.CONTENDERS["evojax_opt"], each)
        variants = {f"modcma's {v}": functools.partial(_modcma, each, v) for v in _FULL_MATRIX}
        yield "cmaes", {f"`cmaes`, {name} runs": cmaes, **variants}


def _rows(work: Workload, only: list[str], rounds: int) -> Iterator[list[str]]:
    for contest, contenders in _contests(work):
        if only and contest not in only:
            continue
        prepared = {name: prepare() for name, prepare in contenders.items()}
        costs: dict[str, list[float]] = {name: [] for name in prepared}
        errors = {}
        for _ in range(rounds):
            for name, timed in prepared.items():
                began = time.process_time() - _Clocked.seconds
                errors[name], evals = timed()
                costs[name].append((time.process_time() - _Clocked.seconds - began) / evals * 1e9)
        (measure, base), *others = ((n, statistics.median(c)) for n, c in costs.items())
        name, cost = min(others, key=lambda other: other[1])
        both = " and ".join(f"{np.median(errors[each]):.3g}" for each in (name, measure))
        yield [
            str(work.dim),
            name,
            f"{cost:,.0f}",
            measure,
            f"{base:,.0f}",
            f"{cost / base:.2f}",
            both,
        ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.speed.rivals", description=__doc__)
    parser.add_argument("--dims", nargs="+", type=int, default=[30, 100, 1000])
    parser.add_argument("--function", choices=("rosenbrock", "rastrigin"), default="rosenbrock")
    parser.add_argument("--only", nargs="+", default=[], help="c, plain, tutorial or an algorithm")
    parser.add_argument("--rounds", type=int, default=5, help="timings to take the median of")
    options = parser.parse_args()
    works = [Workload(options.function, dim, 30_000 // dim + 70) for dim in options.dims]
    print_table(
        ["D", "this", "ns", "as a multiple of", "ns", "ratio", "median errors"],
        (row for work in works for row in _rows(work, options.only, options.rounds)),
    )


if __name__ == "__main__":
    main()
