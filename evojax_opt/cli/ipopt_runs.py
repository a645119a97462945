"""The command `solve` on a problem that suits IPOPT: each run is a host search with that stage."""

import contextlib
import dataclasses
import warnings
from typing import Any

import jax
import numpy as np

import evojax_opt.errors as errors
from evojax_opt.api.bounds import random_point
from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.host import HostProblem
from evojax_opt.core.probing import random_points
from evojax_opt.core.problem import Problem, checked_start, for_search
from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.core.stops import Status
from evojax_opt.execution import placement
from evojax_opt.execution.result import Result
from evojax_opt.execution.solve import MAX_RUNS, MAX_SEED, solve
from evojax_opt.kernels.precision import library_settings
from evojax_opt.search import loops
from evojax_opt.search.driver import Driver
from evojax_opt.search.ipopt import suitability
from evojax_opt.search.stages import whole_search
from evojax_opt.search.state import Noise, Search
from evojax_opt.search.termination import Ending, Termination
from evojax_opt.search.traced import TracedFunctions


def solve_with_ipopt(
    problem: Problem, algorithm: Any, **settings: Any
) -> tuple[Result, str | None]:
    """The result of `solve`, with IPOPT where it suits; and what `auto` chose."""
    budget = errors.whole_number("max_evals", settings["max_evals"], 1, 2**62)
    runs = errors.whole_number("runs", settings.get("runs", 1), 1, MAX_RUNS)
    seed = errors.whole_number("seed", settings.get("seed", 0), 0, MAX_SEED)
    with library_settings(True):
        searched = for_search(problem, True)
        values = jax.eval_shape(searched.evaluate, searched.lower)
    counts = values.g.size, values.h.size
    if not suitability.is_wanted(searched, algorithm, sum(counts), is_exact=True):
        chosen = algorithm.describe(problem) if hasattr(algorithm, "describe") else None
        return solve(problem, algorithm, **settings), chosen
    x0 = checked_start(problem, settings["x0"]) if "x0" in settings else None
    with placement.using(settings.get("device")):
        randoms = (np.random.default_rng([seed, run]) for run in range(runs))
        searches = [_one_run(searched, counts, algorithm, budget, x0, each) for each in randoms]
    records = [_record(problem, search) for search in searches]
    joined = jax.tree.map(lambda *arrays: np.concatenate(arrays), *records)
    return joined, ", then ".join(searches[0].methods).replace("auto: ", "")


def _one_run(
    problem: SearchProblem,
    counts: tuple[int, int],
    algorithm: Algorithm,
    budget: int,
    x0: np.ndarray | None,
    random: np.random.Generator,
) -> Search:
    space = HostProblem(problem.lower, problem.upper, inequalities=counts[0], equalities=counts[1])
    taken = ("integrality", "variables", "unordered", "equality_tolerance")
    space = space.replace(**{name: getattr(problem, name) for name in taken})
    traced = TracedFunctions(lambda _: problem, 1 + sum(counts), random_points(problem, 3))
    x = random_point(problem, random) if x0 is None else x0
    x, seed = np.where(problem.integrality, np.round(x), x), int(random.integers(2**31))
    search = Search(
        space, algorithm, budget, seed, Termination(budget), Noise(False), traced=traced
    )
    search.is_fused, search.may_use_ipopt = traced.repays_fusing(algorithm, budget), True
    search.has_start = x0 is not None
    search.record(x[None], traced.rows_at(x[None]))
    with contextlib.closing(Driver(search, whole_search)) as driver:
        loops.by_trace(driver, traced.rows_at)
    return search


def _record(problem: Problem, search: Search) -> Result:
    """A run of one evaluation gives every field that describes the point."""
    account, is_spent = search.account, search.ending is Ending.MAX_EVALS
    x = account.x if problem.space is None else problem.space.point(account.x)
    status = Status.MAX_EVALS if is_spent else Status.CONVERGED
    with warnings.catch_warnings(action="ignore"):
        result = solve(problem, "random-walk", x0=x, max_evals=1)
    is_finite = result.status != Status.NO_FINITE_VALUE
    evals = np.array([account.evals])
    return dataclasses.replace(
        result,
        evals=evals,
        evals_to_best=evals,
        generations=np.array([account.generations]),
        status=np.where(is_finite, np.int32(status), result.status),
        algorithm="auto",
        compile_seconds=None,
        run_seconds=None,
    )
