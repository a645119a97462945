"""Where runs go: which devices, how many threads, and how many runs to a call."""

import contextlib
import functools
import os
import re
from typing import Any

import jax
import loky

from evojax_opt.core.memory import memory_limit, size_in_words
from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.errors import InputError, brief
from evojax_opt.kernels.precision import library_settings

Devices = tuple[Any, ...]

MAP_VARIABLE = "EVOJAX_OPT_MAP_RUNS"
# A generation holds several arrays of the population's size at once.
_WORKING_COPIES = 8
# A tile is padded to its width, which holds the usual 30 runs.
_USUAL_WIDTH = 32

_CUDA = 'pip install "jax[cuda13]" (or "jax[cuda12]" for an older NVIDIA driver)'
_INSTALL = {
    "cpu": "JAX's CPU back end, by adding cpu to JAX_PLATFORMS",
    "gpu": f"JAX's GPU support: {_CUDA}",
    "cuda": f"JAX's CUDA support: {_CUDA}",
    "rocm": "AMD's ROCm plugin for JAX",
    "tpu": 'JAX\'s TPU support: pip install "jax[tpu]"',
}
_DEVICE_NAME = re.compile(rf"({'|'.join(_INSTALL)})(?::(\d{{1,6}}))?")


def devices(wanted: Any = None) -> Devices:
    """This machine's devices of a kind such as `gpu`, one such as `gpu:1`, or JAX devices.

    By default they follow `jax.default_device`, or else are all those of JAX's first back end.
    """
    if wanted is None:
        wanted = jax.config.jax_default_device  # type: ignore[attr-defined]
    if wanted is None:
        return _of_kind(None)
    if isinstance(wanted, str) and (name := _DEVICE_NAME.fullmatch(wanted.strip().lower())):
        found = _of_kind(name[1])
        if name[2] is None:
            return found
        if int(name[2]) >= len(found):
            raise InputError(
                f"there is no device {name[0]}; the last is {name[1]}:{len(found) - 1}"
            )
        return (found[int(name[2])],)
    given = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
    if not given or not all(isinstance(each, jax.Device) for each in given):
        raise InputError(
            f"device must be one of {', '.join(_INSTALL)}, perhaps numbered as in gpu:1, or JAX "
            f"devices; got {brief(wanted)}"
        )
    if not set(given) <= set(_of_kind(given[0].platform)):
        raise InputError(f"the devices must be of one kind and on this machine, got {brief(given)}")
    return tuple(dict.fromkeys(given))


def _of_kind(kind: str | None) -> Devices:
    try:
        return tuple(jax.local_devices(backend=kind))
    # JAX fails an assertion when it skips every back end that JAX_PLATFORMS names.
    except (RuntimeError, AssertionError) as error:
        named = str(jax.config.jax_platforms)  # type: ignore[attr-defined]
        kind = kind or named.partition(",")[0]
        cure = f"If the machine has one, install {_INSTALL.get(kind, 'its plugin for JAX')}"
        if kind not in named.split(",") and named != "None":
            cure += f". JAX_PLATFORMS now allows only {named}"
        raise InputError(f"JAX finds no {kind} device. {cure}") from error


def default_device() -> Any:
    return devices()[0]


def using(wanted: Any) -> contextlib.AbstractContextManager[object]:
    """Make the first of these devices JAX's default on this thread, if any is named."""
    return contextlib.nullcontext() if wanted is None else jax.default_device(devices(wanted)[0])


def for_a_lone_run(problem: SearchProblem) -> Devices:
    """Unless the user has chosen: a CPU, where a cheap function takes less than a GPU's launch."""
    usual = devices()
    is_chosen = jax.config.jax_default_device is not None  # type: ignore[attr-defined]
    if is_chosen or usual[0].platform == "cpu":
        return usual
    with library_settings(True):
        return usual if problem.is_dear else devices("cpu")


def has_helpers(device: Any) -> bool:
    """Whether other cores or devices could ever share a run with this one."""
    return device.platform == "cpu" or len(_of_kind(device.platform)) > 1


def groups(available: Devices, jobs: int) -> list[Devices]:
    """The devices in groups that each share one job's runs: a device a job, if there are enough."""
    count = max(1, min(jobs, len(available)))
    return [available[first::count] for first in range(count)]


def usable_cores() -> int:
    """The cores that this process may use, given its affinity and its container's quota."""
    return _count_cores(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None)


@functools.cache
def _count_cores(affinity_size: int | None) -> int:
    """loky reads files at each call, so it is asked again only when the affinity changes."""
    return int(loky.cpu_count())


def threads_per_device(available: Devices) -> int:
    """Threads that call programs at once: on a CPU, enough to fill the cores."""
    return -(-usable_cores() // len(available)) if available[0].platform == "cpu" else 1


def maps_runs(device: Any) -> bool:
    """Whether runs go in one `vmap`. On a CPU a single run stays in cache and needs no masking."""
    return device.platform != "cpu" or os.environ.get(MAP_VARIABLE, "0") not in ("", "0")


def memory_bytes(device: Any) -> int:
    stats = device.memory_stats() or {}
    return int(stats.get("bytes_limit") or memory_limit())


def widest_tile(device: Any, runs_at_once: int | None) -> int:
    """Runs a device in one call. Were it to depend on their number, so would their last bits."""
    return runs_at_once or (_USUAL_WIDTH if maps_runs(device) else 1)


def tile_width(state_bytes: int, device: Any, runs_at_once: int | None = None) -> int:
    """The same, narrowed until the states fit."""
    needed, available = state_bytes * _WORKING_COPIES, memory_bytes(device)
    if needed > available:
        raise InputError(
            f"one run needs about {size_in_words(needed)} of memory, but this process may use only "
            f"{size_in_words(available)}; lower the population size or the dimension"
        )
    return narrowed(widest_tile(device, runs_at_once), available // needed)


def narrowed(width: int, most: int) -> int:
    """Past `most`, a power of two, so that the memory of like devices seldom changes it."""
    return width if width <= most else 1 << (max(most, 1).bit_length() - 1)
