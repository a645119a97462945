"""Meeting equalities exactly: a search with room to move, and then one that closes the gap."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from evojax_opt.algorithms.auto.choice import Auto, Descent
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.stops import Status
from evojax_opt.execution.solve import MAX_SEED
from evojax_opt.search.outcome import COVERED, Ending, split
from evojax_opt.search.projection import project
from evojax_opt.search.scales import PROBES, probes_around, scales
from evojax_opt.search.searches import Search
from evojax_opt.search.termination import SETTLED

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

# Shares of an equality's scale. Most searches cannot move along a thinner band than the first.
_LOOSE, _EXACT, _AIM = 1e-4, 1e-8, 1e-9
_FEWEST_EVALS, _MOST_GROWTH = 25 * PROBES, 1e8

Rows = Callable[[np.ndarray], np.ndarray]


def scales_at(
    search: Search, x: np.ndarray, row: np.ndarray, rows_at: Rows, unit: float | None = None
) -> np.ndarray:
    """Of the equalities."""
    task, first = search.task, len(row) - search.task.layout.counts[1]
    unit = unit or float(np.clip(np.abs(x).max(), 1e-6, 1))
    sizes = scales(row, rows_at(probes_around(x, task.space, unit)))[first:]
    sizes = np.where(sizes > 0, sizes, 1)
    if not task.space.is_open:
        return sizes
    # Otherwise a search could meet any equality by running off to where all is round-off.
    if search.first_scales is None:
        search.first_scales = np.fmax(sizes, np.abs(task.first[first:]))
    return np.asarray(np.minimum(sizes, _MOST_GROWTH * np.maximum(search.first_scales, 1)))


def _scales(search: Search, unit: float | None = None) -> np.ndarray:
    return scales_at(search, search.x, search.row, search.rows_at, unit)


def exact_band(sizes: np.ndarray, eps: float, share: float = _EXACT) -> np.ndarray:
    """An absolute 1e-8 is what people check, so it is the aim wherever round-off allows."""
    aim = np.minimum(share * sizes, np.maximum(_EXACT / 2, 1e-12 * sizes))
    return np.maximum(aim, 8 * eps * sizes)


def _loose(sizes: np.ndarray) -> np.ndarray:
    return np.maximum(_LOOSE * np.minimum(sizes, 1), 1e-11 * sizes)


def _is_loosely_met(search: Search, sizes: np.ndarray) -> bool:
    return bool(split(search.row, search.task.layout.counts[0], _loose(sizes)).violation == 0)


def _better_projection(search: Search, other: tuple[np.ndarray, np.ndarray], until: int) -> None:
    """A run that met no equality has chased the violation alone, so its start may end up better."""

    def standing() -> tuple[float, float]:
        values = split(search.row, search.task.layout.counts[0], search.tolerance)
        return float(values.violation), float(values.f)

    if standing()[0] > 0:
        found: list[Any] = []
        for start in ((search.x, search.row), other):
            search.x, search.row = start
            project(search, until if found else (search.evals + until) // 2)
            found.append((standing(), search.x, search.row))
        _, search.x, search.row = min(found, key=lambda each: each[0])


def _searched(search: Search, method: Any, seed: int, budget: int) -> tuple[Ending, np.ndarray]:
    """How it ended, and the scales at the point that it found."""
    method = ALGORITHMS.build(method)
    if budget - search.evals < _FEWEST_EVALS:
        return search.run(method, seed, budget), np.ones(search.task.layout.counts[1])
    goes_on = isinstance(method, Auto) or search.task.space.integrality.all()
    left = budget - search.evals
    second, share = (method, left // 2) if goes_on else (Descent(), left // 5)

    sizes = _scales(search, unit=1)
    search.tolerance = _LOOSE * np.minimum(sizes, 1)
    ending = search.run(method, seed, budget - share)
    if isinstance(ending, str) or ending == COVERED:
        return ending, sizes
    end = min(search.evals + share, budget) if ending in (Status.CONVERGED, SETTLED) else budget
    sizes = _scales(search)
    # The scale is that at the answer, so a second round corrects for a start that was far from it.
    for number, until in enumerate((end - max(share // 4, 3 * PROBES), end), 1):
        before = search.x, search.row, sizes
        search.tolerance = exact_band(sizes, search.eps, _AIM)
        last = search.run(second, (seed + number) % MAX_SEED, until - PROBES)
        if isinstance(last, str):
            break
        if number == 1:
            _better_projection(search, before[:2], (until + 3 * end) // 4 - 2 * PROBES)
        reached, sizes = _is_loosely_met(search, sizes), _scales(search)
        if not reached:
            closer = search.x, search.row, sizes
            search.x, search.row, sizes = before
            if not _is_loosely_met(search, sizes):
                search.x, search.row, sizes = closer
    search.tolerance = np.maximum(_loose(sizes), 8 * search.eps * sizes)
    stopped_itself = ending in (Status.CONVERGED, SETTLED) and last == Status.MAX_EVALS
    return ending if stopped_itself else last, sizes


def met_exactly(search: Search, method: Any, seed: int, budget: int) -> Ending:
    ending, search.equality_scales = _searched(search, method, seed, budget)
    return ending


def with_remark(search: Search, result: "OptimizeResult") -> "OptimizeResult":
    """The result, whose message says if its equalities hold only loosely."""
    if (sizes := search.equality_scales) is None:
        return result
    off = np.abs(search.row[len(search.row) - len(sizes) :])
    if result.violation == 0 and (off > _EXACT * sizes).any():
        result.message += (
            f"; only a looser fit was found: the equalities are off by up to {off.max():.1e}, "
            f"or {np.max(off / sizes):.1e} of their scale"
        )
    return result
