"""A Griffe extension that gives mkdocstrings what only the running library knows."""

import inspect
import json
import pkgutil
import re
import typing
from typing import Any, Literal

import griffe

from evojax_opt.core.catalog import Catalog, name_of
from evojax_opt.core.external import External
from evojax_opt.core.component import Component, Operator
from evojax_opt.core.options import Option

_LARGEST_COUNT = 2**31 - 1
_SHARED_ENTRY = re.compile(r"^ {4}(\w+(?:, \w+)+):(.*(?:\n {8}.*)*)", re.MULTILINE)
_WIDE_SPACE = "\N{EN SPACE}"
_SECTIONS = griffe.DocstringSectionParameters, griffe.DocstringSectionAttributes


def _as_typed(value: Any) -> str:
    """A default as a user would give it. A part shows only the options that it changes."""
    if not isinstance(value, Component | Operator):
        return json.dumps(value) if isinstance(value, str) else repr(value)
    plain = type(value)() if isinstance(value, Component) else Operator(value.function)
    changed = {key: item for key, item in value.settings.items() if item != plain.settings[key]}
    pairs = (f'"{key}": {_as_typed(v)}' for key, v in {"name": name_of(value), **changed}.items())
    return f"{{{', '.join(pairs)}}}" if changed else _as_typed(name_of(value))


def _accepted(option: Option) -> str | None:
    if isinstance(option.source, Catalog):
        return option.source.kind
    if typing.get_origin(option.kind) is Literal:
        return " | ".join(map(_as_typed, typing.get_args(option.kind)))
    if option.kind not in (int, float):
        return None if option.kind is Any else getattr(option.kind, "__name__", None)
    kind = "int" if option.kind is int else "static float" if option.shaping else "float"
    low, high = option.limits.low, option.limits.high
    if high < _LARGEST_COUNT:
        return f"{kind}, {low:,.10g} to {high:,.10g}"
    return kind if low == -float("inf") else f"{kind}, from {low:,.10g}"


def _one_name_an_entry(docstring: str) -> str:
    """An entry such as `lower, upper: ...` becomes one for each name, as Griffe needs."""
    return _SHARED_ENTRY.sub(
        lambda m: "\n".join(f"    {name}: `{m[1]}`:{m[2]}" for name in m[1].split(", ")), docstring
    )


def _meanings(cls: type) -> dict[str, str]:
    """What the class and its bases say of each option."""
    texts = (_one_name_an_entry(inspect.cleandoc(b.__doc__ or "")) for b in reversed(cls.__mro__))
    return {
        entry.name: entry.description
        for text in texts
        for section in griffe.Docstring(text).parse("google", warnings=False)
        if isinstance(section, griffe.DocstringSectionParameters)
        for entry in section.value
    }


class FromTheLibrary(griffe.Extension):
    """Options with their limits and inherited meanings, and the names of operators."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        before, heading, fields = obj.docstring.value.partition("Attributes:")
        # Fields have no defaults to show, so they can share a row. Griffe splits at a plain space.
        fields = _SHARED_ENTRY.sub(lambda m: f"    {m[1].replace(' ', _WIDE_SPACE)}:{m[2]}", fields)
        obj.docstring.value = _one_name_an_entry(before) + heading + fields

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.docstring is None or "._" in cls.path:
            return
        real = pkgutil.resolve_name(cls.path)
        if not issubclass(real, Component) or inspect.isabstract(real) or real is Component:
            return
        # It has no default function, and only wraps a user's.
        if real is External:
            return
        configured, meanings = real(), _meanings(real)
        rows = [
            griffe.DocstringParameter(
                name,
                description=meanings.get(name, ""),
                annotation=_accepted(option),
                value=_as_typed(configured.settings[name]),
            )
            for name, option in configured.options.items()
        ]
        prose = [each for each in cls.docstring.parsed if not isinstance(each, _SECTIONS)]
        options = [griffe.DocstringSectionParameters(rows, "Options")] if rows else []
        cls.docstring.parsed[:] = [prose[0], *options, *prose[1:]]
        # Its methods are the machinery of the search, and are not for callers.
        cls.members = {name: each for name, each in cls.members.items() if name == "__init__"}

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring is None:
            return
        if re.fullmatch(r"evojax_opt\.operators\.\w+\.[a-z]\w*", func.path):
            name = name_of(Operator(pkgutil.resolve_name(func.path)))
            if ":" not in name:
                text = f"As a part of an algorithm, its name is `{name}`."
                func.docstring.parsed.insert(1, griffe.DocstringSectionText(text))
