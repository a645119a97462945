"""A tuning as a TOML file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evojax_opt.core.variables import Choice, Real
from evojax_opt.errors import InputError, brief, within
from evojax_opt.files.text import read_text
from evojax_opt.files.toml_tables import (
    check_keys,
    check_version,
    parse_toml,
    respelt,
    with_dotted_keys,
)
from evojax_opt.studies.plan import make_importable
from evojax_opt.studies.study_file import LIMIT_MIB, part_table
from evojax_opt.studies.tuning.tune import STOP_KEYS, Request

VERSION = 1
_NEEDED, _COUNTS = ("algorithm", "options", "train"), ("budget", "test_runs", "seed")
_RANGE_KEYS = ("lower", "upper", "log", "choices")
_SYNONYMS = {"min": "lower", "low": "lower", "max": "upper", "high": "upper", "options": "choices"}
_DEEPEST = 16


def read_tuning_file(path: Path) -> Request:
    text = read_text(path, limit_mib=LIMIT_MIB)
    make_importable(path)
    with within(path):
        top = respelt(parse_toml(text))
        check_version(top, VERSION)
        check_keys(top, (*_NEEDED, "test", *_COUNTS, *STOP_KEYS, "version"))
        if missing := [key for key in _NEEDED if key not in top]:
            raise InputError(f"a tuning needs {' and '.join(missing)}")
        if not isinstance(top["options"], dict):
            raise InputError(f"[options] must be a table, got {brief(top['options'])}")
        algorithm = part_table(top["algorithm"])
        name = algorithm.get("name") if isinstance(algorithm, dict) else algorithm
        return Request(
            with_dotted_keys(algorithm) if isinstance(algorithm, dict) else algorithm,
            # The options of a user's own code keep their letter case.
            _ranges(top["options"], keeps_case=":" in str(name)),
            top["train"],
            top.get("test", ()),
            {key: top[key] for key in STOP_KEYS if key in top},
            **{key: top[key] for key in _COUNTS if key in top},
            folder=path.parent,
        )


def _ranges(table: Mapping[str, Any], keeps_case: bool, prefix: str = "") -> dict[str, Any]:
    if prefix.count(".") > _DEEPEST:
        raise InputError(f"{brief(prefix)} is nested more than {_DEEPEST} deep")
    ranges = {}
    for key, given in (table if keeps_case else respelt(table)).items():
        if not isinstance(given, dict):
            ranges[prefix + key] = part_table(given)
        elif respelt(given, synonyms=_SYNONYMS).keys() & set(_RANGE_KEYS):
            with within(f"the range of {prefix}{key}"):
                ranges[prefix + key] = _variable(respelt(given, synonyms=_SYNONYMS))
        else:
            ranges |= _ranges(given, keeps_case, f"{prefix}{key}.")
    return ranges


def _variable(table: dict[str, Any]) -> Real | Choice:
    check_keys(table, _RANGE_KEYS)
    if "choices" not in table:
        return Real(table.get("lower"), table.get("upper"), log=table.get("log", False))
    if len(table) > 1:
        raise InputError("choices have no order, so give nothing beside them")
    return Choice(part_table(table["choices"]))
