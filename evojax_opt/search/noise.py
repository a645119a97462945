"""The stages for noise: finding it, and racing the best points at a target or at the end."""

import math

import numpy as np

from evojax_opt.objective.probes import relative_gap
from evojax_opt.search.race import raced
from evojax_opt.search.state import Race, Request, Search, Stage
from evojax_opt.search.termination import Ending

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
    estimate = yield from raced(search, Race(search.spent, ends))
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
        noise.estimate = yield from raced(search, noise.race)
