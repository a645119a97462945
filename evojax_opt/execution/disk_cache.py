"""Compiled programs on disk, from which a later process starts without tracing or compiling.

Nothing that goes wrong here is an error: the program is then compiled as usual.
"""

import contextlib
import hashlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs

from evojax_opt.core import host
from evojax_opt.execution import fingerprints
from evojax_opt.files.cache_folder import CacheFolder, make_private
from evojax_opt.xla import executables
from evojax_opt.xla.options import Options, compile_with

CACHE_VARIABLE = "EVOJAX_OPT_CACHE"
_MOST_BYTES = 2**29
_LOG = logging.getLogger(__name__)


def _folder() -> CacheFolder | None:
    """In the folder that `EVOJAX_OPT_CACHE` names, or else in the user's cache folder."""
    chosen = os.environ.get(CACHE_VARIABLE, "").strip()
    if chosen.lower() == "off":
        return None
    parent = Path(chosen or platformdirs.user_cache_dir("evojax-opt")).expanduser()
    if not chosen and parent.is_dir():
        parent.chmod(0o700)
    # Loading an entry runs code, so no one else may be able to put one there.
    make_private(parent)
    make_private(parent / "programs")
    return CacheFolder(parent / "programs", _MOST_BYTES)


@contextlib.contextmanager
def _at_best(task: str) -> Iterator[None]:
    try:
        yield
    # This rests on parts of JAX that may change, and on files that anything may have touched.
    except Exception as error:
        _LOG.info("could not %s a compiled program: %r", task, error)


def name_for(device: jax.Device, *parts: object) -> str | None:
    """None for a program that cannot be kept."""
    with _at_best("name"), contextlib.suppress(fingerprints.NamelessError):
        if device.platform == "cpu" and _folder() is not None:
            return f"program-{fingerprints.fingerprint(device.id, *parts)}"
    return None


def load(name: str | None, device: jax.Device) -> tuple[jax.stages.Compiled, Any] | None:
    """The program and its notes, if they are there and whole."""
    with _at_best("load"):
        if name and (folder := _folder()) and (entry := folder.get(name)):
            return executables.unpack(entry, device, host.serve)
    return None


def compiled_once(
    lowered: jax.stages.Lowered, options: Options, device: jax.Device, *, calls_host: bool
) -> jax.stages.Compiled:
    """For code that has no name. Its text is the name, so it is traced in every process."""
    name = name_for(device, hashlib.sha256(lowered.as_text().encode()).hexdigest(), options)
    if (stored := load(name, device)) is not None:
        return stored[0]
    compiled = compile_with(lowered, options)
    store(name, compiled, None, calls_host=calls_host)
    return compiled


def store(name: str | None, compiled: jax.stages.Compiled, notes: Any, *, calls_host: bool) -> None:
    with _at_best("store"):
        if not (name and (folder := _folder())):
            return
        # JAX's own cache may have supplied any other program, which then cannot be written again.
        has_own_cache = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        if not calls_host and (executables.callbacks_of(compiled) or has_own_cache):
            return
        # After an upgrade under a running process, its code may be neither the old nor the new.
        if fingerprints.source_digest() == fingerprints.SOURCE_AT_IMPORT:
            folder.put(name, executables.pack(compiled, notes))
