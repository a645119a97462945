"""Watching what a real call does with JAX, on this thread only."""

import contextlib
import gc
import weakref
from collections.abc import Iterator
from typing import Any

import jax
from jax._src.core import EvalTrace, eval_context
from jax.extend.core import Primitive, set_current_trace

from evojax_opt.xla import jaxprs


def evaluating() -> contextlib.AbstractContextManager[None]:
    """Operations run at once, even inside a caller's transformation."""
    return eval_context()


class Observer(EvalTrace):
    """Runs each operation as JAX would, and notes it."""

    def __init__(self, earlier: "Observer | None" = None) -> None:
        super().__init__()
        # The arrays that an earlier call has left, by their ids; and those that this one reads.
        kept = earlier._made.items() if earlier is not None and earlier.left_arrays() else ()
        self._inherited = {name: weakref.ref(array) for name, array in kept}
        self._read: set[int] = set()
        self._names: set[str] = set()
        # The traces that it ran, by their ids, and those of them that `jit` made.
        self._traces: dict[int, object] = {}
        self._jitted: set[int] = set()
        self._made: weakref.WeakValueDictionary[int, jax.Array] = weakref.WeakValueDictionary()
        self._returned: set[int] = set()

    @contextlib.contextmanager
    def observing(self) -> Iterator[None]:
        with set_current_trace(self):
            yield

    def process_primitive(self, primitive: Primitive, args: Any, params: Any, /) -> Any:
        self._names.add(primitive.name)
        # A key is a wrapper around an array.
        read, inherited = [*args, *(getattr(a, "_base_array", None) for a in args)], self._inherited
        self._read.update(id(a) for a in read if id(a) in inherited and inherited[id(a)]() is a)
        traces = {id(each): each for each in jaxprs.inside(list(params.values()))}
        self._traces.update(traces)
        self._jitted.update(traces if primitive.name in jaxprs.CALLS else ())
        outputs = super().process_primitive(primitive, args, params)
        arrays = (leaf for leaf in jax.tree.leaves(outputs) if isinstance(leaf, jax.Array))
        self._made.update((id(array), array) for array in arrays)
        return outputs

    def note_returned(self, answers: object) -> None:
        self._returned = set(map(id, jax.tree.leaves(answers)))

    @property
    def used_jax(self) -> bool:
        return bool(self._names)

    @property
    def drew(self) -> bool:
        """Whether the call drew from a JAX key."""
        inner = (each for trace in self._traces.values() for each in jaxprs.equations(trace))
        is_sampler = (jaxprs.comes_from(trace, "random") for trace in self._traces.values())
        return "random_bits" in self._names or any(is_sampler) or any(map(jaxprs.is_draw, inner))

    def left_arrays(self) -> bool:
        """Whether anything still holds an array that the call made."""
        if self._made:
            gc.collect()
        return bool(self._made)

    def compiled_more_than(self, earlier: "Observer") -> bool:
        """Whether it ran code that an earlier call did not, such as a loop over a new closure."""
        return not self._traces.keys() <= earlier._traces.keys()

    def keeps_more_than(self, earlier: "Observer") -> bool:
        """Whether the function itself holds an array that it made after an earlier call.

        If `jit` was given a new function, its cache holds whatever that closes over. Then the
        user's code is sure to hold only an array that the call returned, or that it updated.
        """
        left = set(self._made) - set(earlier._made) if self.left_arrays() else set()
        jitted_anew = not self._jitted <= earlier._jitted
        is_updated = self._replaced() & self._read
        return bool(is_updated or (left & self._returned if jitted_anew else left))

    def _replaced(self) -> set[int]:
        return {name for name, array in self._inherited.items() if array() is None}

    def only_overwrites(self) -> bool:
        """Whether each array that it keeps replaces an earlier one, which it never read."""
        return len(self._made) <= len(self._replaced()) and not self._replaced() & self._read
