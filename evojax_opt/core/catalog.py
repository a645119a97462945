"""Names for algorithms and their parts, and the way between a name and the thing."""

import functools
import importlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from evojax_opt.core import schedules
from evojax_opt.core.component import Component, Operator, with_settings
from evojax_opt.core.options import PartSource
from evojax_opt.errors import InputError, brief, call_with_options, unknown

T = TypeVar("T")

_NAMES: dict[Any, str] = {function: name for name, function in schedules.NAMED.items()}


class Catalog(PartSource):
    """The known choices of one kind: subclasses of `base`, or plain functions if there is none.

    `package` registers the built-in choices, for a catalog that can be imported without it.
    """

    def __init__(
        self, kind: str, base: type[Component] | None = None, *, package: str | None = None
    ) -> None:
        self.kind = kind
        self.base = base
        self._package = package
        self._entries: dict[str, Any] = {}

    @property
    def entries(self) -> dict[str, Any]:
        if self._package is not None:
            importlib.import_module(self._package)
        return self._entries

    def register(self, name: str) -> Callable[[T], T]:
        def add(entry: T) -> T:
            self._entries[name] = entry
            _NAMES[entry] = name
            return entry

        return add

    def build(self, spec: Any) -> Any:
        """Build from a name, an import path, a mapping with `name`, or the thing itself."""
        if isinstance(spec, str):
            spec = {"name": spec}
        if not isinstance(spec, Mapping):
            return self._configure(spec, {})
        settings = dict(spec)
        name = settings.pop("name", None)
        if name is None:
            raise InputError(f"the {self.kind} needs a name, one of: {', '.join(self.entries)}")
        return self._configure(self._find(name) if isinstance(name, str) else name, settings)

    def _find(self, name: str) -> Any:
        if ":" in name:
            return import_object(name)
        entry = self.entries.get(standard_name(name))
        if entry is None:
            raise InputError(unknown(self.kind, name, self.entries))
        return entry

    def _configure(self, entry: Any, settings: dict[str, Any]) -> Any:
        if isinstance(entry, functools.partial) and not entry.args:
            entry, settings = entry.func, {**entry.keywords, **settings}
        if callable(entry) and not isinstance(entry, Component | Operator):
            direct = {path: value for path, value in settings.items() if "." not in path}
            settings = {path: value for path, value in settings.items() if "." in path}
            if self.base:
                entry = call_with_options(getattr(entry, "__name__", self.kind), entry, direct)
            else:
                entry = self._operator(entry, direct)
        if not isinstance(entry, self.base or Operator):
            example = next(iter(self.entries), "")
            raise InputError(f"{brief(entry)} is no {self.kind}; give one such as {example!r}")
        return with_settings(entry, settings) if settings else entry

    def _operator(self, function: Callable[..., Any], settings: dict[str, Any]) -> Operator:
        if function in _NAMES and function not in self.entries.values():
            raise InputError(unknown(self.kind, _NAMES[function], self.entries))
        return Operator(function, **settings)


def standard_name(name: str) -> str:
    """`Hooke_Jeeves` as `hooke-jeeves`."""
    return name.strip().lower().replace("_", "-")


def import_object(path: str) -> Any:
    """What `package.module:name` refers to."""
    module_name, _, attribute = path.partition(":")
    try:
        found = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(f"cannot import {path!r}: {type(error).__name__}: {error}") from error
    for name in attribute.split("."):
        if not hasattr(found, name):
            public = [known for known in dir(found) if not known.startswith("_")]
            raise InputError(unknown(f"name in {module_name}", name, public))
        found = getattr(found, name)
    return found


def name_of(configured: Component | Operator) -> str:
    """The catalog name, or else the import path."""
    entry: Any = configured.function if isinstance(configured, Operator) else type(configured)
    named = entry if hasattr(entry, "__qualname__") else type(entry)
    return _NAMES.get(entry) or f"{named.__module__}:{named.__qualname__}"


def to_spec(value: Any) -> Any:
    """Plain data, fit for JSON, from which `Catalog.build` makes an equal thing."""
    if not isinstance(value, Component | Operator):
        return value
    return {"name": name_of(value), **{key: to_spec(v) for key, v in value.settings.items()}}
