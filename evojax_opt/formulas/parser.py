"""The grammar of formulas. Parsing one adds its operations to a program.

comparison = sum, then one or more of (<= | >= | == | < | >) sum
sum        = product, then any number of (+ | -) product
product    = signed, then any number of (* | /) signed
signed     = any number of (+ | -), atom, and optionally ^ signed
atom       = number | name | ( sum ) | function ( arguments )
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn

from evojax_opt.errors import brief, unknown
from evojax_opt.files.source import Source
from evojax_opt.formulas.operations import COMPARISONS, CONSTANTS, FUNCTIONS
from evojax_opt.formulas.program import Program, Slot, Value
from evojax_opt.formulas.tokens import Token, tokenise

MAX_DEPTH = 100
MAX_OPERATIONS = 20_000


class Comparison(NamedTuple):
    """`sides[0] signs[0] sides[1] signs[1] ...`"""

    sides: list[Value]
    signs: list[str]


class Parser:
    """Reads one formula. `names` may be filled between making the parser and calling it."""

    def __init__(self, source: Source, program: Program, names: Mapping[str, Value]) -> None:
        self.source, self.program, self.names = source, program, names
        self.tokens = tokenise(source)
        self.position = self.depth = 0

    def mentions(self) -> dict[str, int]:
        """The place of each name that is not called as a function."""
        pairs = zip(self.tokens, self.tokens[1:], strict=False)
        return {t.text: t.place for t, after in pairs if t.kind == "name" and after.text != "("}

    def formula(self) -> Value:
        value = self._sum()
        if self._next.kind != "end":
            self._unexpected()
        return value

    def constraint(self) -> tuple[Comparison, list[Value]]:
        """The comparison, and for each of its signs what must be 0 or at most 0."""
        sides, signs = self._comparison(strict_allowed=False)
        if self._next.kind != "end":
            self._unexpected()
        gaps = []
        for sign, *pair in zip(signs, sides, sides[1:], strict=False):
            if not any(isinstance(side, Slot) for side in pair):
                self._fail(sign, "neither side depends on a variable")
            gaps.append(self._apply(sign, "-", *(pair[::-1] if sign.text == ">=" else pair)))
        return Comparison(sides, [sign.text for sign in signs]), gaps

    @property
    def _next(self) -> Token:
        return self.tokens[self.position]

    def _take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def _fail(self, token: Token, message: str) -> NoReturn:
        raise self.source.error(token.place, message)

    def _unexpected(self) -> NoReturn:
        """Say why the next token cannot follow a whole value."""
        token, previous = self._next, self.tokens[self.position - 1]
        if token.text == ")":
            self._fail(token, "this bracket was never opened")
        if token.text == ",":
            self._fail(token, "a comma only separates a function's arguments; 0.5 takes a point")
        if token.text in COMPARISONS:
            self._fail(token, "a comparison belongs between the sides of a constraint, or in if()")
        if token.kind == previous.kind == "number":
            self._fail(token, "an operator is missing between two numbers")
        if token.text.lower() in ("and", "or"):
            self._fail(token, f"there is no {token.text!r}; a formula holds one chain, a <= b <= c")
        product = f"{previous.text}*{token.text}"
        self._fail(token, f"an operator is missing; to multiply, write {brief(product)}")

    def _apply(self, token: Token, operation: str, *operands: Value) -> Value:
        if operation == "/" and operands[1] == 0:
            self._fail(token, "this divides by zero")
        value = self.program.apply(operation, *operands)
        if isinstance(value, float) and not math.isfinite(value):
            self._fail(token, f"this gives {value}, whatever the variables are")
        if len(self.program.steps) > MAX_OPERATIONS:
            self._fail(token, f"the formulas may have at most {MAX_OPERATIONS:,} operations in all")
        return value

    def _comparison(self, *, strict_allowed: bool) -> tuple[list[Value], list[Token]]:
        sides, signs = [self._sum()], list[Token]()
        while self._next.text in COMPARISONS:
            token = self._take()
            if token.text in ("<", ">") and not strict_allowed:
                # Reading n < 5 as n <= 5 would give an integer a value that was ruled out.
                advice = f"write {token.text}=, and move the limit if it must not be reached"
                self._fail(token, f"a constraint cannot be strict; {advice}")
            if signs and token.text[0] != signs[0].text[0]:
                self._fail(token, "a chain of comparisons must run one way, as in 0 <= x <= 4")
            signs.append(token)
            sides.append(self._sum())
        if not signs:
            if self._next.kind != "end" and (self._next.text != "," or not strict_allowed):
                self._unexpected()
            self._fail(self._next, "a comparison is missing: <=, >= or ==")
        return sides, signs

    def _condition(self) -> Value:
        sides, signs = self._comparison(strict_allowed=True)
        links = zip(signs, sides, sides[1:], strict=False)
        return self._folded(signs[0], "*", [self._apply(s, s.text, a, b) for s, a, b in links])

    def _folded(self, token: Token, operation: str, values: list[Value]) -> Value:
        return functools.reduce(lambda a, b: self._apply(token, operation, a, b), values)

    def _sum(self) -> Value:
        value = self._product()
        while self._next.text in ("+", "-"):
            token = self._take()
            value = self._apply(token, token.text, value, self._product())
        return value

    def _product(self) -> Value:
        value = self._signed()
        while self._next.text in ("*", "/"):
            token = self._take()
            value = self._apply(token, token.text, value, self._signed())
        return value

    def _signed(self) -> Value:
        # Every recursion passes through here.
        if self.depth > MAX_DEPTH:
            self._fail(self._next, f"brackets and powers may be nested at most {MAX_DEPTH} deep")
        self.depth += 1
        first, negative = self._next, False
        while self._next.text in ("+", "-"):
            negative ^= self._take().text == "-"
        value = self._atom()
        if self._next.text == "^":
            value = self._apply(self._take(), "^", value, self._signed())
        self.depth -= 1
        return self._apply(first, "negative", value) if negative else value

    def _atom(self) -> Value:
        token = self._take()
        if token.kind == "number":
            return float(token.text)
        if token.kind == "name":
            return self._call(token) if self._next.text == "(" else self._named(token)
        if token.text == "(":
            value = self._sum()
            self._close(token)
            return value
        if len(self.tokens) == 1:
            self._fail(token, "the formula is empty")
        found = "the formula ends" if token.kind == "end" else f"found {token.text!r}"
        self._fail(token, f"expected a number, a name or a bracket, but {found}")

    def _close(self, opening: Token) -> None:
        if self._next.kind == "end":
            self._fail(opening, "this bracket is never closed")
        if self._next.text != ")":
            self._unexpected()
        self._take()

    def _lookup(self, name: str) -> Value | None:
        # The user's names come first, and E is far likelier a forgotten modulus than Euler's.
        return self.names.get(name, CONSTANTS.get("pi" if name.lower() == "pi" else name))

    def _named(self, token: Token) -> Value:
        name = token.text
        if (value := self._lookup(name)) is not None:
            return value
        if name.lower() in FUNCTIONS:
            power = f"^2, not {name}^2(x)" * (self._next.text == "^")
            self._fail(token, f"{name} is a function; write {name}(x){power}")
        self._fail(token, unknown("name", name, dict.fromkeys([*self.names, "pi", "e"])))

    def _call(self, token: Token) -> Value:
        name = token.text.lower()
        if name not in FUNCTIONS:
            if self._lookup(token.text) is not None:
                self._unexpected()
            self._fail(token, unknown("function", token.text, FUNCTIONS))
        opening = self._take()
        first: Callable[[], Value] = self._condition if name == "if" else self._sum
        arguments = [] if self._next.text == ")" else [first()]
        while self._next.text == ",":
            self._take()
            arguments.append(self._sum())
        self._close(opening)
        operation, count = FUNCTIONS[name]
        if count is None and len(arguments) > 1:
            return self._folded(token, operation, arguments)
        if len(arguments) != count:
            wanted = f"{count or '2 or more'} argument{'s' * (count != 1)}"
            self._fail(token, f"{name} takes {wanted}, got {len(arguments)}")
        return self._apply(token, operation, *arguments)
