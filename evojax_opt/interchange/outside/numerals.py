"""Numbers as spreadsheets write them, where `1,234` and `1.234` each have two readings."""

import math
import re
from collections.abc import Iterable

from evojax_opt.errors import InputError, brief
from evojax_opt.interchange.outside.request import MOST_EVALS

_LONGEST = 400
_GAPS = frozenset({"", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "n.a.", "null", "none"})
_RESPELT = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
        **dict.fromkeys("\u2009\u202f\u2019'", " "),
        "\u221e": "inf",
        # Full-width forms. NFKC would also turn 10² into 102.
        **{chr(code + 0xFEE0): chr(code) for code in range(ord("+"), ord("z") + 1)},
    }
)
_POWER_OF_TEN = re.compile(r" ?[x*\u00d7\u00b7] ?10\^")
_INFINITY = re.compile(r"[+-]?inf(inity)?")
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}([ {other}])[0-9]{{3}}(?:\1[0-9]{{3}})*(?!.*e))"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def _tidied(text: str) -> str:
    text = (text if text.isascii() and "'" not in text else text.translate(_RESPELT)).lower()
    return _POWER_OF_TEN.sub("e", text).strip() if "^" in text else text.strip()


def is_gap(text: str) -> bool:
    """Whether a field stands for no value."""
    return not text or _tidied(text) in _GAPS


def _marks(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [mark for mark, form in _FORMS.items() if len(text) <= _LONGEST and form.fullmatch(text)]


class Numerals:
    """Reads one file's numbers. Those with one reading settle those with two."""

    def __init__(self, fields: Iterable[str], delimiter: str, stated: str | None) -> None:
        self._fields, self._delimiter, self._stated = fields, delimiter, stated
        self._seen: set[str] | None = None

    def real(self, column: str, field: str) -> float:
        """NaN for a gap."""
        if not field:
            return math.nan
        if self._stated != "," and _PLAIN.fullmatch(field) and not _AMBIGUOUS.fullmatch(field):
            return float(field)
        text = _tidied(field)
        if text in _GAPS:
            return math.nan
        if _INFINITY.fullmatch(text):
            return float(text)
        marks = [mark for mark in _marks(text) if self._stated in (None, mark)]
        if not marks:
            stated = f" with decimal = {self._stated!r}" if self._stated else ""
            raise InputError(f"{column} must be a number{stated}, got {brief(field)}")
        mark = marks[0]
        if len(marks) > 1 and (ambiguous := _AMBIGUOUS.fullmatch(text)):
            mark = self._settled(column, field, ambiguous[1])
        grouping = "," if mark == "." else "."
        return float(text.replace(" ", "").replace(grouping, "").replace(mark, "."))

    def if_number(self, field: str) -> float:
        """NaN for any field that is not surely a number."""
        try:
            return self.real("", field)
        except InputError:
            return math.nan

    def whole(self, column: str, field: str, low: int) -> int | None:
        """None for a gap."""
        is_plain = field.isascii() and field.isdigit() and len(field) < 20
        value = int(field) if is_plain else self.real(column, field)
        if math.isnan(value):
            return None
        # A file that marks decimals with a dot may still have a count typed as 20.000.
        if not self._stated and abs(value) < 1000 and _AMBIGUOUS.fullmatch(_tidied(field)):
            raise InputError(
                f"{column} = {brief(field)} is ambiguous, since its mark may be for decimals or "
                f"thousands; write it as {value * 1000:.0f}, or without the decimals"
            )
        if not low <= value <= MOST_EVALS or value != int(value):
            raise InputError(
                f"{column} must be a whole number from {low} to {MOST_EVALS:.1e}, "
                f"got {brief(field)}"
            )
        return int(value)

    def _settled(self, column: str, field: str, written: str) -> str:
        if self._seen is None:
            readings = (_marks(_tidied(other)) for other in self._fields if not other.isdigit())
            self._seen = {marks[0] for marks in readings if len(marks) == 1}
        if len(self._seen) == 1:
            return next(iter(self._seen))
        # Where decimals have a comma, spreadsheets do not put commas between fields.
        if not self._seen and written == "." and self._delimiter == ",":
            return "."
        raise InputError(
            f"{column} = {brief(field)} is ambiguous, since {written!r} may mark decimals or "
            'thousands; add decimal = "." or decimal = "," to the [[results]] table'
        )
