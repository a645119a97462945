"""What several tables show in the same way."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from evojax_opt.analysis.precision import ALL_DIGITS
from evojax_opt.analysis.samples import Instance
from evojax_opt.plots.labels import MINUS, counted
from evojax_opt.report.formats import ABSENT, Entry, Number, number

MARKS = {1: "+", 0: "≈", -1: MINUS}
VERDICTS = {1: "better", 0: "tie", -1: "worse"}
LEFT_OUT = Number(np.nan, "left out")
NO_CELL = number(np.nan)
_MOST_SHARED_DIGITS = 5


def key_of(instance: Instance) -> list[Entry]:
    return [instance.problem, number(instance.dim, ".0f")]


def loss_entry(instance: Instance, loss: float, absent: str = ABSENT, digits: int = 0) -> Number:
    """With the usual number of significant digits, or with `digits` if those are more."""
    # Values of f often differ only in their later digits.
    spec = f".{max(digits, 3) - 1}e" if instance.has_optimum and loss else f".{max(digits, 8)}g"
    return number(instance.sign * loss + 0.0, spec, absent=absent)


def telling_digits(
    instance: Instance, losses: Mapping[str, float], base: str, differing: Iterable[str]
) -> dict[str, int]:
    """For each label, the digits that keep those `differing` from reading the same as `base`."""

    def needed(pair: tuple[float, float]) -> int:
        if not abs(pair[0] - pair[1]) > instance.resolution.at(pair[0]):
            return 0
        for digits in range(3, ALL_DIGITS):
            if len({loss_entry(instance, loss, digits=digits).text for loss in pair}) > 1:
                return digits
        return ALL_DIGITS

    found = {label: needed((losses[base], losses[label])) for label in differing}
    most, digits = max(found.values(), default=0), dict.fromkeys(losses, 0) | found
    for label, loss in losses.items():
        # Beside 1.003e+02, a close 1.00e+02 would look better than it is.
        if most > 3 and loss_entry(instance, loss).text == loss_entry(instance, losses[base]).text:
            shared = min(most, _MOST_SHARED_DIGITS, instance.printed[label].digits)
            digits[label] = max(digits[label], shared)
    return digits | {base: most}


def span(counts: Sequence[int | None]) -> str:
    known = sorted(count for count in counts if count is not None)
    if not known:
        return "unknown"
    found = " to ".join(dict.fromkeys([f"{known[0]:,}", f"{known[-1]:,}"]))
    return found if len(known) == len(counts) else f"{found}, or unknown"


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
