"""Text as a figure or a table shows it."""

import re
from collections.abc import Sequence

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
MINUS = "\N{MINUS SIGN}"
_MOST_NAMED = 3


def printable(text: str) -> str:
    """On one line, and without the characters that XML and TeX refuse."""
    return _UNPRINTABLE.sub(" ", text)


def shortened(text: str, longest: int) -> str:
    text = printable(text)
    kept = (longest - 1) // 2
    return text if len(text) <= longest else f"{text[:kept]}…{text[-kept:]}"


def listed(names: Sequence[str]) -> str:
    shown = [f"“{name}”" for name in names]
    if len(names) > _MOST_NAMED + 1:
        shown[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
