"""Where the memetic loop joins `minimize`: before the other searches, and after them."""

from collections.abc import Callable

import numpy as np

from evojax_opt.api.compiled import CompiledSearch
from evojax_opt.core.stops import Status
from evojax_opt.search import equalities
from evojax_opt.search.ipopt.basin_hopping import FIRST_SHARE, LAST_SHARE, MemeticLoop
from evojax_opt.search.ipopt.called_model import CalledModel
from evojax_opt.search.ipopt.descent import Halt
from evojax_opt.search.ipopt.model import Model
from evojax_opt.search.ipopt.traced_model import traced_model
from evojax_opt.search.outcome import Ending, Reason
from evojax_opt.search.searches import STOPPED, Search
from evojax_opt.search.termination import OUT_OF_TIME, SETTLED

PINNED = Reason("IPOPT converged, and hops from its answer found nothing better")


def searched(search: Search, seed: int, until: int, others: Callable[[int], Ending]) -> Ending:
    """`others(until)` runs the compiled searches."""
    budget, counts = until - search.evals, search.task.layout.counts
    model: Model | None = None
    if isinstance(search, CompiledSearch):
        model = traced_model(search.problem(), counts, search.eps, search.x, budget)
    model = model or CalledModel(search)
    if not model.is_worthwhile(FIRST_SHARE * budget):
        return others(until)
    stage = _Stage(search, model, seed)
    loop, watch = stage.loop, search.task.watch
    first = int(FIRST_SHARE * budget)
    ending = stage.during(until, lambda: loop.search(search.task.has_start, first, budget))
    if ending is not None or loop.is_pinned:
        return ending or PINNED
    if loop.has_settled and watch.tol is not None:
        return SETTLED
    ending = others(until - min(int(LAST_SHARE * budget), model.evals))
    found = search.x, search.row, search.tolerance, search.equality_scales
    is_new = not np.array_equal(search.x, loop.x)
    is_near = search.violation == 0 and search.task.layout.counts[1] > 0
    loop.offer(search.x, search.row)
    if is_new and not isinstance(ending, str) and ending not in (Status.TARGET, OUT_OF_TIME):
        ending = stage.during(until, lambda: loop.polish(found[0], until - search.evals)) or ending
    stage.report()
    if search.violation > 0 and is_near:
        # The others met the equalities at least loosely.
        search.x, search.row, search.tolerance, search.equality_scales = found
    return ending


class _Stage:
    """Keeps the search's account up to date while the loop runs, and applies the user's stops."""

    def __init__(self, search: Search, model: Model, seed: int) -> None:
        self._search, self._model, self._reported = search, model, (0, 0)
        band = self._exact_band if search.task.aims_at_zero else search.tolerance
        self._scales: np.ndarray | None = None
        self._ending: Ending | None = None
        self.loop = MemeticLoop(model, search.x, search.row, band, seed, self._check)
        search.methods.append(model.description)

    def _exact_band(self, x: np.ndarray, row: np.ndarray) -> np.ndarray:
        self._scales = equalities.scales_at(self._search, x, row, self._values)
        return equalities.exact_band(self._scales, self._search.eps)

    def _values(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._model.values(x) for x in points])

    def report(self) -> None:
        search, loop, (evals, iterations) = self._search, self.loop, self._reported
        search.x, search.row, search.tolerance = loop.x, loop.row, loop.tolerance
        search.equality_scales = self._scales
        search.evals += 0 if isinstance(self._model, CalledModel) else self._model.evals - evals
        search.generations += loop.iterations - iterations
        self._reported = self._model.evals, loop.iterations

    def during(self, until: int, work: Callable[[], None]) -> Ending | None:
        self._search.task.watch.allow(until)
        try:
            work()
        except Halt:
            return self._ending
        finally:
            self.report()
        return None

    def _check(self) -> None:
        self.report()
        search, task = self._search, self._search.task
        violation, f = self.loop.rank(search.row)
        self._ending = task.watch.verdict(search.evals, violation, f, by_tol=False)
        if task.notify is not None and task.notify(search.result(Status.RUNNING)):
            self._ending = STOPPED
        if task.target is not None and violation == 0 and f <= task.target:
            self._ending = Status.TARGET
        if self._ending is not None:
            raise Halt
