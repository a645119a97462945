"""Tables as data, and as CSV in which every label stays text."""

import csv
import dataclasses
import functools
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from evojax_opt.plots.labels import MINUS

_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
ABSENT = "\N{EN DASH}"


class Number(NamedTuple):
    """`value` goes to CSV, and `text` to readers."""

    value: float | str
    text: str
    bold: bool = False


Entry = str | Number


@dataclasses.dataclass(frozen=True)
class Table:
    """`name` is the stem of its files, and the first `keys` columns say what a row is about.

    With `totals`, the last row sums up the others. `terms` gives the runs and the budget. If the
    table is split, each part has the keys and the `repeated` columns.
    """

    name: str
    title: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Entry]]
    keys: int = 1
    totals: bool = False
    terms: str = ""
    repeated: tuple[int, ...] = ()

    @property
    def numeric(self) -> list[bool]:
        return [isinstance(entry, Number) for entry in self.rows[0]]


def number(value: float, spec: str = ",.0f", *, absent: str = ABSENT) -> Number:
    if math.isnan(value):
        return Number(math.nan if absent == ABSENT else absent, absent)
    return Number(value, format(value + 0.0, spec).replace("inf", "∞").replace("-", MINUS))


def share(value: float) -> Number:
    """A percentage, which reads 0% or 100% only if it is exactly that."""
    if 0 < value < 0.01 or 0.99 < value < 1:
        return Number(value, "<1%" if value < 0.5 else ">99%")
    return number(value, ".0%")


def probability(value: float) -> Number:
    if value < 1e-300:
        return Number(value, f"<1e{MINUS}300")
    return number(value, ".1e" if value < 0.001 else ".4f" if 0.0495 <= value < 0.0505 else ".3f")


def to_csv(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Floats keep every digit, and NaN is an empty field."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_csv_field, columns))
    writer.writerows(map(_csv_field, row) for row in rows)
    return text.getvalue()


def _csv_field(entry: object) -> object:
    value = entry.value if isinstance(entry, Number) else entry
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    return _csv_text(value) if isinstance(value, str) else value


@functools.lru_cache(maxsize=4096)
def _csv_text(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text
