"""Reading values typed on the command line."""

import tomllib
from collections.abc import Iterable
from typing import Any

from evojax_opt.core.errors import InputError, brief


def value(text: str) -> Any:
    """A number, a TOML value such as `true` or `[1, 2]`, or else the text itself.

    The library checks it, and names the option if it is of the wrong kind.
    """
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    try:
        lowered = text.lower() if text.lower() in ("true", "false") else text
        return tomllib.loads(f"value = {lowered}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def settings(flag: str, pairs: Iterable[str]) -> dict[str, Any]:
    """The `name=value` arguments of a repeated flag."""
    found = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} takes name=value, such as cr=0.1; got {brief(pair)}")
        found[name.strip().replace("-", "_")] = value(text.strip())
    return found
