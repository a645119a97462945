"""Write docs/reference from the docstrings, the catalogs and the command line's parsers."""

import argparse
import dataclasses
import enum
import inspect
import json
import re
import textwrap
import types
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from jax.typing import ArrayLike

import evojax_opt
import evojax_suites
from evojax_opt.cli.main import _COMMANDS
from evojax_opt.constraints.handler import HANDLERS
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.catalog import Catalog, name_of
from evojax_opt.core.component import Component, Operator
from evojax_opt.core.options import Option
from evojax_opt.decomposition.grouping import GROUPINGS
from evojax_opt.operators.genomes import GENOMES

FOLDER = Path(__file__).parent / "reference"
_NOTICE = "<!-- Written by `make reference`. To change it, edit the source and run that again. -->"
_WIDTH = 88
_LARGEST_COUNT = 2**31 - 1
_CATALOG_PAGES = {
    ALGORITHMS: "algorithms.md",
    HANDLERS: "handlers.md",
    GROUPINGS: "groupings.md",
    GENOMES: "genomes.md",
}
# Public classes hold or return these, but a caller has no need to look inside them.
_OPAQUE = {"Ledger", "Stops"}

_INDEX = """\
# Reference

| Page | Holds |
|---|---|
| [`evojax_opt`](evojax_opt.md) | The functions and classes of the library |
| [`evojax_opt.operators`](operators.md) | Selection, crossover, mutation and so on |
| [`evojax_opt.constraints`](constraints.md) | The base of a constraint handler of your own |
| [`evojax_suites`](evojax_suites.md) | The functions that give benchmark problems |
| [Returned objects](returned.md) | The fields and methods of what all those return |
| [Algorithms](algorithms.md) | Each by name, with its options and defaults |
| [Constraint handlers](handlers.md), [groupings](groupings.md), [genomes](genomes.md) | The same |
| [Command line](command-line.md) | Commands and flags |

Problems by name are in [problems](../problems.md), and files in [formats](../formats.md).
A signature leaves out the type `Any`, and `Array` is JAX's. Examples leave out their imports.

## Options

- An option that takes a *number* can be swept, and a new value compiles nothing, unless it is
  marked *static*. A new value of any other option compiles a new program.
- A part, such as a selection, is given as a name, as a mapping with `name` and its options, as an
  object or function, or as `module:name`.
- `None` leaves an option out, or leaves its value to the algorithm. In a study file or after
  `--set`, write `auto` for it.
- `pop_size` is the number of members, and `constraints` is the constraint handler."""


class Docstring(NamedTuple):
    """`terms` has the names under Args and Attributes; a key such as `f, g` stays whole."""

    prose: str
    terms: dict[str, str]
    returns: str
    example: str


def own_docstring(thing: Any) -> str:
    """Not one that is inherited, or that `dataclass` or `NamedTuple` made up."""
    text = inspect.cleandoc(thing.__doc__ or "")
    return "" if inspect.isclass(thing) and text.startswith(f"{thing.__name__}(") else text


def parse(text: str) -> Docstring:
    prose, *rest = re.split(r"^(Args|Attributes|Returns|Example):\n", text, flags=re.MULTILINE)
    parts = {k: textwrap.dedent(v).strip() for k, v in zip(rest[::2], rest[1::2], strict=True)}
    listed = "\n".join(parts.get(title, "") for title in ("Args", "Attributes"))
    entries = (line.partition(": ") for line in re.sub(r"\n +", " ", listed).splitlines() if line)
    terms = {names: meaning for names, _, meaning in entries}
    return Docstring(prose.strip(), terms, parts.get("Returns", ""), parts.get("Example", ""))


def escaped(text: str) -> str:
    """Text whose only markup is its backticks."""
    markup = r"(`[^`]*`)|[*$~]|<(?=[\w/])|\b_"
    return re.sub(markup, lambda match: match[1] or f"\\{match[0]}", text)


def _table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Without its empty columns, and empty if it has no rows."""
    kept = [column for column in zip(columns, *rows, strict=True) if any(column[1:])]
    lines = [
        "| " + " | ".join(" ".join(cell.replace("|", r"\|").split()) for cell in row) + " |"
        for row in zip(*kept, strict=True)
    ]
    return "\n".join([lines[0], "|---" * len(kept) + "|", *lines[1:]]) if lines else ""


def _code(names: str) -> str:
    return ", ".join(f"`{name}`" for name in names.split(", "))


def _link(name: str) -> str:
    return f"[`{name}`](#{name.lower().replace('.', '')})"


def _fenced(language: str, text: str) -> str:
    return f"```{language}\n{text}\n```" if text else ""


def type_text(hint: Any) -> str:
    """A hint as it is typed. Its `repr` would change between versions of Python."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        return type_text(arguments[0])
    if origin is Literal:
        return f"Literal[{', '.join(map(_literal, arguments))}]"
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


def _literal(value: Any) -> str:
    """A default as it could be given. A part shows only the options that it changes."""
    if not isinstance(value, Component | Operator):
        return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
    plain = type(value)() if isinstance(value, Component) else Operator(value.function)
    changed = {key: item for key, item in value.settings.items() if item != plain.settings[key]}
    pairs = (f'"{key}": {_literal(v)}' for key, v in {"name": name_of(value), **changed}.items())
    return f"{{{', '.join(pairs)}}}" if changed else _literal(name_of(value))


def signature(name: str, function: Any) -> str:
    found = inspect.signature(function)
    parameters = [each for each in found.parameters.values() if each.name not in ("self", "cls")]
    # A component's hints are marks for its checks, which its table of options spells out.
    typed = not _is_component(function)
    texts = []
    for each in parameters:
        has_hint = typed and each.annotation not in (each.empty, Any)
        text = f": {type_text(each.annotation)}" if has_hint else ""
        if each.default is not each.empty:
            default = "..." if repr(each.default) == "<factory>" else _literal(each.default)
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
    return _fenced("text", line if len(line) <= _WIDTH else f"{name}(\n{lines}){returns}")


def _is_component(thing: Any) -> bool:
    return inspect.isclass(thing) and issubclass(thing, Component)


def _is_ours(thing: Any) -> bool:
    return getattr(thing, "__module__", "").startswith("evojax_")


def _values(option: Option) -> str:
    if isinstance(source := option.source, Catalog):
        module = next(iter(source.entries.values())).__module__.rpartition(".")[2]
        return f"[{source.kind}]({_CATALOG_PAGES.get(source, f'operators.md#{module}')})"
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


def _options(configured: Component | Operator, meanings: Mapping[str, str]) -> str:
    rows = (
        [
            f"`{name}`",
            f"`{_literal(configured.settings[name])}`",
            _values(option),
            escaped(meanings.get(name, "")),
        ]
        for name, option in configured.options.items()
    )
    return _table(["Option", "Default", "Takes", "Meaning"], rows)


def _inherited_meanings(cls: type) -> dict[str, str]:
    """For each name. Options have a row each, so a meaning that they share names them all."""
    return {
        name: f"{_code(names)}: {text}" if "," in names and _is_component(cls) else text
        for base in filter(_is_ours, reversed(cls.__mro__))
        for names, text in parse(own_docstring(base)).terms.items()
        for name in names.split(", ")
    }


def _fields(cls: type) -> dict[str, Any]:
    """Those of a record. A component's are its options."""
    is_record = dataclasses.is_dataclass(cls) or issubclass(cls, tuple)
    hints = typing.get_type_hints(cls) if is_record and not _is_component(cls) else {}
    return {name: hint for name, hint in hints.items() if not name.startswith("_")}


def _exports(module: types.ModuleType) -> dict[str, Any]:
    return {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}


class Reference:
    """The text of each page by its file's name, and the public names that have no docstring."""

    def __init__(self) -> None:
        self.undocumented: set[str] = set()
        modules = evojax_opt, evojax_opt.constraints, evojax_suites
        self._exported = [thing for module in modules for thing in _exports(module).values()]
        self._returned: list[type] = []
        pages = {
            "README.md": [_INDEX],
            "evojax_opt.md": self._module(evojax_opt),
            "operators.md": self._operators(),
            "constraints.md": self._module(evojax_opt.constraints),
            "evojax_suites.md": self._module(evojax_suites),
            # After the modules, whose hints say what is returned.
            "returned.md": self._returned_classes(),
            **{page: self._catalog(catalog) for catalog, page in _CATALOG_PAGES.items()},
            "command-line.md": self._command_line(),
        }
        self.pages = {
            name: "\n\n".join(filter(None, [_NOTICE, *blocks])) + "\n"
            for name, blocks in pages.items()
        }

    def _docstring(self, name: str, thing: Any) -> Docstring:
        if not (text := own_docstring(thing)):
            self.undocumented.add(name)
        return parse(text)

    def _described(self, name: str, thing: Any, table: str | None = None) -> Iterator[str]:
        doc = self._docstring(name, thing)
        rows = ([_code(names), escaped(text)] for names, text in doc.terms.items())
        yield escaped(doc.prose)
        yield _table(["Argument", "Meaning"], rows) if table is None else table
        yield doc.returns and f"Returns {escaped(doc.returns)}"
        yield _fenced("pycon", doc.example)

    def _note_returned(self, hint: Any) -> None:
        for argument in typing.get_args(hint):
            self._note_returned(argument)
        if inspect.isclass(hint) and _is_ours(hint) and hint.__name__ not in _OPAQUE:
            known = hint in self._exported or hint in self._returned
            self._returned += [] if known or hint.__name__.startswith("_") else [hint]

    def _function(self, name: str, function: Any) -> Iterator[str]:
        self._note_returned(inspect.signature(function).return_annotation)
        yield signature(name, function)
        yield from self._described(name, function)

    def _module(self, module: types.ModuleType) -> Iterator[str]:
        exports = _exports(module)
        yield f"# `{module.__name__}`"
        yield from self._described(module.__name__, module)
        yield " · ".join(map(_link, exports))
        for name, thing in exports.items():
            yield f"## `{name}`"
            if inspect.ismodule(thing):
                yield f"See [`{thing.__name__}`]({name}.md)."
            elif inspect.isclass(thing):
                yield from self._class(thing, constructed=True)
            elif callable(thing):
                yield from self._function(name, thing)
            else:
                yield f"A `{type(thing).__name__}`."

    def _class(self, cls: type, *, constructed: bool) -> Iterator[str]:
        name, table = cls.__name__, None
        if issubclass(cls, enum.Enum):
            rows = [[f"`{each.name}`", str(each.value)] for each in cls]
            table = _table(["Member", "Value"], rows)
        elif issubclass(cls, Exception):
            yield f"A subclass of `{cls.__bases__[0].__name__}`."
        elif constructed and not inspect.isabstract(cls):
            yield signature(name, cls)
        if fields := _fields(cls):
            table = self._field_table(fields, _inherited_meanings(cls))
        elif issubclass(cls, Component) and not inspect.isabstract(cls):
            table = _options(cls(), _inherited_meanings(cls))
        yield from self._described(name, cls, table)
        yield from self._members(cls)

    def _field_table(self, fields: Mapping[str, Any], meanings: Mapping[str, str]) -> str:
        rows: list[list[str]] = []
        for name, hint in fields.items():
            self._note_returned(hint)
            about = ["" if hint is Any else f"`{type_text(hint)}`", escaped(meanings.get(name, ""))]
            if rows and rows[-1][1:] == about:
                rows[-1][0] += f", `{name}`"
            else:
                rows.append([f"`{name}`", *about])
        return _table(["Field", "Type", "Holds"], rows)

    def _members(self, cls: type) -> Iterator[str]:
        """Methods and properties, less those of a base class that has its own entry."""
        shown = next((base for base in cls.__mro__[1:] if base in self._exported), None)
        if shown is not None:
            yield f"It also has the methods of {_link(shown.__name__)}."
        # What a ready-made algorithm mixes in is its machinery, and is not for callers.
        ready_made = _is_component(cls) and not inspect.isabstract(cls)
        members = {
            name: member
            for base in ([cls] if ready_made else filter(_is_ours, reversed(cls.__mro__)))
            for name, member in vars(base).items()
            if (name == "__call__" or not name.startswith("_")) and name not in dir(shown)
        }
        rows = []
        for name, member in members.items():
            if isinstance(member, property) and member.fget is not None:
                hint = inspect.signature(member.fget).return_annotation
                self._note_returned(hint)
                about = escaped(self._docstring(f"{cls.__name__}.{name}", member).prose)
                rows.append([f"`{name}`", "" if hint is Any else f"`{type_text(hint)}`", about])
        yield _table(["Property", "Type", "Holds"], rows)
        for name, member in members.items():
            if inspect.isfunction(function := getattr(member, "__func__", member)):
                yield f"### `{cls.__name__}.{name}`"
                yield from self._function(f"{cls.__name__}.{name}", function)
                if name in getattr(cls, "__abstractmethods__", ()):
                    yield "A subclass must define it."

    def _returned_classes(self) -> Iterator[str]:
        # The list grows on the way, as each class names others.
        entries = {
            cls.__name__: list(self._class(cls, constructed=False)) for cls in self._returned
        }
        yield "# Returned objects"
        yield "Public functions and methods return these. You need not import or make them."
        yield " · ".join(map(_link, sorted(entries)))
        for name in sorted(entries):
            yield f"## `{name}`"
            yield from entries[name]

    def _operators(self) -> Iterator[str]:
        package = evojax_opt.operators
        yield f"# `{package.__name__}`"
        yield from self._described(package.__name__, package)
        yield " · ".join(map(_link, _exports(package)))
        for short, module in _exports(package).items():
            yield f"## `{short}`"
            yield from self._described(module.__name__, module)
            for name, function in _exports(module).items():
                yield f"### `{short}.{name}`"
                yield from self._function(f"{short}.{name}", function)
                if ":" not in (listed := name_of(operator := Operator(function))):
                    yield f"As a part, its name is `{listed}`."
                    yield _options(operator, {})

    def _catalog(self, catalog: Catalog) -> Iterator[str]:
        entries = dict(sorted(catalog.entries.items()))
        yield f"# {catalog.kind.capitalize()}s"
        yield "Each is given by its name. See [how to read the options](README.md#options)."
        yield " · ".join(map(_link, entries))
        for name, cls in entries.items():
            yield f"## `{name}`"
            table = _options(catalog.build(name), _inherited_meanings(cls))
            yield from self._described(f"{catalog.kind} {name}", cls, table)

    def _command_line(self) -> Iterator[str]:
        yield "# Command line"
        yield (
            "`evojax-opt --version` prints the version, and each command takes `--help`. "
            "The [guide](../guide.md#the-command-line) has the exit statuses."
        )
        yield " · ".join(map(_link, _COMMANDS))
        for name, module in _COMMANDS.items():
            parser = argparse.ArgumentParser(add_help=False)
            module.add_arguments(parser)
            # Not `format_help`, which follows the terminal's width and Python's version.
            actions = parser._actions
            usage = [
                _usage(action) if action.required else f"[{_usage(action)}]"
                for action in actions
                if action.required or not action.option_strings
            ]
            usage += ["[FLAGS]"] * any(action.option_strings for action in actions)
            yield f"## `{name}`"
            yield _fenced("text", " ".join(["evojax-opt", name, *usage]))
            rows = [[f"`{_usage(action)}`", _help(action)] for action in actions]
            yield from self._described(name, module, _table(["Argument", "Meaning"], rows))


def _usage(action: argparse.Action) -> str:
    value = [] if action.nargs == 0 else [str(action.metavar or action.dest.upper())]
    return " ".join([*action.option_strings[-1:], *value])


def _help(action: argparse.Action) -> str:
    notes = [escaped((action.help or "").replace("%%", "%"))]
    if action.choices:
        notes.append(f"one of {_code(', '.join(map(str, action.choices)))}")
    if action.default and "default" not in notes[0]:
        notes.append(f"default: {action.default}")
    if isinstance(action, argparse._AppendAction) and "repeat" not in notes[0]:
        notes.append("may be repeated")
    return "; ".join(filter(None, notes))


def main() -> None:
    reference = Reference()
    FOLDER.mkdir(exist_ok=True)
    for stale in FOLDER.glob("*.md"):
        stale.unlink()
    for name, text in reference.pages.items():
        (FOLDER / name).write_text(text, "utf-8", newline="\n")
    for name in sorted(reference.undocumented):
        print(f"no docstring: {name}")


if __name__ == "__main__":
    main()
