"""The keys of a study file, and the shape that its tables must have."""

from collections.abc import Mapping
from typing import Any

from evojax_opt.analysis.protocols import protocol_named
from evojax_opt.errors import InputError, brief
from evojax_opt.files.toml_tables import check_keys, check_version, respelt

VERSION = 1
LIMIT_MIB = 4
BUDGET_KEYS = ("max_evals", "evals_per_dim", "generations")
# These may stand at the top, in a problem or in an algorithm. The later place wins.
RUN_KEYS = (*BUDGET_KEYS, "target", "target_error", "stagnation", "runs", "seed", "dtype", "record")
_TOP_KEYS = (
    *("problems", "algorithms", *RUN_KEYS, "title", "centre_bias", "complexity"),
    *(
        "error_floor",
        "checkpoint_seconds",
        "version",
        "protocol",
        "results",
        "reference",
        "workers",
    ),
)
_SYNONYMS = {"center_bias": "centre_bias"}
# A mapping from Python may hold itself.
_DEEPEST_RESPELT = 64


def normalised(study: Mapping[str, Any]) -> dict[str, Any]:
    """The study with its keys in standard spelling, and each problem and algorithm as a table."""
    top = respelt(study, only=_TOP_KEYS, synonyms=_SYNONYMS)
    check_version(top, VERSION)
    check_keys(top, _TOP_KEYS)
    if "protocol" in top:
        top["protocol"] = protocol_named(top["protocol"])
        top.setdefault("problems", f"{top['protocol'].suite}/*")
    results = top.get("results", [])
    top["results"] = list(results) if isinstance(results, list | tuple) else [results]
    for kind in ("problems", "algorithms"):
        given = top.get(kind, [])
        entries = list(given) if isinstance(given, list | tuple) else [given]
        if not entries:
            raise InputError(f"a study needs at least one [[{kind}]] table")
        top[kind] = [_table(kind, entry) for entry in entries]
    return top


def _table(kind: str, entry: Any) -> dict[str, Any]:
    table = part_table(entry) if isinstance(entry, Mapping) else {"name": entry}
    if "name" not in table:
        raise InputError(f"each of the {kind} needs a name, but one has only {brief(list(table))}")
    return table


def part_table(value: Any, depth: int = 0) -> Any:
    """A problem, an algorithm or a part of one, with its keys in standard spelling."""
    if depth >= _DEEPEST_RESPELT or not isinstance(value, list | Mapping):
        return value
    if isinstance(value, list):
        return [part_table(item, depth + 1) for item in value]
    table = respelt(value, only=("name", "label", "dim", *RUN_KEYS))
    # The options of a user's own code keep their letter case.
    if isinstance(name := table.get("name", ""), str | list) and ":" not in str(name):
        table = respelt(table)
    return {key: part_table(item, depth + 1) for key, item in table.items()}
