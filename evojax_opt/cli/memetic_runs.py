"""`solve` with the memetic loop before and after each run, for the command line."""

import dataclasses
import warnings
from typing import Any

import jax
import numpy as np

import evojax_opt.errors as errors
from evojax_opt.api.bounds import random_point
from evojax_opt.core.problem import Problem, checked_start, for_search
from evojax_opt.core.stops import Status
from evojax_opt.execution.result import Result
from evojax_opt.execution.solve import MAX_RUNS, MAX_SEED, solve
from evojax_opt.interchange.points import point_of
from evojax_opt.kernels.precision import library_settings
from evojax_opt.search.ipopt import suitability
from evojax_opt.search.ipopt.basin_hopping import FIRST_SHARE, LAST_SHARE, MemeticLoop
from evojax_opt.search.ipopt.traced_model import traced_model


def solved(problem: Problem, algorithm: Any, **settings: Any) -> tuple[Result, str | None]:
    """The result of `solve`, with IPOPT where it suits; and what `auto` chose."""
    budget = errors.whole_number("max_evals", settings["max_evals"], 1, 2**62)
    runs = errors.whole_number("runs", settings.get("runs", 1), 1, MAX_RUNS)
    seed = errors.whole_number("seed", settings.get("seed", 0), 0, MAX_SEED)
    chosen = algorithm.describe(problem) if hasattr(algorithm, "describe") else None
    loops = _loops(problem, algorithm, settings.get("x0"), budget, runs, seed)
    if not loops:
        return solve(problem, algorithm, **settings), chosen
    for loop in loops:
        loop.search("x0" in settings, int(FIRST_SHARE * budget), budget)
    description = loops[0].model.description
    if all(loop.is_pinned for loop in loops):
        return _joined([_record(problem, loop, 0, Status.CONVERGED) for loop in loops]), description

    spent = max(loop.model.evals for loop in loops)
    left = budget - spent - min(int(LAST_SHARE * budget), spent)
    settings["max_evals"] = left
    others, records = solve(problem, algorithm, **settings), []
    for run, loop in enumerate(loops):
        x, evals = checked_start(problem, point_of(others.x, run)), int(others.evals[run])
        g = others.g[run] - problem.inequality_tolerance
        loop.offer(
            x, np.hstack([-others.f[run] if problem.maximize else others.f[run], g, others.h[run]])
        )
        loop.polish(x, budget - evals - loop.model.evals)
        records.append(_record(problem, loop, evals, Status(others.status[run])))
    return _joined(records), f"{description}, then {chosen}"


def _loops(
    problem: Problem, algorithm: Any, x0: Any, budget: int, runs: int, seed: int
) -> list[MemeticLoop]:
    with library_settings(True):
        searched = for_search(problem, True)
        values = jax.eval_shape(searched.evaluate, searched.lower)
    counts = values.g.size, values.h.size
    if not suitability.is_wanted(searched, algorithm, sum(counts), is_exact=True):
        return []
    loops = []
    for run in range(runs):
        random = np.random.default_rng([seed, run])
        x = random_point(searched, random) if x0 is None else checked_start(problem, x0)
        x = np.where(problem.integrality, np.round(x), x)
        model = traced_model(searched, counts, float(np.finfo(float).eps), x, budget)
        if model is None or not model.is_worthwhile(FIRST_SHARE * budget):
            return []
        band, own_seed = searched.equality_tolerance, int(random.integers(2**31))
        loops.append(MemeticLoop(model, x, model.values(x), band, own_seed, lambda: None))
    return loops


def _record(problem: Problem, loop: MemeticLoop, other_evals: int, status: Status) -> Result:
    """A run of one evaluation gives every field that describes the point."""
    x = loop.x if problem.space is None else problem.space.point(loop.x)
    with warnings.catch_warnings(action="ignore"):
        result = solve(problem, "random-walk", x0=x, max_evals=1)
    is_finite = result.status != Status.NO_FINITE_VALUE
    evals = np.array([loop.model.evals + other_evals])
    return dataclasses.replace(
        result,
        evals=evals,
        evals_to_best=evals,
        generations=np.array([loop.iterations]),
        status=np.where(is_finite, np.int32(status), result.status),
        algorithm="auto",
        compile_seconds=None,
        run_seconds=None,
    )


def _joined(records: list[Result]) -> Result:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *records)  # type: ignore[no-any-return]
