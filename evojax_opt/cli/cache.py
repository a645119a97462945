"""The command line keeps compiled programs on disk."""

import os
import warnings
from pathlib import Path

import jax
import platformdirs

CACHE_VARIABLE = "EVOJAX_OPT_CACHE"
_MOST_BYTES = 2**30


def enable_compilation_cache() -> None:
    """Use the folder in `EVOJAX_OPT_CACHE`, else JAX's own if set, else the user's cache folder."""
    chosen = os.environ.get(CACHE_VARIABLE)
    if chosen == "off":
        return
    if chosen or not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        folder = Path(chosen or platformdirs.user_cache_dir("evojax-opt"))
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            warnings.warn(f"running without a compilation cache: {error}", stacklevel=1)
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
