"""What every reader returns, before it is matched to a study's problems."""

import collections
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from evojax_opt.core.problem import Problem

_MOST_LISTED = 6
_LONGEST_LISTED = 80


class StudyProblem(NamedTuple):
    """One of a study's problems, with the `max_evals` of its cells as `budgets`."""

    label: str
    name: str
    dim: int
    options: Mapping[str, Any]
    optimum: float | None
    success_tolerance: float
    maximize: bool
    budgets: Iterable[int]
    given: Problem | None = None

    def __str__(self) -> str:
        return f"{self.label}, D = {self.dim}"


class Heading(NamedTuple):
    """What ran on what, in the source's own words. None stands for what it does not say."""

    problem: str | None = None
    suite: str | None = None
    dim: int | None = None
    instance: int | None = None
    algorithm: str | None = None
    max_evals: int | None = None


class Trail(NamedTuple):
    """A log's rows in order: a count of evaluations, and the best value by then."""

    evals: np.ndarray
    best: np.ndarray
    coarse: bool = False


class Point(NamedTuple):
    """A logged point and its value. Printing moved each coordinate by at most `rounding`."""

    x: np.ndarray
    value: float
    rounding: np.ndarray | float = 0.0


class Run(NamedTuple):
    """`quantity` says whether `value` is an `"error"` or `"f"`, if the source tells.

    `f` is set where the source gives it beside the error. `optimum` and `maximize` are those of
    the source's problem, if it tells. `beats_its_best` says that a row of a log is better than the
    best in its index. `others` are the numbers in a nameless row's unread columns.
    """

    value: float
    quantity: str | None
    f: float = math.nan
    name: str | None = None
    violation: float = 0.0
    evals: int = -1
    evals_to_best: int = -1
    evals_to_target: int = -1
    status: int | None = None
    trail: Trail | None = None
    optimum: float | None = None
    maximize: bool | None = None
    point: Point | None = None
    beats_its_best: bool = False
    others: tuple[tuple[str, float], ...] = ()


class Figures(NamedTuple):
    """A row of a table of statistics."""

    quantity: str | None
    runs: int
    mean: float
    deviation: float
    median: float
    best: float


class Entry(NamedTuple):
    """`read` is called only if the study has the problem. It may find nothing, or several runs."""

    heading: Heading
    place: str
    read: Callable[[], Sequence[Run | Figures]]


class Item(NamedTuple):
    """A run or figures that were read, for one of the study's problems."""

    heading: Heading
    place: str
    content: Any


class Notes:
    """Remarks on one source. Each is made once, with the cases that it concerns in place of {}."""

    def __init__(self) -> None:
        self._cases: dict[str, dict[str, None]] = collections.defaultdict(dict)

    def add(self, remark: str, case: object = "") -> None:
        self._cases[remark][str(case)] = None

    def sentences(self) -> list[str]:
        return [remark.replace("{}", listed(cases)) for remark, cases in self._cases.items()]


def listed(cases: Iterable[object]) -> str:
    """The first few, and how many more there are."""
    texts = list(dict.fromkeys(map(str, cases)))
    shown = [
        text if len(text) <= _LONGEST_LISTED else f"{text[:_LONGEST_LISTED]}..."
        for text in texts[:_MOST_LISTED]
    ]
    more = len(texts) - len(shown)
    return "; ".join(shown) + (f"; and {more:,} more" if more else "")
