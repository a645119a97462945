"""The command line also has JAX keep on disk the programs that the library cannot name."""

import contextlib
import importlib
import inspect
import os
import warnings
from pathlib import Path
from typing import Any

import jax

from evojax_opt.execution.disk_cache import CACHE_VARIABLE, chosen_folder
from evojax_opt.files.cache_folder import CacheFolder

_MOST_BYTES = 2**30
_NO_LIMIT = -1


def enable_compilation_cache() -> None:
    """Use the folder in `EVOJAX_OPT_CACHE`, else JAX's own if set, else the user's cache folder."""
    chosen, of_jax = os.environ.get(CACHE_VARIABLE), os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if (path := chosen_folder()) is None:
        return
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if chosen or not of_jax:
        folder = CacheFolder(path, _MOST_BYTES)
    elif "://" in of_jax:
        return
    else:
        limit = getattr(jax.config, "jax_compilation_cache_max_size", _NO_LIMIT)
        folder = CacheFolder(Path(of_jax), None if limit == _NO_LIMIT else limit)
    try:
        folder.path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        warnings.warn(f"running without a compilation cache: {error}", stacklevel=1)
        return
    folder.tidy()
    jax.config.update("jax_compilation_cache_dir", str(folder.path))
    # The folder keeps its own limit. With none, JAX needs no lock and no access times.
    jax.config.update("jax_compilation_cache_max_size", _NO_LIMIT)
    with contextlib.suppress(ImportError, AttributeError, TypeError, ValueError):
        _read_and_write_through(folder)


def _read_and_write_through(folder: CacheFolder) -> None:
    """JAX has no public way to do this.

    If its private one changes, JAX reads and writes the files itself. `tidy` then removes a
    half-written entry, and keeps the limit, when the next command starts.
    """
    module: Any = importlib.import_module("jax._src.compilation_cache")
    usual = module.LRUCache
    for method, parameters in ((usual.get, ["key"]), (usual.put, ["key", "value"])):
        if list(inspect.signature(method).parameters)[1:] != parameters:
            return

    def opened(*arguments: Any, **settings: Any) -> Any:
        cache = usual(*arguments, **settings)
        with contextlib.suppress(AttributeError):
            if str(cache.path) == str(folder.path):
                cache.get, cache.put = folder.get, folder.put
        return cache

    module.LRUCache = opened
