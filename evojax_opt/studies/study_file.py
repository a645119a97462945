"""Reading a study file, and the shape that a study's tables must have."""

import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from evojax_opt.core import errors
from evojax_opt.core.errors import InputError, brief
from evojax_opt.core.files import read_text

VERSION = 1
BUDGET_KEYS = ("max_evals", "evals_per_dim", "generations")
# These may stand at the top, in a problem or in an algorithm. The later place wins.
RUN_KEYS = (*BUDGET_KEYS, "target", "target_error", "stagnation", "runs", "seed", "dtype")
_TOP_KEYS = (
    *("problems", "algorithms", *RUN_KEYS, "title", "centre_bias", "complexity"),
    *("error_floor", "checkpoint_seconds", "version"),
)
_SPELLINGS = {"center_bias": "centre_bias"}
_LIMIT_MIB = 4


def read_study_file(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, limit_mib=_LIMIT_MIB))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from error
    except RecursionError as error:
        raise InputError("not valid TOML: its lists or tables are nested too deeply") from error


def normalised(study: Mapping[str, Any]) -> dict[str, Any]:
    """The study with its keys in standard spelling, and each problem and algorithm as a table."""
    top = _respelt(study, _TOP_KEYS)
    version = errors.whole_number("version", top.get("version", VERSION))
    if version > VERSION:
        raise InputError(f"this is a version {version} study file; upgrade evojax-opt to read it")
    for key in top:
        if key not in _TOP_KEYS:
            raise InputError(errors.unknown("key", key, _TOP_KEYS))
    for kind in ("problems", "algorithms"):
        given = top.get(kind, [])
        entries = list(given) if isinstance(given, list | tuple) else [given]
        if not entries:
            raise InputError(f"a study needs at least one [[{kind}]] table")
        top[kind] = [_table(kind, entry) for entry in entries]
    return top


def _table(kind: str, entry: Any) -> dict[str, Any]:
    table = _part(entry) if isinstance(entry, Mapping) else {"name": entry}
    if "name" not in table:
        raise InputError(f"each of the {kind} needs a name, but one has only {brief(list(table))}")
    return table


def _part(value: Any, depth: int = 0) -> Any:
    if isinstance(value, list) and depth < 64:
        return [_part(item, depth + 1) for item in value]
    if not isinstance(value, Mapping) or depth >= 64:
        return value
    table = _respelt(value, ("name", "label", "dim", *RUN_KEYS))
    # The options of a user's own code keep their letter case.
    if isinstance(name := table.get("name", ""), str | list) and ":" not in str(name):
        table = _respelt(table, None)
    return {key: _part(item, depth + 1) for key, item in table.items()}


def _respelt(table: Mapping[Any, Any], among: Collection[str] | None) -> dict[str, Any]:
    respelt = {}
    for given, value in table.items():
        key = str(given).strip().lower().replace("-", "_")
        key = _SPELLINGS.get(key, key)
        key = key if among is None or key in among else str(given)
        if key in respelt:
            raise InputError(f"{key} is given twice")
        respelt[key] = value
    return respelt
