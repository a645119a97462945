"""Where runs go: which device, how many threads, and how many runs to a call."""

import os
from typing import Any

import jax
import numpy as np
import psutil

from evojax_opt.core.errors import InputError

# A generation holds several arrays of the population's size at once.
_WORKING_COPIES = 8
_WIDEST_TILE = 512
# Wider tiles than fill this gain nothing on an accelerator, and padding them would cost.
_TILE_BYTES = 2**28


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def on_device(leaf: Any, device: Any) -> jax.Array:
    placed: jax.Array = jax.device_put(np.asarray(leaf, jax.numpy.result_type(leaf)), device)
    return placed


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def worker_count(device: Any) -> int:
    """Threads that call programs at once: one a core on a CPU."""
    return usable_cores() if device.platform == "cpu" else 1


def memory_bytes(device: Any) -> int:
    stats = device.memory_stats() or {}
    return int(stats.get("bytes_limit", psutil.virtual_memory().total))


def tile_width(state_bytes: int, device: Any) -> int:
    """Runs in one call. It never depends on how many are wanted, or their last bits would.

    On a CPU a single run stays in cache and needs no masking. An accelerator maps over many.
    """
    needed, available = state_bytes * _WORKING_COPIES, memory_bytes(device)
    if needed > available:
        raise InputError(
            f"one run needs about {needed / 2**30:,.1f} GiB, but the device has "
            f"{available / 2**30:,.1f} GiB; lower the population size or the dimension"
        )
    if device.platform == "cpu":
        return 1
    fits = min(_WIDEST_TILE, _TILE_BYTES // state_bytes, available // needed)
    return 1 << (max(fits, 1).bit_length() - 1)
