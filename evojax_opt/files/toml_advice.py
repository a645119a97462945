"""tomllib's errors with their line and a caret, and hints for the commonest mistakes."""

import contextlib
import re
import tomllib

from evojax_opt.files.source import Source, printable, shortened

_BACKSLASH_HINT = (
    "between double quotes, \\ starts an escape such as \\t or \\n; in a path, use / as in "
    "\"C:/data/a.tsp\", or single quotes as in 'C:\\data\\a.tsp'"
)
_POSITION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)$")
_DECIMAL_COMMA = re.compile(r"=[ \t]*([+-]?\d{1,20}),(\d{1,20}(?:[eE][+-]?\d{1,3})?)(?!\w|[,.]\d)")
_DOUBLE_QUOTED = re.compile(r'"(?:[^"\\\n]|\\.)*+"?')
# The reason may quote a key of any length.
_LONGEST_REASON = 120


def describe_error(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The line at which the parser stopped, with a hint or else the parser's own reason."""
    reason, place = _POSITION.sub("", str(error)), _place(text, str(error))
    start = text.rfind("\n", 0, place) + 1
    if reason.startswith(("Unescaped", "Invalid hex value")) and "\\" in text[start:place]:
        return _pointing_at(text, text.rindex("\\", start, place), _BACKSLASH_HINT)
    number = _DECIMAL_COMMA.match(text, max(text.rfind("=", start, place), start))
    # In an inline table, the parser takes the decimals for a key, and stops after them.
    if number and reason.startswith("Expected") and place <= number.end() + 1:
        return _pointing_at(text, number.start(1), _comma_hint(number[1], number[2]))
    if reason == "Invalid value" and text[place].isalpha():
        reason += "; true and false are in lower case, and text and formulas go in quotes"
    return _pointing_at(text, place, shortened(reason, _LONGEST_REASON))


def backslash_advice(text: str, path: str) -> str | None:
    """The line and the fix, if it was backslashes in the file that put a tab or such in `path`."""
    if path.isprintable():
        return None
    for quoted in _DOUBLE_QUOTED.finditer(text):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            if "\\" in quoted[0] and tomllib.loads(f"path = {quoted[0]}")["path"] == path:
                return _pointing_at(text, text.index("\\", quoted.start()), _BACKSLASH_HINT)
    return None


def _comma_hint(before: str, after: str) -> str:
    hint = f"use a decimal point: write {before}.{after}"
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", f"{before},{after}"):
        hint += f", or {before}{after} if the comma separates thousands"
    return hint


def _place(text: str, message: str) -> int:
    """Where the parser stopped. Before Python 3.14, only its message says so."""
    position = _POSITION.search(message)
    if not position or not position[1]:
        return len(text.rstrip())
    line_onwards = text.split("\n", int(position[1]) - 1)[-1]
    return len(text) - len(line_onwards) + int(position[2]) - 1


def _pointing_at(text: str, place: int, message: str) -> str:
    line = 1 + text.count("\n", 0, place)
    return str(Source(f"line {line}", text).error(place, printable(message)))
