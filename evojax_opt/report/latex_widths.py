"""How large TeX will set a table, near enough to split it into parts that fit a page."""

import functools
import math
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from evojax_opt.plots.labels import MINUS
from evojax_opt.report.formats import Number, Table

_WIDEST_KEY, _WIDEST_TEXT, _WIDEST_HEADING = 18.0, 22.0, 7.0
_BETWEEN_COLUMNS = 0.75
_DIGITS_ALIKE = str.maketrans("123456789", "0" * 9)
# Widths in ems of 8-point type, for Computer Modern and for Times.
_NARROW, _DIGIT, _CAPITAL, _OTHER = (0.3, 0.26), (0.53, 0.5), (0.77, 0.69), (0.55, 0.48)
_WIDTHS = {
    **dict.fromkeys(".,:;'!", _NARROW),
    " ": (0.36, 0.25),
    **dict.fromkeys("iljft-[]/", (0.35, 0.31)),
    **dict.fromkeys("()rsI", (0.42, 0.34)),
    **dict.fromkeys(f"≈<>%∞mw_{MINUS}", (0.85, 0.83)),
    **dict.fromkeys("+=", (0.83, 0.57)),
    **dict.fromkeys("0123456789", _DIGIT),
    **dict.fromkeys("MW", (1.05, 0.95)),
    "e": (0.48, 0.45),
}


class Page(NamedTuple):
    """A kind of paper, by the width of its text in points and whether that is set in Times."""

    width: float
    times: bool

    @property
    def line(self) -> float:
        """In ems, once a table has shrunk to 7 points. The rest allows for a poor estimate."""
        return self.width / 7.05


ARTICLE, IEEE = Page(345, times=False), Page(516, times=True)


@functools.lru_cache(maxsize=4096)
def ems(text: str, page: Page) -> float:
    return sum((_WIDTHS.get(letter) or _other_widths(letter))[page.times] for letter in text)


def _other_widths(letter: str) -> tuple[float, float]:
    if unicodedata.east_asian_width(letter) in "WF":
        # pdflatex prints its code point.
        return 4.5, 4.5
    return _CAPITAL if letter.isupper() else _OTHER


def column_widths(table: Table, page: Page) -> list[float]:
    """Numbers get the width they need. Long text wraps, and so does a heading over narrow ones."""
    widths = []
    for column, (heading, *entries) in enumerate(zip(table.columns, *table.rows, strict=True)):
        numbers = {e.text.translate(_DIGITS_ALIKE) for e in entries if isinstance(e, Number)}
        texts = {entry for entry in entries if isinstance(entry, str)}
        cap = min(_WIDEST_KEY, page.line / table.keys) if column < table.keys else _WIDEST_TEXT
        needed = [ems(text.replace(f"e{MINUS}", "e0"), page) for text in numbers]
        needed += [min(ems(text, page), cap) for text in texts]
        longest_word = max((ems(word, page) for word in heading.split()), default=0.0)
        needed += [min(ems(heading, page), _WIDEST_HEADING), min(longest_word, cap)]
        widths.append(max(needed))
    return widths


def total(widths: Sequence[float], gap: float = _BETWEEN_COLUMNS) -> float:
    return sum(widths) + gap * (len(widths) - 1)


def split_columns(table: Table, widths: Sequence[float], line: float) -> list[list[int]]:
    """The columns of each part: those that every part repeats, and an even share of the others."""
    repeated = sorted({*range(table.keys), *table.repeated})
    others = [column for column in range(len(widths)) if column not in repeated]

    def filled(most_columns: int) -> list[list[int]]:
        parts: list[list[int]] = [[]]
        for column in others:
            used = total([widths[other] for other in [*repeated, *parts[-1], column]])
            if parts[-1] and (used > line or len(parts[-1]) == most_columns):
                parts.append([])
            parts[-1].append(column)
        return parts

    fullest = filled(len(widths))
    even = filled(math.ceil(len(others) / len(fullest)))
    return [sorted([*repeated, *part]) for part in min(even, fullest, key=len)]


def split_rows(table: Table, widths: Sequence[float], page: Page, most_lines: int) -> list[range]:
    """The rows of each part, in even shares."""
    texts = [column for column, numeric in enumerate(table.numeric) if not numeric]
    heights = [
        max([1, *(math.ceil(ems(str(row[c]), page) / (widths[c] or 1)) for c in texts)])
        for row in table.rows
    ]
    share = math.ceil(sum(heights) / math.ceil(sum(heights) / most_lines))
    parts, start, used = [], 0, 0
    for row, height in enumerate(heights):
        if used and used + height > share:
            parts.append(range(start, row))
            start, used = row, 0
        used += height
    return [*parts, range(start, len(heights))]
