"""Labels that keep the versions of a problem or an algorithm apart in one report."""

import collections
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from evojax_opt.files.records import digest
from evojax_opt.storage.migrations import in_todays_terms

Entry = dict[str, Any]


def with_earlier(current: list[Entry], records: Mapping[str, Any]) -> list[Entry]:
    """The latest study's entries, and then those of every other stored cell.

    Where a label has several versions, the earlier ones get a mark that stands for the version.
    """
    listed = {entry["folder"] for entry in current}
    earlier = [{**r["entry"], "folder": name} for name, r in records.items() if name not in listed]

    def defined(entry: Entry) -> Mapping[str, Any]:
        return in_todays_terms(records[entry["folder"]]["definition"])

    def problem(entry: Entry) -> tuple[Hashable, str]:
        return (entry["problem"], entry["dim"]), defined(entry)["problem"]

    def algorithm(entry: Entry) -> tuple[Hashable, str]:
        definition = defined(entry)
        version = {key: definition.get(key) or None for key in ("algorithm", "revisions")}
        version |= {"edition": definition["edition"]} if "edition" in definition else {}
        return entry["algorithm"], digest({**version, "source": entry.get("algorithm_source")})

    def running(entry: Entry) -> str:
        return digest({key: defined(entry)[key] for key in ("stops", "seed", "dtype")})

    known = [entry for entry in current if entry["folder"] in records]
    _mark("problem", problem, known, earlier)
    _mark("algorithm", algorithm, known, earlier)
    # What is still alike differs in its budget, seed or precision, or in nothing that has a name.
    for version in (running, lambda entry: entry["folder"]):
        uses = collections.Counter(map(_labels, current + earlier))
        for entry in [entry for entry in earlier if uses[_labels(entry)] > 1]:
            entry["algorithm"] += f" [{version(entry)[:8]}]"
    return current + earlier


def _labels(entry: Entry) -> tuple[Any, ...]:
    return entry["problem"], entry["dim"], entry["algorithm"]


def _mark(
    kind: str,
    identify: Callable[[Entry], tuple[Hashable, str]],
    current: list[Entry],
    earlier: list[Entry],
) -> None:
    latest = set(map(identify, current))
    versions = collections.Counter(label for label, _ in latest.union(map(identify, earlier)))
    for entry in earlier:
        label, version = identify(entry)
        if (label, version) not in latest and versions[label] > 1:
            entry[kind] += f" [{version[:8]}]"
