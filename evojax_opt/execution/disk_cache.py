"""Compiled programs on disk, from which a later process starts without tracing or compiling.

Nothing that goes wrong here is an error: the program is then compiled as usual.
"""

import contextlib
import functools
import logging
import os
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs

from evojax_opt.core import host
from evojax_opt.execution import fingerprints
from evojax_opt.files.cache_folder import CacheFolder
from evojax_opt.kernels import executables

CACHE_VARIABLE = "EVOJAX_OPT_CACHE"
_MOST_BYTES = 2**29
_LOG = logging.getLogger(__name__)


def chosen_folder() -> Path | None:
    """The folder in `EVOJAX_OPT_CACHE`, else the user's cache folder; None if that says off."""
    chosen = os.environ.get(CACHE_VARIABLE, "").strip()
    if chosen.lower() == "off":
        return None
    return Path(chosen or platformdirs.user_cache_dir("evojax-opt")).expanduser()


def _folder() -> CacheFolder | None:
    if (parent := chosen_folder()) is None:
        return None
    path = parent / "programs"
    path.mkdir(0o700, parents=True, exist_ok=True)
    # Loading an entry runs code, so no one else may be able to put one there.
    status = path.lstat()
    if hasattr(os, "getuid") and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        raise PermissionError(f"other users can write to {path}")
    return CacheFolder(path, _MOST_BYTES, warns=False)


@contextlib.contextmanager
def _at_best(task: str) -> Iterator[None]:
    try:
        yield
    # This rests on parts of JAX that may change, and on files that anything may have touched.
    except Exception as error:
        _LOG.info("could not %s a compiled program: %r", task, error)


def name_for(device: Any, *parts: Any) -> str | None:
    """None for a program that cannot be kept."""
    if device.platform == "cpu" and chosen_folder() is not None:
        with _at_best("name"), contextlib.suppress(fingerprints.NamelessError):
            return f"program-{fingerprints.fingerprint(device.id, *parts)}"
    return None


def load(name: str | None, device: Any) -> tuple[jax.stages.Compiled, Any] | None:
    """The program and its notes, if they are there and whole."""
    with _at_best("load"):
        if name and (folder := _folder()) and (entry := folder.get(name)):
            content = zlib.decompress(entry)
            if content.startswith(name.encode()):
                return executables.unpacked(content[len(name) :], device, host.serve)
    return None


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
            _tidy_once(folder.path)
            folder.put(name, zlib.compress(name.encode() + executables.packed(compiled, notes), 1))


@functools.cache
def _tidy_once(path: Path) -> None:
    CacheFolder(path, _MOST_BYTES).tidy()
