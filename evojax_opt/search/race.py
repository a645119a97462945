"""Choosing among noisy points, backing off from noisy constraints, and measuring the chosen one."""

import math

import numpy as np

from evojax_opt.search.state import Estimate, Race, Request, Search, Stage

# The part of a race that measures its winner. With inequalities, as much again may go to moving it.
_FOR_THE_WINNER = 1 / 3
_MOST_RUNNERS, _EVALS_A_RUNNER, _FEWEST_TO_TRUST = 16, 6, 8
# After this many points for each variable, their recent mean is the favourite.
_FOR_A_FAVOURITE = 100
# Standard errors: by which another must beat the favourite, and an inequality must hold.
_CLEARLY, _SAFELY = 2, 3
_MOST_RETREATS = 3


def raced(search: Search, race: Race) -> Stage[Estimate | None]:
    """Successive halving, and then fresh draws of the winner. It goes on from the race's rounds."""
    budget, drawn = race.ends - race.begins, _Rounds(search, race)
    if race.runners is None:
        count = min(max(budget // _EVALS_A_RUNNER, 1), _MOST_RUNNERS)
        race.has_favourite = search.trail.count >= _FOR_A_FAVOURITE * search.space.dim
        race.runners = _runners(search, count, race.has_favourite)
    runners, last = race.runners, max(int(_FOR_THE_WINNER * budget), 1)
    draws, deviations = np.zeros((0, len(runners), len(search.account.row))), [0.0]
    while len(runners) > 1:
        # A noisy inequality shows in the first round.
        kept_back = 2 * last if _have_noisy_limits(search, draws) else last
        rows = yield from drawn.next(runners, kept_back, math.ceil(math.log2(len(runners))))
        draws = np.concatenate([draws, rows.reshape(-1, *draws.shape[1:])])
        deviations.append(_deviation(draws[..., 0]))
        kept = _best_first(search, draws, race.has_favourite)[: math.ceil(len(runners) / 2)]
        runners, draws = runners[kept], draws[:, kept]
    x, own = runners[0], draws[:, 0]
    for left in range(_MOST_RETREATS if _have_noisy_limits(search, draws) else 0, 0, -1):
        if (safer := _retreat(search, x, own, last)) is None:
            break
        x, own = safer, (yield from drawn.next(safer[None], last, left))
    if (fresh := estimate_of(x, (yield from drawn.next(x[None], 0, 1)))) is None:
        earlier = estimate_of(x, own)
        return earlier and earlier._replace(is_fresh=False)
    if fresh.error == 0 or fresh.draws < _FEWEST_TO_TRUST:
        # A few draws may agree by chance, so the other runners' spread counts too.
        return fresh._replace(error=np.fmax(fresh.error, max(deviations) / fresh.draws**0.5))
    return fresh


class _Rounds:
    """The rounds of a race in turn: first those that it has stored, and then new ones."""

    def __init__(self, search: Search, race: Race) -> None:
        self._search, self._race, self._number = search, race, 0

    def next(self, points: np.ndarray, kept_back: int, rounds: int) -> Stage[np.ndarray]:
        """Equally many draws of each point, with a like share of the room left for later rounds."""
        race = self._race
        if self._number == len(race.rounds):
            if race.size is None:
                room = race.ends - self._search.spent
                race.size = max((room - kept_back) // rounds // len(points), 1)
                # Fillers may have taken the evaluations for this round, which is then left out.
                race.size *= race.size * len(points) <= room - bool(kept_back)
            rows = yield Request(np.tile(points, (max(race.size, 0), 1)), competes=False)
            race.rounds, race.size = [*race.rounds, rows], None
        self._number += 1
        return race.rounds[self._number - 1]


def _runners(search: Search, count: int, has_favourite: bool) -> np.ndarray:
    """The luckiest points, and means of points, which around one minimum lie nearer to it."""
    (leaders, _), grid = search.account.leaders(), search.account.memo.grid
    sizes = [size for size in (64, 16, 4) if size // 2 < len(leaders)][: count // 2]
    means = [grid.rounded(leaders[:size].mean(axis=0), leaders[0]) for size in sizes]
    recent = [grid.rounded(mean, leaders[0]) for mean in search.trail.means if has_favourite]
    in_order = *recent[:1], leaders[0], *recent[1:], *means, *leaders[1:]
    distinct = {grid.numbers(x).tobytes(): x for x in in_order}
    return np.array(list(distinct.values())[:count])


def _best_first(search: Search, draws: np.ndarray, has_favourite: bool) -> list[int]:
    """By the mean rank of their values, which an outlier moves little.

    A race tells apart far less than a search does, so the favourite yields only to a clear loss.
    """
    from scipy.stats import rankdata

    count, runners = draws.shape[:2]
    if not count:
        return list(range(runners))
    f = draws[..., 0]
    ranks = rankdata(np.where(np.isnan(f), np.inf, f)).reshape(f.shape)
    means = _means(draws)
    means[:, 0] = np.where(np.isnan(means[:, 0]), np.nan, ranks.mean(axis=0))
    if has_favourite:
        means[0, 0] -= _CLEARLY * _deviation(ranks) * (2 / count) ** 0.5
    if _have_noisy_limits(search, draws) and _depths(search) is not None:
        # One that breaks them by less than their noise will be moved inside.
        g = slice(1, 1 + search.space.counts[0])
        means[:, g] -= _SAFELY * _spreads(draws[..., g])
    order = sorted(range(runners), key=search.account.ranks(means).__getitem__)
    # It keeps its place in front, by which it is known, until the last round.
    return [0, *(n for n in order if n)] if has_favourite and runners > 2 else order


def _spreads(values: np.ndarray) -> np.ndarray:
    """Along the first axis, without failures. Values that never vary have exactly none."""
    with np.errstate(invalid="ignore"):
        offsets = np.nan_to_num(values - _means(values), posinf=0, neginf=0)
    return np.sqrt((offsets**2).sum(axis=0) / max(len(values) - 1, 1))  # type: ignore[no-any-return]


def _have_noisy_limits(search: Search, draws: np.ndarray) -> bool:
    return len(draws) > 1 and bool(_spreads(draws[..., 1 : 1 + search.space.counts[0]]).any())


def _depths(search: Search) -> np.ndarray | None:
    """The inequalities at the point that was furthest inside, if any was inside."""
    g = search.trail.deepest[search.space.dim + 1 :][: search.space.counts[0]]
    return g if len(g) and (g < 0).all() else None


def _retreat(search: Search, x: np.ndarray, rows: np.ndarray, last: int) -> np.ndarray | None:
    """A point toward the deepest, at which the inequalities should hold; None if they do at x."""
    if (depths := _depths(search)) is None or not len(rows):
        return None
    g = rows[:, 1 : 1 + len(depths)]
    errors = _spreads(g) * (1 / len(rows) + 1 / last) ** 0.5
    means = _means(g)
    if not (means + _SAFELY * errors > 0).any():
        return None
    with np.errstate(all="ignore"):
        shares = (means + (_SAFELY + 1) * errors) / (means - depths)
    share = np.max(shares, where=means > depths, initial=0).clip(max=1)
    deepest = search.trail.deepest[: len(x)]
    return search.account.memo.grid.rounded(x + share * (deepest - x), x)


def _means(draws: np.ndarray) -> np.ndarray:
    """Along the first axis, without failures. Values that never vary keep their bits."""
    known = ~np.isnan(draws)
    first = np.take_along_axis(draws, known.argmax(axis=0)[None], axis=0)[0]
    with np.errstate(invalid="ignore"):
        offsets = np.where(known & (draws != first), draws - first, 0)
        return np.asarray(first + offsets.sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def _deviation(f: np.ndarray) -> float:
    """Pooled over the columns, which are runners."""
    variances = np.ma.masked_invalid(f).var(axis=0, ddof=1) if len(f) > 1 else np.zeros(1)
    return float(np.ma.filled(np.ma.mean(variances), 0)) ** 0.5


def estimate_of(x: np.ndarray, rows: np.ndarray) -> Estimate | None:
    """From some draws at a point. None if they all failed."""
    if not len(f := rows[np.isfinite(rows[:, 0]), 0]):
        return None
    error = float(np.std(f, ddof=1) / len(f) ** 0.5) if len(f) > 1 else np.nan
    return Estimate(x, _means(rows), error, len(f))
