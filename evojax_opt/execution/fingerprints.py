"""Names for compiled programs that mean the same in every process."""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.util
import itertools
import os
import platform
import sys
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from evojax_opt.core.component import is_defined_in
from evojax_opt.objective.tracing.code import Code

_KNOWN_PACKAGES = ("evojax_opt", "builtins", "jax")
# Settings of JAX that change nothing in a program.
_IDLE_SETTINGS = ("cache", "log", "traceback", "default_device")


class NamelessError(Exception):
    """The thing is known only by its place in memory, or it is a user's code."""


def source_digest() -> str:
    """Of the library's own code. A version number would miss an install from a repository."""
    total = hashlib.sha256()
    # The suites define primitives, of which a trace shows only the names.
    for package in filter(None, map(importlib.util.find_spec, ["evojax_opt", "evojax_suites"])):
        for path in sorted(Path(package.origin or "").parent.rglob("*.py")):
            with contextlib.suppress(OSError):
                total.update(path.read_bytes())
    return total.hexdigest()


SOURCE_AT_IMPORT = source_digest()


def _processor() -> Any:
    lines: list[str] = []
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        lines = list(itertools.takewhile(str.strip, file))
    described = [line for line in lines if line.startswith(("model", "flags", "Features", "CPU "))]
    module = sys.modules.get("numpy._core._multiarray_umath")
    return platform.machine(), described, getattr(module, "__cpu_features__", None)


@functools.cache
def _installation() -> str:
    versions = [sys.version, jax.__version__, jaxlib.__version__, np.__version__]
    # Importing optax takes long, and its version is in this file.
    if (optax := importlib.util.find_spec("optax")) and optax.origin:
        versions.append(hashlib.sha256(Path(optax.origin).read_bytes()).hexdigest())
    return repr((SOURCE_AT_IMPORT, versions, sys.platform, _processor()))


def fingerprint(*parts: Any) -> str:
    """Of these things, the library, its dependencies, the processor and JAX's settings."""
    settings = {
        name: str(value)
        for name, value in jax.config.values.items()
        if not any(word in name for word in _IDLE_SETTINGS)
    }
    whole = _installation(), os.environ.get("XLA_FLAGS"), sorted(settings.items()), _named(parts)
    return hashlib.sha256(repr(whole).encode()).hexdigest()


def _named(thing: Any) -> Any:
    if (
        thing is None
        or thing is type(None)
        or isinstance(thing, bool | int | float | str | np.dtype)
    ):
        return repr(thing)
    if isinstance(thing, tuple | list):
        return [_named(item) for item in thing]
    if isinstance(thing, dict):
        return _named(list(thing.items()))
    if isinstance(thing, jax.ShapeDtypeStruct):
        return thing.shape, str(thing.dtype), thing.weak_type
    if isinstance(thing, jax.tree_util.PyTreeDef):
        return _named([thing.node_data(), thing.children()])
    if isinstance(thing, Code):
        if thing.identity is not None:
            raise NamelessError
        return thing.digest
    if is_defined_in(thing, *_KNOWN_PACKAGES):
        return f"{thing.__module__}.{thing.__qualname__}"
    if dataclasses.is_dataclass(thing) and not isinstance(thing, type):
        return _named([type(thing), [getattr(thing, f.name) for f in dataclasses.fields(thing)]])
    raise NamelessError
