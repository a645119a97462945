"""Noticing that JAX refused to give a tracer's value, even if the error was then caught."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import jax

_watching = threading.local()


@functools.cache
def _count_from_now_on() -> None:
    """JAX has no hook for its errors, so their common base class gets one."""
    base = jax.errors.JAXTypeError
    original = base.__init__

    def counted(self: Any, *arguments: Any) -> None:
        getattr(_watching, "names", []).append(type(self).__name__)
        original(self, *arguments)

    base.__init__ = counted  # type: ignore[method-assign, assignment]


@contextlib.contextmanager
def noting_tracer_errors() -> Iterator[list[str]]:
    """Yields a list that gains the name of each such error on this thread."""
    _count_from_now_on()
    outer, names = getattr(_watching, "names", None), list[str]()
    _watching.names = names
    try:
        yield names
    finally:
        del _watching.names
        if outer is not None:
            _watching.names = outer
