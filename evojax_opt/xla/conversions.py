"""Keeps JAX from reusing its earlier conversions of a user's NumPy arrays.

JAX remembers an array's conversion by the array's identity, for as long as any trace refers to
it. That copy outlives a change of the array or of the precision, in our traces and in the user's.
"""

import contextlib
import gc
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

# JAX has no public way to do this. These are the modules that name its converter.
_MODULES, _CONVERTER = ("jax._src.dtypes", "jax._src.api"), "canonicalize_value"
_lock, _thread = threading.Lock(), threading.local()
_open = 0


def _renewing(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def converted(value: Any) -> Any:
        renew = getattr(_thread, "renew", None)
        is_array = renew is not None and type(value) in (np.ndarray, np.memmap)
        return convert(renew(value) if renew and is_array else value)

    converted.original = convert  # type: ignore[attr-defined]
    return converted


def _holders() -> list[Any]:
    return [sys.modules[name] for name in _MODULES if hasattr(sys.modules.get(name), _CONVERTER)]


@contextlib.contextmanager
def _converting(renew: Callable[[np.ndarray], np.ndarray]) -> Iterator[None]:
    global _open
    with _lock:
        for module in [] if _open else _holders():
            setattr(module, _CONVERTER, _renewing(getattr(module, _CONVERTER)))
        _open += 1
    before, _thread.renew = getattr(_thread, "renew", None), renew
    try:
        yield
    finally:
        _thread.renew = before
        with _lock:
            _open -= 1
            for module in [] if _open else _holders():
                setattr(module, _CONVERTER, getattr(module, _CONVERTER).original)


def arrays_read_afresh() -> contextlib.AbstractContextManager[None]:
    """On this thread, JAX neither uses nor keeps a conversion of the arrays that it is given."""
    return _converting(np.ndarray.view)


@contextlib.contextmanager
def arrays_copied() -> Iterator[None]:
    """The same for a trace, which also gets its own copy of each array."""
    copies: dict[int, np.ndarray] = {}

    def copied(array: np.ndarray) -> np.ndarray:
        known = copies.get(id(array))
        # A function may refill one buffer between its uses.
        if known is None or not _same(known, array):
            known = copies[id(array)] = np.array(array)
        return known

    if not _holders():
        jax.clear_caches()
        gc.collect()
    with _converting(copied):
        yield


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    alike = (first.shape, first.dtype) == (second.shape, second.dtype)
    return alike and first.tobytes() == second.tobytes()
