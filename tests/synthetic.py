"""Cells with chosen outcomes, made without running an optimiser."""

import dataclasses

import numpy as np

from evojax_opt import Result, Status
from evojax_opt.analysis.comparison import Cell, Reported
from evojax_opt.execution.result import History
from evojax_opt.report.comparison import Comparison

HOSTILE_LABELS = [
    *("<b>", "=1+1", "a_b%", "$x$", "$\\frac{$", "_hidden", "../x", "[1]*", "größe 差分"),
    "</title><script>document.title = 'run'</script>",
]


def cell(
    algorithm,
    f,
    *,
    problem="p",
    dim=2,
    violation=0.0,
    optimum=0.0,
    maximize=False,
    evals=1000,
    evals_to_target=-1,
    status=Status.MAX_EVALS,
    **fields,
):
    """Each run has three snapshots, which lie 1000, 0.5 and 0 behind its final `f`."""
    f = np.array(f, float)
    violation, evals, evals_to_target, status = (
        np.broadcast_to(value, f.shape) for value in (violation, evals, evals_to_target, status)
    )
    sign = -1 if maximize else 1
    best = f[:, None] + sign * np.array([1000, 0.5, 0])
    history = History(
        evals[:, None] // [100, 10, 1], best, violation[:, None] * [1, 1, 1], best, best
    )
    result = Result(
        x=np.zeros((f.size, dim)),
        f=f,
        g=violation[:, None],
        h=np.zeros((f.size, 0)),
        violation=violation,
        feasible=(violation == 0) & ~np.isnan(f),
        satisfied=(violation == 0).astype(int),
        error=sign * (f - (np.nan if optimum is None else optimum)),
        evals=evals,
        generations=evals // 10,
        evals_to_best=evals,
        generation_of_best=evals // 10,
        evals_to_target=evals_to_target,
        status=status,
        history=history,
        problem=problem,
        algorithm=algorithm,
        maximize=maximize,
    )
    runs = tuple(range(f.size))
    return Cell(
        problem=problem, algorithm=algorithm, result=result, runs=runs, optimum=optimum, **fields
    )


def with_result(made, **fields):
    return dataclasses.replace(made, result=dataclasses.replace(made.result, **fields))


def outside(algorithm, f, **options):
    """Runs of which only the final values are known."""
    made = cell(algorithm, f, evals=-1, status=Status.RUNNING, source="theirs.csv", **options)
    unknown = np.full(len(made.runs), -1)
    counts = ("satisfied", "generations", "generation_of_best", "uncharged_evals")
    return with_result(
        made, x=made.result.x * np.nan, history=None, **dict.fromkeys(counts, unknown)
    )


def reported(algorithm, mean, deviation, *, problem="p", dim=2, runs=30, **fields):
    known = {"mean": mean, "deviation": deviation, "runs": runs, **fields}
    return Reported(problem=problem, dim=dim, algorithm=algorithm, source="A paper", **known)


def study(*cells, **fields):
    return Comparison(cells=cells, **fields)


def grid(algorithms, problems, *, runs=12, dims=(2,)):
    """Cells in which each algorithm's errors are about ten times those of the one before."""
    random = np.random.default_rng(0)
    return [
        cell(algorithm, 10.0 ** random.normal(index - 6, 0.1, runs), problem=problem, dim=dim)
        for problem in problems
        for dim in dims
        for index, algorithm in enumerate(algorithms)
    ]
