"""The stage that runs one program of the algorithm and the user's trace together."""

import time
from collections.abc import Iterator

import jax
import numpy as np

from evojax_opt.core.algorithm import Algorithm
from evojax_opt.execution.program import Pause
from evojax_opt.execution.scheduler import next_pace
from evojax_opt.execution.stepper import Stepper
from evojax_opt.kernels.precision import library_settings
from evojax_opt.search.algorithm import describe, setup_for
from evojax_opt.search.state import Search
from evojax_opt.search.termination import Ending


def pauses(stepper: Stepper, *, each_generation: bool, reviews: bool) -> Iterator[Pause]:
    """A run's pauses, about a quarter of a second apart.

    If it `reviews`, some also fall at generations that are fixed beforehand: see `is_review`.
    """
    state, pace, done = None, 1, 0
    while True:
        began = time.perf_counter()
        steps = min(pace, _next_review(done) - done) if reviews else pace
        pause = stepper.advance(state, steps)
        if not each_generation and steps == pace:
            pace = next_pace(pace, time.perf_counter() - began, stepper.tile)
        state, done = pause.state, stepper.entry(pause, "ledger.generation")
        yield pause


def _next_review(generation: int) -> int:
    review = 1
    while review <= generation:
        review += 1 + review // 10
    return review


def is_review(generation: int) -> bool:
    """The clock sets the other pauses, so only these may judge `tol`."""
    return _next_review(generation - 1) == generation


def run_fused(search: Search, algorithm: Algorithm, seed: int, until: int) -> Ending:
    """Search from the best point until the count of evaluations reaches `until`."""
    account, termination, traced = search.account, search.termination, search.traced
    assert traced is not None
    limit = search.limit(until)
    termination.begin(account, limit, search.space.dim)
    if (ending := termination.check(account)) is not None or account.evals >= limit:
        return ending or Ending.MAX_EVALS
    problem = traced.problem_for(account.tolerance)
    problem = problem.replace(black_box=True) if traced.has_nan_gradients else problem
    with library_settings(True):
        setup, credit = setup_for(search, problem, algorithm, until)
        search.methods.append(describe(algorithm, problem))
    if termination.target is not None:
        setup = setup._replace(stops=setup.stops._replace(target=termination.target))
    evals, generations, steps = account.evals - credit, account.generations, account.steps
    stepper, is_watched = Stepper(setup, seed), termination.callback is not None
    for pause in pauses(stepper, each_generation=is_watched, reviews=termination.tol is not None):
        found = jax.tree.map(np.asarray, stepper.result(pause))
        row = np.hstack([problem.cost(found.f), found.g - problem.inequality_tolerance, found.h])
        account.offer(np.array([found.x], float), row[None])
        done = int(found.generations)
        account.evals = max(evals + int(found.evals), account.evals)
        account.generations, account.steps = generations + done, steps + done
        is_stopped = termination.is_stopped()
        if pause.finished:
            return Ending.of_program(int(found.status), account.evals >= limit)
        if ending := Ending.STOPPED if is_stopped else termination.check(account, is_review(done)):
            break
    assert ending is not None
    return ending
