"""The study's records for the runs, or the statistics, of one algorithm on one problem."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from evojax_opt.analysis.comparison import Cell, Reported
from evojax_opt.core.milestones import TARGETS, Marks
from evojax_opt.core.stops import Status
from evojax_opt.execution.loop import HISTORY_SIZE
from evojax_opt.execution.result import History, Result
from evojax_opt.interchange.outside.entries import Figures, Run, StudyProblem, Trail
from evojax_opt.interchange.outside.scales import f_and_error

# The arrays of a `Result` that a source can give.
KNOWN = ("f", "error", "violation", "evals", "evals_to_best", "evals_to_target", "status")


def result_of(problem: str, algorithm: str, dim: int, maximize: bool, **known: Any) -> Result:
    """A result from the `KNOWN` arrays, and any `history` and `hits`."""
    runs = len(known["f"])
    unknown = ("satisfied", "generations", "generation_of_best", "uncharged_evals")
    fields: dict[str, Any] = {"history": None, **{name: np.full(runs, -1) for name in unknown}}
    return Result(
        **fields | known,
        x=np.broadcast_to(np.nan, (runs, dim)),
        g=np.empty((runs, 0)),
        h=np.empty((runs, 0)),
        feasible=(known["violation"] == 0) & ~np.isnan(known["f"]),
        problem=problem,
        algorithm=algorithm,
        maximize=maximize,
    )


def cell_of(
    problem: StudyProblem, algorithm: str, source: str, runs: Sequence[Run], budget: int | None
) -> Cell:
    """Each run's `quantity` must be settled."""
    values = np.array([run.value for run in runs])
    are_errors = np.array([run.quantity == "error" for run in runs])
    f, error = np.where(are_errors, *(f_and_error(problem, q, values) for q in ("error", "f")))
    given_f = np.array([run.f for run in runs])
    known: dict[str, Any] = {
        "f": np.where(np.isnan(given_f), f, given_f),
        "error": error,
        "violation": np.array([run.violation for run in runs]),
        "status": np.array(
            [_status(run, e, problem, budget) for run, e in zip(runs, error, strict=True)], np.int32
        ),
        **{
            name: np.array([getattr(run, name) for run in runs], np.int64)
            for name in ("evals", "evals_to_best", "evals_to_target")
        },
    }
    trails = [run.trail for run in runs if run.trail]
    if len(trails) == len(runs):
        known |= _progress(problem, runs, trails)
    settings = {
        "problem": {**problem.options, "name": problem.name},
        "stops": {} if budget is None else {"max_evals": budget},
    }
    return Cell(
        problem=problem.label,
        algorithm=algorithm,
        result=result_of(problem.label, algorithm, problem.dim, problem.maximize, **known),
        runs=_numbers(runs),
        optimum=problem.optimum,
        success_tolerance=problem.success_tolerance,
        settings=settings,
        coarse=any(trail.coarse for trail in trails),
        source=source,
        gave_f=not are_errors.any(),
    )


def _numbers(runs: Sequence[Run]) -> tuple[int, ...]:
    """The source's own numbers, if they tell the runs apart."""
    names = [run.name or "" for run in runs]
    numbers = [int(name) for name in names if name.isdecimal() and len(name) < 19]
    return tuple(numbers if len(set(numbers)) == len(runs) else range(len(runs)))


def _status(run: Run, error: float, problem: StudyProblem, budget: int | None) -> int:
    """Sources seldom say why a run ended, so this is the likeliest reason."""
    if run.status is not None:
        return run.status
    if math.isnan(run.value):
        return Status.NO_FINITE_VALUE
    if run.evals < 0 or (budget is not None and run.evals >= budget):
        return Status.MAX_EVALS
    if error <= problem.success_tolerance and run.violation == 0:
        return Status.TARGET
    return Status.MAX_EVALS if budget is None else Status.CONVERGED


def _progress(
    problem: StudyProblem, runs: Sequence[Run], trails: Sequence[Trail]
) -> dict[str, Any]:
    longest = max(run.evals for run in runs)
    times = np.ceil(np.linspace(0, 1, HISTORY_SIZE) ** 2 * longest).astype(np.int64)
    goals = np.append(TARGETS, problem.success_tolerance)
    counts, bests, hit_evals, hit_errors = [], [], [], []
    for run, trail in zip(runs, trails, strict=True):
        f, error = f_and_error(problem, str(run.quantity), trail.best)
        counts.append(np.clip(times, trail.evals[0], run.evals))
        bests.append(f[np.searchsorted(trail.evals, counts[-1], side="right") - 1])
        first = np.searchsorted(-np.where(np.isnan(error), np.inf, error), -goals)
        hit_evals.append(np.append(trail.evals, -1)[first])
        hit_errors.append(np.append(error, np.nan)[first])
    best, evals = np.stack(bests), np.stack(hit_evals)
    blank = np.full(best.shape, np.nan)
    history = History(np.stack(counts), best, np.zeros(best.shape), blank, blank)
    if problem.optimum is None:
        return {"history": history}
    hits = Marks(evals[:, :-1], np.stack(hit_errors)[:, :-1])
    return {"history": history, "hits": hits, "evals_to_target": evals[:, -1]}


def reported_of(
    problem: StudyProblem, algorithm: str, source: str, figures: Figures, budget: int | None
) -> Reported:
    """The `quantity` of the figures must be settled."""

    def shown(value: float) -> float:
        f, error = f_and_error(problem, str(figures.quantity), value)
        return float(f if problem.optimum is None else error)

    return Reported(
        problem=problem.label,
        dim=problem.dim,
        algorithm=algorithm,
        source=source,
        runs=figures.runs,
        mean=shown(figures.mean),
        deviation=figures.deviation,
        median=shown(figures.median),
        best=shown(figures.best),
        max_evals=budget,
        gave_f=figures.quantity == "f",
    )
