"""The kinds of variable. They are checked where they are used, so that an error can name them."""

import dataclasses
from collections.abc import Sequence
from typing import Any


@dataclasses.dataclass(frozen=True)
class Real:
    """A real variable, or an array of them.

    Args:
        low, high: numbers or arrays. None or an infinity leaves that side open.
        log: search each factor of ten equally. `low` must be above 0.

    Examples:
        >>> Real(1e-9, 1, log=True)
        Real(low=1e-09, high=1, log=True)
    """

    low: Any = None
    high: Any = None
    _: dataclasses.KW_ONLY
    log: bool = False


@dataclasses.dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included, or an array of them.

    Args:
        low, high: numbers or arrays. None or an infinity leaves that side open.
        log: search each factor of ten equally. `low` must be at least 1.
    """

    low: Any = None
    high: Any = None
    _: dataclasses.KW_ONLY
    log: bool = False


@dataclasses.dataclass(frozen=True)
class Choice:
    """One of some options, which have no order. The function gets the option itself.

    Args:
        options: any objects, such as strings, numbers or functions.
    """

    options: Sequence[Any]


Variable = Real | Integer | Choice
