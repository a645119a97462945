"""Copies of one call, on several cores or devices, that share out its evaluations.

Every lane runs the very program that a single one would, so their number cannot change a bit. XLA's
collectives would need a program that it compiles in another way.
"""

import contextlib
import itertools
import threading
import time
from collections.abc import Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.xla.primitives import Primitive, batching, mlir

T = TypeVar("T")

# A lane waits this many seconds for the others, and this multiple of its own work.
_PATIENCE, _PATIENCE_FOR_WORK = 10.0, 10
_meetings: dict[int, "Meeting"] = {}
_tickets = itertools.count()

# A lane is its number, the number of lanes, and the ticket of their meeting.
ALONE = np.array([0, 1, 0], np.int32)


class Meeting:
    """Where lanes exchange their values. If it `failed`, what they computed means nothing."""

    def __init__(self, count: int) -> None:
        self._ticket = next(_tickets) % 2**31
        self.lanes = [np.array([number, count, self._ticket], np.int32) for number in range(count)]
        self._brought: list[Any] = [None] * count
        self._merged = np.zeros(0, np.uint32)
        self._barrier = threading.Barrier(count, self._merge)
        self._last_met = time.monotonic()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        _meetings[self._ticket] = self
        try:
            yield
        finally:
            del _meetings[self._ticket]

    @property
    def failed(self) -> bool:
        return self._barrier.broken

    def give_up(self) -> None:
        self._barrier.abort()

    def exchange(self, number: int, words: np.ndarray, question: bytes) -> np.ndarray:
        if self._brought[number] is not None:
            self.give_up()
        self._brought[number] = words, question
        try:
            self._barrier.wait(_PATIENCE + _PATIENCE_FOR_WORK * (time.monotonic() - self._last_met))
        except threading.BrokenBarrierError:
            return words
        return self._merged

    def _merge(self) -> None:
        # Lanes could take two independent batches in different orders, or a GPU could round apart.
        if None in self._brought or len({question for _, question in self._brought}) > 1:
            raise threading.BrokenBarrierError
        self._merged = np.bitwise_or.reduce([words for words, _ in self._brought])
        self._brought, self._last_met = [None] * len(self._brought), time.monotonic()


def _serve(lane: np.ndarray, words: np.ndarray, *question: np.ndarray) -> tuple[np.ndarray]:
    if (meeting := _meetings.get(int(lane[2]))) is None:
        return (words,)
    asked = str(words.shape).encode() + b"".join(each.tobytes() for each in question)
    return (meeting.exchange(int(lane[0]), words, asked),)


def _lowered(context: Any, *operands: Any) -> Any:
    shapes = context.avals_in, context.avals_out
    return mlir.emit_python_callback(
        context, _serve, None, operands, *shapes, has_side_effect=True
    )[0]


_EXCHANGE = Primitive("evojax_opt_exchange")
_EXCHANGE.def_abstract_eval(lambda lane, words, *question: words)
batching.primitive_batchers[_EXCHANGE] = lambda arrays, axes: (_EXCHANGE.bind(*arrays), axes[1])
mlir.register_lowering(_EXCHANGE, _lowered)


def share_of(count: int, lane: Array) -> tuple[Array, Array]:
    """The first of `count` pieces of work that this lane does, and the end of its pieces."""
    return count * lane[0] // lane[1], count * (lane[0] + 1) // lane[1]


def merged(values: T, question: Any, lane: Array) -> T:
    """Rows of floats that each lane has filled its share of, and has left 0 elsewhere."""
    leaves, structure = jax.tree.flatten(values)
    table = jnp.concatenate([leaf.reshape(len(leaf), leaf[0].size) for leaf in leaves], axis=1)
    asked = [
        jax.random.key_data(each)
        if jax.dtypes.issubdtype(each.dtype, jax.dtypes.prng_key)
        else each
        for each in jax.tree.leaves(question)
    ]
    # As words, which the callback's thread cannot round to float32.
    own = lax.bitcast_convert_type(table, np.uint32)
    words = lax.cond(lane[1] > 1, lambda: _EXCHANGE.bind(lane, own, *asked), lambda: own)
    table = lax.bitcast_convert_type(words, table.dtype)
    parts = lax.split(table, [leaf[0].size for leaf in leaves], axis=1)
    shaped = [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=True)]
    return jax.tree.unflatten(structure, shaped)
