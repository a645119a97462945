"""The rules of the competitions: runs, budgets, and when errors are recorded."""

import dataclasses
import math
from collections.abc import Callable, Mapping

from evojax_opt.errors import InputError, unknown

# In every one of them, a run ends at this error, and smaller ones count as 0.
ERROR_FLOOR = 1e-8


@dataclasses.dataclass(frozen=True)
class Protocol:
    """`budgets` are by dimension, and `checkpoints` takes the dimension and the budget."""

    name: str
    suite: str
    runs: int
    budgets: Mapping[int, int]
    checkpoints: Callable[[int, int], list[int]]
    withdrawn: tuple[str, ...] = ()


def _by_percent(dim: int, budget: int) -> list[int]:
    return [budget * percent // 100 for percent in (1, 2, 3, 5, *range(10, 101, 10))]


def _by_powers(dim: int, budget: int) -> list[int]:
    # The allowance keeps a whole number, such as 200,000 / 10³, from rounding down.
    return [math.floor(dim ** (k / 5 - 3) * budget + 1e-6) for k in range(16)]


def _evenly(dim: int, budget: int) -> list[int]:
    # Every 10 D evaluations of the official budget.
    return [budget * k // 1000 for k in range(1, 1001)]


PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        Protocol(
            "cec2017",
            "cec2017",
            51,
            {dim: 10_000 * dim for dim in (10, 30, 50, 100)},
            _by_percent,
            ("cec2017/f2",),
        ),
        Protocol("cec2022", "cec2022", 30, {10: 200_000, 20: 1_000_000}, _by_powers),
        Protocol("cec2024", "cec2017", 25, {30: 300_000}, _evenly, ("cec2017/f2",)),
    )
}


def protocol_named(name: object) -> Protocol:
    if found := PROTOCOLS.get(str(name).lower().translate(str.maketrans("", "", " -_"))):
        return found
    raise InputError(unknown("protocol", name, PROTOCOLS))
