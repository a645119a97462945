"""IPOPT as a stage: basin hopping before the algorithm, and one descent after it."""

from collections.abc import Callable

import numpy as np

from evojax_opt.search import equalities, noise
from evojax_opt.search.ipopt.basin_hopping import BasinHopping
from evojax_opt.search.ipopt.called_model import CalledModel
from evojax_opt.search.ipopt.model import Model
from evojax_opt.search.ipopt.thread import StageThread
from evojax_opt.search.ipopt.traced_model import traced_model
from evojax_opt.search.state import Request, Search, Stage
from evojax_opt.search.termination import Ending

# Shares of the budget: the most for the hops, and what is kept for a last descent.
_FIRST_SHARE, _LAST_SHARE = 0.6, 0.05


def search_with_ipopt(search: Search, others: Callable[[int], Stage[Ending]]) -> Stage[Ending]:
    """`others(until)` runs the algorithm. It does so alone if IPOPT would not pay."""
    host, until = _Host(search), search.limit(search.budget)
    model = _model(search, host.thread, until - search.spent)
    if not model.is_worthwhile(_FIRST_SHARE * (until - search.spent)):
        return (yield from others(search.budget))
    search.methods.append(model.description)
    return (yield from host.thread.serve(lambda: host.work(model, others, until)))


def _model(search: Search, thread: StageThread, budget: int) -> Model:
    account, traced, model = search.account, search.traced, None

    def charge(evals: int) -> None:
        account.evals += evals

    if traced is not None and not traced.has_nan_gradients:
        problem = traced.problem_for(account.tolerance)
        model = traced_model(problem, search.space.counts, search.eps, account.x, budget, charge)
    return model or CalledModel(search, thread)


class _Ended(Exception):
    """One of the user's stops has fired."""


def _row_at(x: np.ndarray) -> Stage[np.ndarray]:
    rows: np.ndarray = yield Request(x[None])
    return np.array(rows[0])


class _Host:
    """What the descents see of the search. Its `work` runs on IPOPT's thread."""

    def __init__(self, search: Search) -> None:
        self._search, self.thread = search, StageThread()

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return self.thread.call(_row_at(x))

    def exact_band(self, x: np.ndarray, row: np.ndarray) -> np.ndarray:
        search = self._search
        search.equality_scales = self.thread.call(equalities.scales_at(search, x, row))
        return equalities.exact_band(search.equality_scales, search.eps)

    def end_iteration(self, is_step: bool) -> None:
        account = self._search.account
        account.generations += is_step
        account.steps += is_step
        if (ending := self.thread.call(self._ending())) is not None:
            raise _Ended(ending)

    def _ending(self) -> Stage[Ending | None]:
        search = self._search
        ending = yield from noise.checked_ending(search, search.budget, by_tol=False)
        is_stopped = search.termination.is_stopped()
        return Ending.STOPPED if is_stopped and ending is not Ending.TARGET else ending

    def _during(self, until: int, descents: Callable[[], None]) -> Ending | None:
        self._search.termination.allow(until)
        try:
            descents()
        except _Ended as ended:
            return Ending(ended.args[0])
        return None

    def work(self, model: Model, others: Callable[[int], Stage[Ending]], until: int) -> Ending:
        search, account = self._search, self._search.account
        began, budget = account.evals, until - account.evals
        # Descents can gain nothing from a second look for noise, which they could not handle.
        search.noise.sample = None
        hopping = BasinHopping(model, account, self, search.seed, aims_at_zero=search.aims_at_zero)
        first = int(_FIRST_SHARE * budget)
        ending = self._during(until, lambda: hopping.search(search.has_start, first, budget))
        if ending is not None or hopping.is_pinned:
            return ending or Ending.PINNED
        if hopping.has_settled and search.termination.tol is not None:
            return Ending.SETTLED

        ours = account.x, account.row, account.tolerance, search.equality_scales
        kept_back = min(int(_LAST_SHARE * budget), account.evals - began)
        ending = self.thread.call(others(until - kept_back))
        theirs = account.x, account.row, account.tolerance, search.equality_scales
        is_loosely_met = account.rank[0] == 0 and account.equalities > 0
        account.start_from(*ours[:3])
        account.offer(theirs[0][None], np.array([theirs[1]]))
        search.equality_scales = ours[3]
        may_go_on = ending not in (Ending.STOPPED, Ending.TARGET, Ending.OUT_OF_TIME)
        if may_go_on and not np.array_equal(theirs[0], ours[0]):
            left = until - search.spent
            ending = self._during(until, lambda: hopping.polish(theirs[0], left)) or ending
        if account.rank[0] > 0 and is_loosely_met:
            account.start_from(*theirs[:3])
            search.equality_scales = theirs[3]
        return ending
