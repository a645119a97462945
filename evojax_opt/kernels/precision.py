"""The JAX settings that the library's own code needs, whatever the user has chosen for theirs."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")

# The search broadcasts, mixes types and marks things with NaN on purpose.
_NEEDED = {
    "numpy_rank_promotion": "allow",
    "numpy_dtype_promotion": "standard",
    "debug_nans": False,
    "debug_infs": False,
    "debug_key_reuse": False,
    "disable_jit": False,
    "transfer_guard": "allow",
}
_CHANGING_RESULTS = (
    *("jax_disable_most_optimizations", "jax_optimization_level"),
    *("jax_exec_time_optimization_effort", "jax_memory_fitting_level"),
    *("jax_threefry_partitionable", "jax_random_seed_offset", "jax_default_prng_impl"),
)


def x64_enabled() -> bool:
    return bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]


@contextlib.contextmanager
def library_settings(x64: bool | None = None) -> Iterator[None]:
    """For this thread only. With no `x64`, the precision stays the caller's."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(jax.enable_x64(x64_enabled() if x64 is None else x64))
        for name, value in _NEEDED.items():
            if hasattr(jax, name):
                stack.enter_context(getattr(jax, name)(value))
        yield


def has_library_settings() -> bool:
    """Whether the user's settings are those of `library_settings` already, but for precision."""
    ways = ("host_to_device", "device_to_device", "device_to_host")
    guards = (getattr(jax.config, f"jax_transfer_guard_{way}") for way in ways)
    others = {name: value for name, value in _NEEDED.items() if name != "transfer_guard"}
    is_same = all(getattr(jax.config, f"jax_{name}") == value for name, value in others.items())
    return is_same and all(guard in (None, "allow") for guard in guards)


def result_settings() -> tuple[Any, ...]:
    """The values of the other settings that can change what a program computes."""
    return tuple(getattr(jax.config, name, None) for name in _CHANGING_RESULTS)


def with_full_products(function: Callable[P, T]) -> Callable[P, T]:
    """The function, with matrix products that an accelerator may not round to 10 bits or fewer."""

    @functools.wraps(function)
    def guarded(*args: P.args, **keywords: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **keywords)

    return guarded
