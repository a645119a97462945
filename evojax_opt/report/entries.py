"""What several tables show in the same way."""

from collections.abc import Iterable, Sequence

import numpy as np

from evojax_opt.analysis.samples import Instance
from evojax_opt.plots.labels import MINUS, counted
from evojax_opt.report.formats import ABSENT, Entry, Number, number

MARKS = {1: "+", 0: "≈", -1: MINUS}
NO_CELL = number(np.nan)


def key_of(instance: Instance) -> list[Entry]:
    return [instance.problem, number(instance.dim, ".0f")]


def loss_entry(instance: Instance, loss: float, absent: str = ABSENT) -> Number:
    # Values of f often differ only in their later digits.
    spec = ".2e" if instance.has_optimum and loss != 0 else ".8g"
    return number(instance.sign * loss + 0.0, spec, absent=absent)


def deviation_entry(deviation: float) -> Number:
    return number(deviation, ".2e" if deviation else "g")


def floor_in_words(floors: Iterable[float]) -> str | None:
    """None if no floor is above 0."""
    positive = sorted({floor for floor in floors if floor > 0})
    if len(positive) > 1:
        return f"the problem's floor ({positive[0]:g} to {positive[-1]:g})"
    return f"{positive[0]:g}" if positive else None


def ties_within(instances: Sequence[Instance]) -> str:
    floor = floor_in_words(instance.floor for instance in instances)
    return f" Errors up to {floor} tie." if floor else ""


def scope_of(part: Sequence[Instance], whole: Sequence[Instance]) -> str:
    """Some of the problems in a few words, such as "29 problems at D = 30"."""
    dims = sorted({instance.dim for instance in part})
    scope = counted(len(part), "problem")
    if len(dims) < len({instance.dim for instance in whole}) and len(dims) <= 3:
        scope += f" at D = {', '.join(map(str, dims))}"
    return scope
