"""A formula as numbers, names and signs, however they were typed or pasted."""

import math
import re
import unicodedata
from typing import Literal, NamedTuple

from evojax_opt.errors import brief
from evojax_opt.files.source import Source

MAX_LENGTH = 100_000
MAX_NAME_LENGTH = 100

DASHES = "\N{MINUS SIGN}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}\N{EN DASH}\N{EM DASH}"
_SPELLINGS = {
    **dict.fromkeys(DASHES, "-"),
    **dict.fromkeys("\N{MULTIPLICATION SIGN}\N{ASTERISK OPERATOR}·⋅∙•", "*"),
    **dict.fromkeys("÷\N{DIVISION SLASH}\N{FRACTION SLASH}", "/"),
    **dict.fromkeys("≤≦⩽", "<="),
    **dict.fromkeys("≥≧⩾", ">="),
    "**": "^",
    "\N{MODIFIER LETTER CIRCUMFLEX ACCENT}": "^",
    "=": "==",
}
_RAISED = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True))
# The full-width forms that East Asian keyboards type. One for one, so that places stay right.
_NARROWED = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# An accent may follow its letter as a character of its own.
_NAME = rf"[^\W\d{''.join(_RAISED)}](?:[^\W{''.join(_RAISED)}]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    r"(?P<space>[\s\u200b\u2060\u2061\ufeff]+)"
    rf"|(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+{DASHES}]?[0-9]+)?)"
    rf"|(?P<raised>[⁺⁻]?[⁰¹²³⁴-⁹]+)|(?P<name>{_NAME}(?:\.{_NAME})?)"
    r"|(?P<sign>\*\*|[<>=!]=|=[<>]|.)"
)
_SIGNS = ("+", "-", "*", "/", "^", "(", ")", ",", "<=", ">=", "==", "<", ">")
_ADVICE = {
    **dict.fromkeys("[]{}", "use round brackets, and names such as x1"),
    **dict.fromkeys(["!=", "≠"], "compare with <=, >= or =="),
    **dict.fromkeys("&;", "give each constraint as a formula of its own"),
    "=<": "write <=",
    "=>": "write >=",
    "|": "write abs(x)",
    "√": "write sqrt(x)",
    "%": "write mod(a, b) for a remainder",
}


class Token(NamedTuple):
    kind: Literal["number", "name", "sign", "end"]
    text: str
    place: int


def as_name(text: str) -> str | None:
    """The name as formulas know it, in which x₁ is x1; or None if it cannot be one."""
    name = unicodedata.normalize("NFKC", text)
    fits = len(text) <= MAX_NAME_LENGTH and re.fullmatch(_NAME, text) and name.isidentifier()
    return name if fits else None


def tokenise(source: Source) -> list[Token]:
    if len(source.text) > MAX_LENGTH:
        raise source.error(MAX_LENGTH, f"a formula may have at most {MAX_LENGTH:,} characters")
    tokens: list[Token] = []
    after_raised = False
    for match in _TOKEN.finditer(source.text.translate(_NARROWED)):
        kind, text, place = match.lastgroup, match.group(), match.start()
        if kind == "space":
            continue
        sign = _SPELLINGS.get(text, text)
        if after_raised and (kind == "raised" or sign == "^"):
            raise source.error(place, "a power after a superscript is ambiguous; add brackets")
        after_raised = kind == "raised"
        if kind == "number":
            tokens.append(_number(source, re.sub(f"[{DASHES}]", "-", text), place))
        elif kind == "raised":
            exponent = "".join(_RAISED[character] for character in text)
            tokens += [Token("sign", "^", place), _number(source, exponent, place)]
        elif kind == "name" and all(parts := [as_name(part) or "" for part in text.split(".")]):
            tokens.append(Token("name", ".".join(parts), place))
        elif kind == "name" and len(text) > MAX_NAME_LENGTH:
            raise source.error(place, f"a name may have at most {MAX_NAME_LENGTH} characters")
        elif sign in _SIGNS:
            tokens.append(Token("sign", sign, place))
        else:
            advice = _ADVICE.get(text, "the operators are + - * / ^")
            raise source.error(place, f"{brief(text)} has no meaning in a formula; {advice}")
    return [*tokens, Token("end", "", len(source.text.rstrip()))]


def _number(source: Source, text: str, place: int) -> Token:
    if math.isinf(float(text)):
        raise source.error(place, "this number is too large for float64")
    return Token("number", text, place)
