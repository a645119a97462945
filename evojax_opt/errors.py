"""The errors that a user's mistake raises, and the checks that word them."""

import contextlib
import difflib
import functools
import inspect
import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from evojax_opt.typed_numbers import DottedNumber

P = ParamSpec("P")
R = TypeVar("R")

_MOST_CHOICES_LISTED = 24
_GROUPED_DIGITS = re.compile(r"[1-9][0-9]{0,2}(?:[.,' ][0-9]{3}){1,6}")
_WHOLE_HINTS = (int, int | None, "int", "int | None")


class InputError(ValueError):
    """A mistake in what the caller gave. The message names the cause and the fix."""


class OutsideBoundsError(InputError):
    """A point is well formed, but lies outside the bounds."""


class KeywordError(InputError, TypeError):
    """An unknown keyword, which Python itself reports as a `TypeError`."""

    # The kind of keyword, the one given, and those known.
    details: tuple[str, str, list[str]] | None = None

    def also_taking(self, keywords: Iterable[str]) -> "KeywordError":
        """The error as worded for a place where more keywords are allowed."""
        if self.details is None:
            return self
        kind, given, known = self.details
        return KeywordError(unknown(kind, given, [*known, *keywords]))


@contextlib.contextmanager
def within(place: object) -> Iterator[None]:
    """Say where a mistake is."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


def brief(value: object) -> str:
    """The value as a message shows it."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """A message for a name that is not among the choices, with the nearest one."""
    known = list(choices)
    message = f"unknown {kind} {brief(name)}"
    if not known:
        return f"{message}; there are none to choose from"
    by_lower_case = {choice.lower(): choice for choice in known}
    listed = len(known) <= _MOST_CHOICES_LISTED
    nearest = difflib.get_close_matches(
        str(name)[:200].lower(), by_lower_case, n=1, cutoff=0.5 if listed else 0.0
    )
    message += f"; did you mean {by_lower_case[nearest[0]]!r}?" if nearest else "."
    return f"{message} Choose from: {', '.join(known)}" if listed else message


def check_keywords(owner: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first keyword that `owner` does not take."""
    choices = list(known)
    for keyword in given:
        if keyword not in choices:
            error = KeywordError(unknown(f"{owner} option", keyword, choices))
            error.details = f"{owner} option", keyword, choices
            raise error


def suggests_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Answer a misspelt keyword with the nearest one."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]
    owner = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        check_keywords(owner, kwargs, known)
        return function(*args, **kwargs)

    return checked


def call_with_options(owner: str, factory: Callable[..., R], options: Mapping[str, Any]) -> R:
    """Call what may be a user's own factory, with any failure worded as a mistake in the input."""
    parameters = inspect.signature(factory).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if not any(p.kind is p.VAR_KEYWORD for p in parameters) and not isinstance(factory, type):
        check_keywords(owner, options, [p.name for p in named])
    for parameter in named:
        if parameter.default is parameter.empty and parameter.name not in options:
            hint = "; wrap an objective in a Problem" if parameter.name == "x" else ""
            raise InputError(f"{owner} needs a value for {parameter.name}{hint}")
        if parameter.annotation in _WHOLE_HINTS:
            refuse_thousands_dot(parameter.name, options.get(parameter.name))
    try:
        return factory(**options)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{owner} raised {type(error).__name__}: {error}") from error


def is_traced(value: object) -> bool:
    """Whether the value, or any inside it, is unknown until the program runs."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def refuse_complex(name: str, value: object) -> None:
    """NumPy would drop the imaginary parts."""
    kinds = (getattr(leaf, "dtype", type(leaf)) for leaf in jax.tree.leaves(value))
    if any(kind is complex or getattr(kind, "kind", None) == "c" for kind in kinds):
        raise InputError(
            f"{name} must be real, not complex; give real and imaginary parts as separate numbers"
        )


def _as_real(value: Any) -> Any:
    """The value as a Python number, or None if it is not one."""
    if isinstance(value, np.ndarray | jax.Array) and value.shape == ():
        value = value.item()
    return value if isinstance(value, numbers.Real) and not isinstance(value, bool) else None


def refuse_thousands_dot(name: str, count: Any) -> None:
    if isinstance(count, DottedNumber):
        typed = f"{count:.3f}"
        readings = [typed.replace(".", ""), *[f"{count:.0f}"] * count.is_integer()]
        raise InputError(
            f"{name} = {typed} is ambiguous; write it in digits alone, as {' or '.join(readings)}"
        )


def whole_number(name: str, value: Any, low: float = 1, high: float = 2**31 - 1) -> int:
    """The value as an `int` within the limits. `3e5` counts as a whole number."""
    refuse_thousands_dot(name, value)
    real = _as_real(value)
    if real is None or not (isinstance(real, int) or float(real).is_integer()):
        grouped = isinstance(value, str) and _GROUPED_DIGITS.fullmatch(value)
        hint = f"; write it in digits alone, as {re.sub('[^0-9]', '', value)}" if grouped else ""
        raise InputError(f"{name} must be a whole number, got {brief(value)}{hint}")
    if real < low:
        raise InputError(f"{name} must be at least {low:,.0f}, got {brief(value)}")
    if real > high:
        raise InputError(f"{name} must be at most {int(high):,}, got {brief(value)}")
    return int(real)


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """The value as a finite `float` within the limits."""
    real = _as_real(value)
    if real is None or not abs(real) <= float(np.finfo(float).max):
        raise InputError(f"{name} must be a finite number, got {brief(value)}")
    if not low <= real <= high:
        limits = f"at least {low:g}" if math.isinf(high) else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {limits}, got {brief(value)}")
    return float(real)


def true_or_false(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, got {brief(value)}")
    return bool(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    known = list(choices)
    if not isinstance(value, str) or value.lower() not in known:
        raise InputError(unknown(name, value, known))
    return value.lower()
