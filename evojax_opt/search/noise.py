"""The stages for noise: finding it, choosing among noisy points, and measuring the chosen one."""

import math

import numpy as np

from evojax_opt.objective.probes import relative_gap
from evojax_opt.search.state import Estimate, Race, Request, Search, Stage
from evojax_opt.search.termination import Ending

# The part of a race that measures its winner.
_FOR_THE_WINNER = 1 / 3
_MOST_RUNNERS, _EVALS_A_RUNNER = 32, 6
# The first values that are looked at for ties, and the fewest that can show there are none.
_SAMPLE, _FEWEST_IN_A_SAMPLE = 64, 8
# The share of the budget after which the best point is repeated again, with time left for a race.
_LATE, _LATE_REPEATS = 0.7, 3
# A score of pass or fail ties more often, so it gets more repeats if the budget allows.
_TIES_TO_TRUST, _EVALS_A_REPEAT = 20, 25
# A target's trial takes this share of the evaluations so far, and at least so many.
_FOR_A_TRIAL, _FEWEST_IN_A_TRIAL = 1 / 8, 15


def note_values(search: Search, rows: np.ndarray) -> None:
    if (sample := search.noise.sample) is not None and len(sample) < _SAMPLE:
        sample += rows[np.isfinite(rows[:, 0]), 0].tolist()


def repeat_first(search: Search) -> Stage[None]:
    """Evaluate the best point again, once its value is a number."""
    noise, account = search.noise, search.account
    if noise.may_repeat and math.isfinite(account.row[0]):
        noise.may_repeat = False
        noise.repeats += search.run is None
        yield from _repeat(search)


def _repeat(search: Search) -> Stage[None]:
    x, row = search.account.x, search.account.row
    if (rows := (yield Request(x[None], search.budget, competes=False))) is not None:
        search.note_noise(relative_gap(row, rows[0]))


def repeat_late(search: Search) -> Stage[None]:
    """A score with few levels may repeat by chance. Its luckiest draw seldom does."""
    sample, search.noise.sample = search.noise.sample, None
    if sample is None or not math.isfinite(search.account.row[0]):
        return
    # Noise that is a share of the value hides in a first value of 0.
    is_unsure = len(sample) < _FEWEST_IN_A_SAMPLE or sample[0] == 0
    if is_unsure or len(set(sample)) < 0.75 * len(sample):
        is_coarse = len(set(sample)) <= _LATE_REPEATS
        most = min(search.budget // _EVALS_A_REPEAT, _TIES_TO_TRUST) if is_coarse else 0
        for _ in range(max(most, _LATE_REPEATS)):
            if not search.noise.is_found:
                yield from _repeat(search)


def checked_ending(search: Search, until: int, by_tol: bool = True) -> Stage[Ending | None]:
    """The termination's verdict, once no lucky draw can be behind it."""
    noise, account, termination = search.noise, search.account, search.termination
    if noise.may_repeat:
        yield from repeat_first(search)
    meets_target = termination.meets_target(account)
    if noise.sample is not None and (meets_target or search.spent >= _LATE * search.budget):
        yield from repeat_late(search)
    if noise.is_found and meets_target and (yield from _is_truly_on_target(search, until)):
        return Ending.TARGET
    return termination.check(account, by_tol, by_target=not noise.is_found)


def _is_truly_on_target(search: Search, until: int) -> Stage[bool]:
    """By a short race, which is tried again each time that the count has doubled."""
    noise, account, target = search.noise, search.account, search.termination.target
    ends = search.spent + max(int(_FOR_A_TRIAL * search.spent), _FEWEST_IN_A_TRIAL)
    if search.spent < max(noise.next_trial, _FEWEST_IN_A_TRIAL) or ends > search.limit(until):
        return False
    noise.next_trial = 2 * ends
    estimate = yield from _raced(search, Race(search.spent, ends))
    if estimate is None or estimate.draws < 2 or target is None:
        return False
    if estimate.error == 0 and estimate.draws < _TIES_TO_TRUST:
        return False
    # Three standard errors, and more where few draws make those uncertain.
    highest = estimate.row[0] + (3 + 10 / (estimate.draws - 1)) * estimate.error
    if account.rank_of(estimate.row)[0] == 0 and highest <= target:
        noise.estimate = estimate
    return noise.estimate is not None


def estimate_the_best(search: Search) -> Stage[None]:
    """The best of many noisy values is mostly luck, so the leaders race at the end."""
    noise = search.noise
    yield from repeat_late(search)
    if noise.is_found and noise.estimate is None and search.account.rank[1] < np.inf:
        ends = min(search.spent + max(search.spent // 4, 2), search.budget)
        noise.race = noise.race or Race(search.spent, ends)
        noise.estimate = yield from _raced(search, noise.race)


def _runners(search: Search, count: int) -> np.ndarray:
    """The luckiest points, and means of them, which around one minimum lie nearer to it."""
    (leaders, _), grid = search.account.leaders(), search.account.memo.grid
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


def _raced(search: Search, race: Race) -> Stage[Estimate | None]:
    """Successive halving, and then fresh draws of the winner. It goes on from the race's rounds."""
    budget = race.ends - race.begins
    if race.runners is None:
        race.runners = _runners(search, min(max(budget // _EVALS_A_RUNNER, 1), _MOST_RUNNERS))
    runners, last = race.runners, max(int(_FOR_THE_WINNER * budget), 1)
    draws = np.zeros((0, len(runners), len(search.account.row)))
    deviations = [0.0]
    for number in range(len(runners) + 1):
        if number == len(race.rounds):
            if race.size is None:
                room = race.ends - search.spent
                rounds = math.ceil(math.log2(len(runners)))
                race.size = max((room - last) // rounds // len(runners), 1) if rounds else room
                # Fillers may have taken the evaluations for this round, which is then left out.
                race.size *= race.size * len(runners) <= room - bool(rounds)
            rows = yield Request(np.tile(runners, (max(race.size, 0), 1)), competes=False)
            race.rounds, race.size = [*race.rounds, rows], None
        rows = race.rounds[number]
        if len(runners) == 1:
            break
        draws = np.concatenate([draws, rows.reshape(-1, *draws.shape[1:])])
        kept = list(range(len(runners)))
        deviations.append(_deviation(draws[..., 0]))
        if len(draws):
            kept.sort(key=search.account.ranks(_means(draws)).__getitem__)
        kept = kept[: math.ceil(len(runners) / 2)]
        runners, draws = runners[kept], draws[:, kept]
    if (fresh := estimate_of(runners[0], rows)) is None:
        earlier = estimate_of(runners[0], draws[:, 0])
        return earlier and earlier._replace(is_fresh=False)
    if fresh.error == 0 or fresh.draws < _FEWEST_IN_A_SAMPLE:
        # A few draws may agree by chance, so the other runners' spread counts too.
        return fresh._replace(error=np.fmax(fresh.error, max(deviations) / fresh.draws**0.5))
    return fresh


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
