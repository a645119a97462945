"""The options of a component or operator: what each takes and means."""

import dataclasses
import typing
from collections.abc import Mapping
from typing import Any, Literal

from docs.reference_builder.docstrings import own_docstring, parse
from docs.reference_builder.markdown import code, escaped, markdown_table
from docs.reference_builder.signatures import is_component, literal, type_text
from evojax_opt.constraints.handler import HANDLERS
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.catalog import Catalog
from evojax_opt.core.component import Component, Operator
from evojax_opt.core.options import Option
from evojax_opt.decomposition.grouping import GROUPINGS
from evojax_opt.operators.genomes import GENOMES

_LARGEST_COUNT = 2**31 - 1
CATALOG_PAGES = {
    ALGORITHMS: "algorithms.md",
    HANDLERS: "handlers.md",
    GROUPINGS: "groupings.md",
    GENOMES: "genomes.md",
}


def is_ours(thing: Any) -> bool:
    return getattr(thing, "__module__", "").startswith("evojax_")


def _values(option: Option) -> str:
    if isinstance(source := option.source, Catalog):
        module = next(iter(source.entries.values())).__module__.rpartition(".")[2]
        return f"[{source.kind}]({CATALOG_PAGES.get(source, f'operators.md#{module}')})"
    if typing.get_origin(option.kind) is Literal:
        return ", ".join(f"`{choice}`" for choice in typing.get_args(option.kind))
    if option.kind not in (int, float):
        words = {bool: "true or false", Any: ""}
        return words.get(option.kind, f"`{type_text(option.kind)}`")
    low, high = (f"{limit:,.10g}" for limit in dataclasses.astuple(option.limits))
    text = "whole number" if option.kind is int else "static number" if option.shaping else "number"
    if option.limits.high < _LARGEST_COUNT:
        return f"{text}, {low} to {high}"
    return text if low == "-inf" else f"{text}, from {low}"


def option_table(configured: Component | Operator, meanings: Mapping[str, str]) -> str:
    rows = (
        [
            f"`{name}`",
            f"`{literal(configured.settings[name])}`",
            _values(option),
            escaped(meanings.get(name, "")),
        ]
        for name, option in configured.options.items()
    )
    return markdown_table(["Option", "Default", "Takes", "Meaning"], rows)


def inherited_meanings(cls: type) -> dict[str, str]:
    """For each name. Options have a row each, so a meaning that they share names them all."""
    return {
        name: f"{code(names)}: {text}" if "," in names and is_component(cls) else text
        for base in filter(is_ours, reversed(cls.__mro__))
        for names, text in parse(own_docstring(base)).terms.items()
        for name in names.split(", ")
    }
