"""Calling a user's functions in other processes."""

import contextlib
import functools
import io
import os
import pickle
import random
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker
from typing import Any

import numpy as np
import psutil

import evojax_opt.errors as errors
from evojax_opt.errors import InputError
from evojax_opt.execution.placement import usable_cores
from evojax_opt.objective.called import Map

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
# In a worker, the function that it was given, by the name of the call that gave it.
_held: dict[str, Callable[[Any], Any]] = {}


def checked(workers: Any) -> Any:
    """A function like `map`, or a number of processes."""
    return workers if callable(workers) else checked_count(workers)


def checked_count(workers: Any) -> int:
    count = errors.whole_number("workers", workers, -1, 4 * max(os.cpu_count() or 1, 256))
    if count == 0:
        raise InputError("workers must be -1 for all cores, a count, or a function like map; got 0")
    return count


def _start(name: str, packed: bytes, parent: int) -> None:
    # Ctrl-C reaches every process of a terminal, and the caller's is the one to act on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    _arrived(name, packed)
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()


def _end_with(parent: int) -> None:
    """A caller that is killed cannot stop its workers, which would wait for ever."""
    with contextlib.suppress(psutil.NoSuchProcess):
        caller = psutil.Process(parent)
        while caller.is_running() and caller.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)


@contextlib.contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A worker that starts meanwhile inherits this, so Ctrl-C cannot break into its imports."""
    with contextlib.ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            # Started later, with the first worker, it would lift the mask.
            resource_tracker.ensure_running()
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _call_held(name: str, point: Any) -> Any:
    return _held[name](point)


def _arrived(name: str, packed: bytes) -> Callable[[Any], Any]:
    if name not in _held:
        _held.clear()
        _held[name] = pickle.loads(packed)
    return _held[name]


class _Travelling:
    """For a pool that is not ours, which sends the function with every task.

    Each process unpacks it once and goes on with that copy, so that it keeps its state.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self._name = function, uuid.uuid4().hex

    def __call__(self, point: Any) -> Any:
        return self._function(point)

    @functools.cached_property
    def packed(self) -> bytes:
        return _packed(self._function)

    def __reduce__(self) -> Any:
        return _arrived, (self._name, self.packed)


def _packed(function: Callable[[Any], Any]) -> bytes:
    """The function as a worker gets it. This warns if a random generator is copied with it."""
    import cloudpickle

    class Watchful(cloudpickle.Pickler):
        def reducer_override(self, thing: object) -> Any:
            if isinstance(thing, _GENERATORS):
                warnings.warn(
                    "each worker has its own copy of the function's random generator, so the "
                    "workers repeat each other's draws; make the generator inside the function",
                    stacklevel=1,
                )
            return super().reducer_override(thing)

    file = io.BytesIO()
    Watchful(file).dump(function)
    return file.getvalue()


@contextlib.contextmanager
def mapping(function: Callable[[Any], Any], workers: Any) -> Iterator[Map]:
    """The function over points: here, through the user's `map`, or in a pool of processes."""
    if callable(workers):
        yield functools.partial(workers, _Travelling(function))
        return
    if workers == 1:
        yield functools.partial(map, function)
        return
    # It starts clean processes, since forking JAX's threads can hang, and it can send a lambda.
    from loky import ProcessPoolExecutor

    name, count = uuid.uuid4().hex, usable_cores() if workers == -1 else workers
    pool = ProcessPoolExecutor(
        count,
        initializer=_start,
        initargs=(name, _packed(function), os.getpid()),
        # It would replace a worker that has grown by 300 MB, and so lose the function's state.
        env={"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"},
    )

    def mapped(points: list[Any]) -> Iterator[Any]:
        # The pool's own `map` cancels its tasks on an error, and its shutdown then trips on them.
        with _ctrl_c_held_back():
            tasks = [pool.submit(_call_held, name, point) for point in points]
        return (task.result() for task in tasks)

    try:
        yield mapped
    finally:
        pool.shutdown(kill_workers=True)
