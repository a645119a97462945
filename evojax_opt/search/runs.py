"""One run of an algorithm as a stage, with the rest of a discrete space that the budget covers."""

import numpy as np

from evojax_opt.core.algorithm import Algorithm
from evojax_opt.search.algorithm import run_hosted
from evojax_opt.search.fused import run_fused
from evojax_opt.search.state import Request, Search, Stage
from evojax_opt.search.termination import Ending

_MOST_COVERED, _IN_A_TRACED_SWEEP, _IN_A_SWEEP = 1_000_000, 256, 64


def run_algorithm(search: Search, algorithm: Algorithm, seed: int, until: int) -> Stage[Ending]:
    """Search from the best point until the count of evaluations reaches `until`."""
    is_small = search.account.memo.grid.size <= min(until - search.spent + 1, _MOST_COVERED)
    if search.traced is not None and is_small and search.termination.callback is None:
        return (yield from _cover_all(search, until))
    if search.is_fused:
        return run_fused(search, algorithm, seed, until)
    return (yield from run_hosted(search, algorithm, seed, until))


def _cover_all(search: Search, until: int) -> Stage[Ending]:
    """A trace is cheap, so a space that is smaller than the budget needs no search."""
    account, start = search.account, search.account.x
    search.methods.append("every point in turn")
    search.termination.allow(until)
    for points in account.memo.grid.everything(_IN_A_TRACED_SWEEP):
        if (ending := search.termination.check(account, by_tol=False)) is not None:
            return ending
        numbers = account.memo.grid.numbers
        yield Request(points[(numbers(points) != numbers(start)).any(axis=1)])
        account.steps += 1
    return Ending.TARGET if search.termination.meets_target(account) else Ending.COVERED


def cover_the_rest(search: Search) -> Stage[None]:
    """An algorithm may stop by itself in a space that the budget would cover."""
    account, memo = search.account, search.account.memo
    while search.ending in (Ending.CONVERGED, Ending.MAX_EVALS) and memo.keeps_all:
        if memo.is_complete:
            search.ending = Ending.COVERED
        elif memo.grid.size - len(memo.rows) > search.budget - account.evals:
            return
        elif points := memo.unseen(_IN_A_SWEEP, account.x, account.evals, set()):
            yield Request(np.array(points), search.budget, waits_for_all=True)
            search.ending = search.termination.check(account, by_tol=False) or search.ending
        else:
            return
