"""Tables whose lists are sweeps: their combinations, and labels that tell those apart."""

import collections
import itertools
import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from evojax_opt.core.catalog import to_spec
from evojax_opt.errors import InputError
from evojax_opt.files.records import digest
from evojax_opt.files.toml_tables import with_dotted_keys

_DEEPEST_NESTING, _LONGEST_TUPLE = 16, 60
_LISTS = (list, range, np.ndarray)


def count(value: Any, key: str = "", depth: int = 0) -> int:
    """How many combinations there are, without making them."""
    if depth > _DEEPEST_NESTING:
        raise InputError(f"{key} is nested more than {_DEEPEST_NESTING} deep")
    if isinstance(value, Mapping):
        return math.prod(count(item, name, depth + 1) for name, item in value.items())
    if not isinstance(value, _LISTS):
        return 1
    if len(value) == 0:
        raise InputError(f"{key} is an empty list; give it a value or leave it out")
    if isinstance(value, range):
        return len(value)
    return sum(count(item, key, depth + 1) if isinstance(item, Mapping) else 1 for item in value)


def combinations(value: Any) -> list[Any]:
    """Every choice of one item from each list. A list inside a list is a single value."""
    if isinstance(value, Mapping):
        choices = itertools.product(*map(combinations, value.values()))
        return [with_dotted_keys(dict(zip(value, choice, strict=True))) for choice in choices]
    if not isinstance(value, _LISTS):
        return [value]
    items = value.tolist() if isinstance(value, np.ndarray) else value
    nested = (combinations(item) if isinstance(item, Mapping) else [item] for item in items)
    return list(itertools.chain.from_iterable(nested))


def _texts(table: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    texts = {}
    for key, given in table.items():
        value = to_spec(given)
        path = prefix.rstrip(".") if key == "name" else prefix + key
        if isinstance(value, Mapping):
            texts.update(_texts(value, f"{path}." if path else ""))
        elif path:
            text = str(value).lower() if isinstance(value, bool) else str(value)
            is_long = isinstance(value, tuple) and len(text) > _LONGEST_TUPLE
            texts[path] = f"[{digest({'': text})[:8]}]" if is_long else text
    return texts


def _differing(tables: list[dict[str, str]]) -> set[str]:
    return {key for key in set().union(*tables) if len({table.get(key) for table in tables}) > 1}


def labels(
    variants: Sequence[tuple[str, Hashable, Mapping[str, Any]]],
    may_follow_group: Collection[str] = (),
) -> list[str]:
    """Each (name, group, settings) as its name and the settings that differ under that name.

    Some, such as a budget that grows with the dimension, are shown only if they differ in a group.
    """
    texts = [_texts(table) for _, _, table in variants]
    by_name: dict[str, dict[Hashable, list[dict[str, str]]]] = collections.defaultdict(dict)
    for (name, group, _), text in zip(variants, texts, strict=True):
        by_name[name].setdefault(group, []).append(text)
    varying = {}
    for name, groups in by_name.items():
        overall = _differing(list(itertools.chain(*groups.values()))).difference(may_follow_group)
        varying[name] = overall.union(*map(_differing, groups.values()))
    return [
        " ".join([name, *(f"{key}={value}" for key, value in text.items() if key in varying[name])])
        for (name, _, _), text in zip(variants, texts, strict=True)
    ]
