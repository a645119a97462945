"""Checks that each row of a cell is a run of its own, and not a copy or a stage of another."""

import collections
import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from evojax_opt.errors import InputError, brief
from evojax_opt.interchange.outside.entries import Figures, Item, Run, StudyProblem
from evojax_opt.interchange.outside.scales import f_and_error

_COUNTER = re.compile(r"eval|nfe|calls|iter|epoch|step|gen(s?\b|erat)|\bits?\b", re.IGNORECASE)
# Runs of one budget may end a generation apart.
_SAME_LENGTH = 0.9


class _Stage(NamedTuple):
    time: float
    cost: tuple[float, float]
    is_solved: bool


def refuse_repeats(items: Sequence[Item], problem: StudyProblem) -> None:
    if len(items) > 1 and any(isinstance(item.content, Figures) for item in items):
        raise InputError(
            f"{items[0].place} and {items[1].place} are both for one algorithm on {problem}; "
            "remove one, or tell them apart by a column such as algorithm, dim or max_evals"
        )
    seen: dict[object, Item] = {}
    nameless = collections.defaultdict(list)
    for item in items:
        run, heading = item.content, (item.heading.instance, item.heading.max_evals)
        if not isinstance(run, Run) or run.trail:
            continue
        if run.name is None:
            nameless[heading].append(item)
        elif (first := seen.setdefault((heading, run.name.lstrip("0")), item)) is not item:
            raise InputError(
                f"{first.place} and {item.place} are both run {brief(run.name)} of one algorithm "
                f"on {problem}; keep only the last row of a run's progress, or tell them apart by "
                "a column such as algorithm or dim"
            )
    for rows in nameless.values():
        if column := _clock([row.content for row in rows], problem):
            raise InputError(
                f"the rows from {rows[0].place} on {problem} may be the progress of a run, since "
                f"their values improve as {brief(column)} grows. Keep only each run's last row, "
                "and number the runs in a column run"
            )


def _clock(runs: Sequence[Run], problem: StudyProblem) -> str | None:
    """The column along which the rows may be stages of a run, if there is one."""
    sign = -1 if problem.maximize else 1
    columns = collections.defaultdict(list)
    for run in runs:
        f, error = map(float, f_and_error(problem, str(run.quantity), run.value))
        if run.status is None and not math.isnan(f):
            cost = run.violation, sign * f if math.isnan(error) else error
            is_solved = run.violation == 0 and error <= problem.success_tolerance
            counted = [("evals", run.evals)] if run.evals >= 0 else []
            for column, time in (*counted, *run.others):
                columns[column].append(_Stage(time, cost, is_solved))
    for column, rows in columns.items():
        if _may_go_on(rows) if _COUNTER.search(column) else _only_improves(rows):
            return column
    return None


def _may_go_on(rows: Sequence[_Stage]) -> bool:
    """Whether an unsolved row stops early, and a longer one is as good."""
    longest = max(row.time for row in rows)
    best = (math.inf, math.inf)
    for time, group in itertools.groupby(sorted(rows, reverse=True), lambda row: row.time):
        alike = list(group)
        is_early = time < _SAME_LENGTH * longest
        if is_early and any(not row.is_solved and row.cost >= best for row in alike):
            return True
        best = min(best, *(row.cost for row in alike))
    return False


def _only_improves(rows: Sequence[_Stage]) -> bool:
    """Whether, row after row, the column grows and the value gets no worse."""
    steps = itertools.pairwise(rows)
    is_orderly = all(later.time > row.time and later.cost <= row.cost for row, later in steps)
    return len(rows) > 2 and is_orderly and rows[-1].cost < rows[0].cost
