"""Choosing among points whose values are noisy, and measuring the chosen one afresh."""

import math
from collections.abc import Generator

import numpy as np

from evojax_opt.search.grid import Grid
from evojax_opt.search.outcome import Estimate, Tally

# The share of the budget that goes to the race, and the part of that which measures its winner.
_SHARE, _FOR_THE_WINNER = 0.2, 1 / 3
_MOST_RUNNERS, _EVALS_A_RUNNER = 32, 6


Race = Generator[np.ndarray, np.ndarray, Estimate]


def reserve(budget: int) -> int:
    """Evaluations to keep back from the search."""
    return min(max(int(_SHARE * budget), 2), budget // 2)


def is_noise(gap: float, eps: float = float(np.finfo(float).eps)) -> bool:
    """A smaller gap is round-off, as from a sum whose order varies."""
    return gap > min(1e4 * eps, 1e-5)


def _runners(leaders: np.ndarray, grid: Grid, count: int) -> np.ndarray:
    """The luckiest points, and means of them, which around one minimum lie nearer to it."""
    sizes = [size for size in (64, 16, 4) if size // 2 < len(leaders)][: count // 2]
    means = [grid.rounded(leaders[:size].mean(axis=0), leaders[0]) for size in sizes]
    distinct = {grid.numbers(x).tobytes(): x for x in (leaders[0], *means, *leaders[1:])}
    return np.array(list(distinct.values())[:count])


def _means(draws: np.ndarray) -> np.ndarray:
    """Along the first axis, without failures. Values that never vary keep their bits."""
    known = ~np.isnan(draws)
    first = np.take_along_axis(draws, known.argmax(axis=0)[None], axis=0)[0]
    with np.errstate(invalid="ignore"):
        offsets = np.where(known & (draws != first), draws - first, 0)
        return np.asarray(first + offsets.sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def race(tally: Tally, grid: Grid, budget: int) -> Race:
    """Successive halving. It yields points, is sent their rows, and spends the whole budget."""
    count = min(max(budget // _EVALS_A_RUNNER, 1), _MOST_RUNNERS)
    runners = _runners(tally.leaders(), grid, count)
    last = budget if len(runners) == 1 else max(int(_FOR_THE_WINNER * budget), 1)
    draws = np.zeros((0, len(runners), 1 + sum(tally.problem.counts)))
    while len(runners) > 1:
        rounds = math.ceil(math.log2(len(runners)))
        repeats = max((budget - last) // rounds // len(runners), 1)
        rows = yield np.tile(runners, (repeats, 1))
        budget -= len(rows)
        draws = np.concatenate([draws, rows.reshape(repeats, len(runners), -1)])
        ranks = tally.ranks(_means(draws))
        kept = sorted(range(len(runners)), key=ranks.__getitem__)[: math.ceil(len(runners) / 2)]
        runners, draws = runners[kept], draws[:, kept]
    rows = yield np.tile(runners, (budget, 1))
    f = rows[np.isfinite(rows[:, 0]), 0]
    error = float(np.std(f, ddof=1) / len(f) ** 0.5) if len(f) > 1 else np.nan
    return Estimate(runners[0], _means(rows), error, len(rows))


def stepped(race: Race, rows: np.ndarray | None) -> np.ndarray | Estimate:
    """The next points, or the outcome. `rows` is None to start."""
    try:
        return race.send(rows)  # type: ignore[arg-type]
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
