"""One entry of a file's `[variables]`, as it was typed."""

import math
from typing import Any, NamedTuple

import evojax_opt.errors as errors
from evojax_opt.errors import InputError, brief, within
from evojax_opt.files.source import Source
from evojax_opt.files.toml_tables import check_keys, respelt
from evojax_opt.formulas.tokens import MAX_NAME_LENGTH, as_name

MAX_OPTIONS = 2_000
_KEYS = ("type", "bounds", "lower", "upper", "log", "options", "start")
_SYNONYMS = {
    **dict.fromkeys(["min", "low"], "lower"),
    **dict.fromkeys(["max", "high"], "upper"),
    "x0": "start",
    "choices": "options",
}
_TYPES = ("real", "integer", "binary", "choice", "categorical")

# A number, or a formula without variables.
Quantity = float | Source


class Range(NamedTuple):
    name: str
    lower: Quantity
    upper: Quantity
    whole: bool
    log: bool = False
    start: Quantity | None = None


class Category(NamedTuple):
    """Its options are all numbers or all names. `start` is a place among them."""

    name: str
    options: list[Any]
    # For each constant, its value with each option.
    constants: dict[str, list[Quantity]]
    start: int | None

    @property
    def is_named(self) -> bool:
        return isinstance(self.options[0], str)


def read_variable(name: str, given: Any) -> Range | Category:
    if not isinstance(given, dict):
        given = {"type" if isinstance(given, str) else "bounds": given}
    table = respelt(given, synonyms=_SYNONYMS)
    check_keys(table, _KEYS)
    usual = "choice" if "options" in table else "real"
    kind = errors.one_of("type", table.pop("type", usual), _TYPES)
    if kind in ("choice", "categorical"):
        return _category(name, table)
    if "options" in table:
        raise InputError(f'it has options, so leave out type = "{kind}"')
    log = errors.true_or_false("log", table.get("log", False))
    start = _quantity("start", name, table["start"]) if "start" in table else None
    if kind != "binary":
        lower, upper = (_bound(name, side) for side in _sides(table, -math.inf, math.inf))
        return Range(name, lower, upper, kind == "integer", log, start)
    if _sides(table, 0, 1) != [0, 1]:
        raise InputError("a binary variable is 0 or 1; for other bounds, make it an integer")
    return Range(name, 0.0, 1.0, True, log, start)


def _sides(table: dict[str, Any], lowest: float, highest: float) -> list[Any]:
    if "bounds" not in table:
        return [table.get("lower", lowest), table.get("upper", highest)]
    if "lower" in table or "upper" in table:
        raise InputError("give either bounds, or lower and upper")
    if isinstance(bounds := table["bounds"], list) and len(bounds) == 2:
        return bounds
    if isinstance(bounds, list) and len(bounds) > 2:
        other = "for one of several values, write { options = [...] }"
    else:
        other = "an open side is inf or -inf, and a starting value is { start = 1 }"
    raise InputError(f"give its bounds as [lower, upper], got {brief(bounds)}; {other}")


def _quantity(role: str, name: str, given: Any) -> Quantity:
    if isinstance(given, str):
        return Source(f"{role} of {name}", given)
    return errors.real_number(role, given)


def _bound(name: str, given: Any) -> Quantity:
    if isinstance(given, float) and math.isnan(given):
        raise InputError("a bound cannot be nan; an open side is inf or -inf")
    is_open = isinstance(given, float) and math.isinf(given)
    return float(given) if is_open else _quantity("a bound", name, given)


def _category(name: str, table: dict[str, Any]) -> Category:
    if extra := [key for key in table if key not in ("options", "start")]:
        raise InputError(f"options have no order or range, so leave out {extra[0]}")
    given = table.get("options", [])
    if not isinstance(given, list | dict) or not given:
        raise InputError(f"it needs options, as in {{ options = [1, 2, 5] }}; got {brief(given)}")
    if len(given) > MAX_OPTIONS:
        raise InputError(f"it has {len(given):,} options, over the limit of {MAX_OPTIONS:,}")
    options = _options(list(given))
    constants = _constants(name, given) if isinstance(given, dict) else {}
    start = table.get("start")
    if start is not None and (isinstance(start, bool) or start not in options):
        raise InputError(f"start is {brief(start)}, not one of its options {brief(options)}")
    return Category(name, options, constants, None if start is None else options.index(start))


def _options(given: list[Any]) -> list[Any]:
    are_names = isinstance(given[0], str)
    seen = set()
    for option in given:
        if isinstance(option, list | dict):
            raise InputError(
                "give options with constants by name, as in options.steel = { density = 7850 }"
            )
        if isinstance(option, str) != are_names:
            pair = f"{brief(given[0])} and {brief(option)}"
            raise InputError(f"its options must be all numbers or all names, got {pair}")
        if not are_names:
            errors.real_number("an option", option)
        elif not option.strip() or len(option) > MAX_NAME_LENGTH:
            raise InputError(
                f"an option's name needs 1 to {MAX_NAME_LENGTH} characters, got {brief(option)}"
            )
        if (key := (as_name(option) or option) if are_names else option) in seen:
            raise InputError(f"option {brief(option)} is given twice")
        seen.add(key)
    return given


def _constants(name: str, options: dict[str, Any]) -> dict[str, list[Quantity]]:
    rows = {}
    for option, given in options.items():
        with within(f"option {brief(option)}"):
            rows[option] = _row(f"{name} = {brief(option)}", given)
    keys = dict.fromkeys(key for row in rows.values() for key in row)
    for option, row in rows.items():
        if len(row) < len(keys):
            missing = next(key for key in keys if key not in row)
            owner = next(other for other in rows if missing in rows[other])
            raise InputError(f"option {brief(option)} has no {missing}, which {brief(owner)} has")
        if (twice := as_name(option)) in keys:
            raise InputError(f"{twice} is both an option and a constant")
    return {key: [row[key] for row in rows.values()] for key in keys}


def _row(owner: str, given: Any) -> dict[str, Quantity]:
    if not isinstance(given, dict):
        raise InputError(f"name its constants, as in {{ density = 7850 }}; got {brief(given)}")
    row = {}
    for typed, value in given.items():
        if (key := as_name(typed.strip())) is None:
            raise InputError(
                f"{brief(typed)} cannot be a name; use a letter, then letters, digits and _"
            )
        if key in row:
            raise InputError(f"{key} is given twice")
        row[key] = _quantity(key, owner, value)
    return row
