"""The runs of a tuning, as cells of a store, so that none is made twice."""

import warnings
from collections.abc import Sequence

import numpy as np

from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.component import with_settings
from evojax_opt.core.stops import Status
from evojax_opt.errors import InputError, brief
from evojax_opt.execution.progress import Report
from evojax_opt.execution.result import Result
from evojax_opt.storage.store import Store
from evojax_opt.studies.engine import Engine
from evojax_opt.studies.plan import Plan, PlannedCell
from evojax_opt.studies.runner import stored_results
from evojax_opt.studies.tuning.racing import Score, Settings

_SUCCEEDED, _FEASIBLE, _INFEASIBLE, _UNDEFINED = range(4)


def scores_of(result: Result) -> list[Score]:
    """Runs that reach their target rank by how soon, and the others by the feasibility rules."""
    cost = -result.f if result.maximize else result.f
    cases = [result.evals_to_target >= 0, result.feasible, ~np.isnan(result.violation + cost)]
    tiers = np.select(cases, [_SUCCEEDED, _FEASIBLE, _INFEASIBLE], _UNDEFINED)
    values = np.select(cases, [result.evals_to_target, cost, result.violation], 0)
    return list(zip(tiers.tolist(), values.tolist(), strict=True))


class Trials:
    """An instance is a training problem with a seed. Each round of them has every problem once."""

    def __init__(self, plan: Plan, store: Store, seed: int, engine: Engine, report: Report) -> None:
        self._plan, self._store, self._seed = plan, store, seed
        self._engine, self._report, self._count = engine, report, 0
        self.refusal: InputError | None = None
        self._saw_a_value: dict[str, bool] = {}

    def algorithm(self, settings: Settings) -> Algorithm:
        algorithm: Algorithm = with_settings(self._plan.cells[0].setup.algorithm, settings)
        return algorithm

    def is_allowed(self, settings: Settings) -> bool:
        """Options that are each in range may still not go together."""
        try:
            algorithm = self.algorithm(settings)
            for cell in self._plan.cells:
                algorithm.check_problem(cell.given)
        except InputError as error:
            self.refusal = error
            return False
        return True

    def check_values(self) -> None:
        """On a problem that gave no finite value, all the candidates tied."""
        if blank := [name for name, saw in self._saw_a_value.items() if not saw]:
            message = f"no run saw a finite value on {brief(blank)}"
            if len(blank) == len(self._saw_a_value):
                raise InputError(f"{message}, so nothing was tuned; check the objective and bounds")
            warnings.warn(f"{message}, so the tuning learnt nothing there", stacklevel=4)

    def _cell(self, settings: Settings, instance: int) -> PlannedCell:
        cells = self._plan.cells
        lap, place = divmod(instance, len(cells))
        random = np.random.default_rng([self._seed, 1, lap])
        order, seeds = random.permutation(len(cells)), random.integers(2**62, size=len(cells))
        return cells[order[place]].with_another(self.algorithm(settings), int(seeds[place]))

    def __call__(self, pairs: Sequence[tuple[Settings, int]]) -> list[Score]:
        cells = [self._cell(*pair) for pair in pairs]
        results = stored_results(self._plan, cells, self._store, self._engine)
        for cell, result in zip(cells, results, strict=True):
            name = f"{cell.problem} (D = {cell.setup.problem.dim})"
            saw = bool((result.status != Status.NO_FINITE_VALUE).any())
            self._saw_a_value[name] = saw or self._saw_a_value.get(name, False)
        self._count += len(cells)
        self._report("runs", self._count)
        return [score for result in results for score in scores_of(result)]
