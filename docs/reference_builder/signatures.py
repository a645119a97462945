"""Hints, defaults and signatures, as a user would type them."""

import inspect
import json
import types
import typing
from typing import Annotated, Any, Literal

from jax.typing import ArrayLike

from docs.reference_builder.markdown import fenced
from evojax_opt.core.catalog import name_of
from evojax_opt.core.component import Component, Operator

_WIDTH = 88


def type_text(hint: Any) -> str:
    """A hint as it is typed. Its `repr` would change between versions of Python."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        return type_text(arguments[0])
    if origin is Literal:
        return f"Literal[{', '.join(map(literal, arguments))}]"
    if origin in (typing.Union, types.UnionType):
        arrays = typing.get_args(ArrayLike) if {*typing.get_args(ArrayLike)} <= {*arguments} else ()
        names = ("ArrayLike" if each in arrays else type_text(each) for each in arguments)
        return " | ".join(dict.fromkeys(names))
    if origin is not None:
        return type_text(origin) + type_text(list(arguments))
    if isinstance(hint, list):
        return f"[{', '.join(map(type_text, hint))}]"
    if hint is None or hint is types.NoneType:
        return "None"
    if isinstance(hint, str):
        return hint
    return "..." if hint is Ellipsis else hint.__name__.rpartition(".")[2]


def literal(value: Any) -> str:
    """A default as it could be given. A part shows only the options that it changes."""
    if not isinstance(value, Component | Operator):
        return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
    plain = type(value)() if isinstance(value, Component) else Operator(value.function)
    changed = {key: item for key, item in value.settings.items() if item != plain.settings[key]}
    pairs = (f'"{key}": {literal(v)}' for key, v in {"name": name_of(value), **changed}.items())
    return f"{{{', '.join(pairs)}}}" if changed else literal(name_of(value))


def signature(name: str, function: Any) -> str:
    found = inspect.signature(function)
    parameters = [each for each in found.parameters.values() if each.name not in ("self", "cls")]
    # A component's hints are marks for its checks, which its table of options spells out.
    typed = not is_component(function)
    texts = []
    for each in parameters:
        has_hint = typed and each.annotation not in (each.empty, Any)
        text = f": {type_text(each.annotation)}" if has_hint else ""
        if each.default is not each.empty:
            default = "..." if repr(each.default) == "<factory>" else literal(each.default)
            text += f" = {default}" if has_hint else f"={default}"
        texts.append(text)
    bare = [each.replace(annotation=each.empty, default=each.empty) for each in parameters]
    # `Signature` knows where the stars and the slash go.
    places, endings = str(inspect.Signature(bare))[1:-1].split(", "), iter(texts)
    items = [place if place in ("", "*", "/") else place + next(endings) for place in places]
    silent = inspect.isclass(function) or found.return_annotation in (found.empty, Any)
    returns = "" if silent else f" -> {type_text(found.return_annotation)}"
    line = f"{name}({', '.join(items)}){returns}"
    lines = "".join(f"    {item},\n" for item in items)
    return fenced("text", line if len(line) <= _WIDTH else f"{name}(\n{lines}){returns}")


def is_component(thing: Any) -> bool:
    return inspect.isclass(thing) and issubclass(thing, Component)
