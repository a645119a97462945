"""A user's function as it is at one moment, ready for a search in either precision."""

import contextlib
import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import evojax_opt.errors as errors
from evojax_opt.errors import InputError
from evojax_opt.kernels import draws
from evojax_opt.kernels.precision import library_settings
from evojax_opt.objective.tracing.code import is_key
from evojax_opt.objective.tracing.function import TracedFunction, threefry_key
from evojax_opt.objective.tracing.reader import Reader, UnevenDrawsError, donors_for
from evojax_opt.xla import jaxprs
from evojax_opt.xla.conversions import arrays_copied
from evojax_opt.xla.settings import checking_static_indices
from evojax_opt.xla.tracer_errors import noting_tracer_errors

# A new value keeps JAX from reusing its older traces of the user's jitted functions and loops.
MOMENT = jax.make_user_context(default_value=0)
_moments = itertools.count(1)


def new_moment() -> int:
    return next(_moments)


class Signature(NamedTuple):
    """What a function is called with."""

    dim: int
    point_type: type = float
    takes_key: bool = False


@contextlib.contextmanager
def _tracing(x64: bool) -> Iterator[None]:
    """Warnings are left to the real calls, which give them in the user's own precision."""
    with (
        library_settings(x64),
        jax.default_matmul_precision("highest"),
        checking_static_indices(),
        MOMENT(new_moment()),
        arrays_copied(),
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
    ):
        yield


class Snapshot:
    """The traces of a function. Each precision is traced when it is first needed.

    Args:
        call: `call(functions, x, *key)` gives some arrays.
        functions: a pytree of `Partial` objects, whose leaves are read again at each use.
        is_benchmark: its single numbers never change, and it is continuous where it compares.
    """

    def __init__(
        self,
        call: Callable[..., Sequence[Array]],
        functions: object,
        signature: Signature,
        *,
        is_benchmark: bool = False,
    ) -> None:
        self._call, self._functions, self._signature = call, functions, signature
        self._is_benchmark = is_benchmark
        # Whether the function asked for a tracer's value, and went on after the error.
        self.has_caught_errors = False
        self._traces: dict[bool, jaxprs.Trace] = {}
        self._failures: dict[bool, Exception] = {}
        # By the precision of the arithmetic, and that of the draws.
        self._forms: dict[tuple[bool, bool], TracedFunction | None] = {}

    def function(
        self, functions: object, x64: bool, own: bool, widened: bool = True
    ) -> TracedFunction:
        """For a search in precision `x64`, computing what a call in precision `own` would.

        If not `widened`, all its arithmetic keeps the precision of that call.
        """
        form = self._form(x64, own) if widened else None
        # Float32 code runs in a float64 search, but not the other way about.
        form = form or self._form(x64 and own, x64 and own)
        if form is None:
            raise self._failures.get(own) or self._failures[x64]
        with jax.enable_x64(form.code.x64):
            bound = [_own_copy(leaf) for leaf in jax.tree.leaves(functions)]
        form = dataclasses.replace(form, bound=bound)
        if not (own and not x64 and self._draws(False) and _draws_64_bits(self._trace(True))):
            return form
        if self._signature.takes_key:
            return self.function(functions, False, False)
        return self._drawn_ahead(form)

    def _trace(self, x64: bool) -> jaxprs.Trace | None:
        if x64 not in self._traces and x64 not in self._failures:
            try:
                with _tracing(x64), noting_tracer_errors() as raised:
                    self._traces[x64] = _traced(self._call, self._functions, self._signature)
                self.has_caught_errors |= bool(raised)
            except Exception as error:
                self._failures[x64] = error
        return self._traces.get(x64)

    def _draws(self, x64: bool) -> bool:
        return any(map(jaxprs.is_draw, jaxprs.equations(self._traces[x64])))

    def _form(self, x64: bool, draws_x64: bool) -> TracedFunction | None:
        """The trace of one precision with the draws of another: they differ for the same key."""
        if (trace := self._trace(x64)) is None:
            return None
        other = self._trace(draws_x64) if x64 != draws_x64 and self._draws(x64) else None
        precisions = x64, x64 if other is None else draws_x64
        if precisions not in self._forms:
            self._forms[precisions] = None
            with _tracing(x64), contextlib.suppress(UnevenDrawsError):
                donors = None if other is None else donors_for(trace, other)
                reader = Reader(x64, donors, is_benchmark=self._is_benchmark)
                code = reader.code(trace, len(jax.tree.leaves(self._functions)))
                self._forms[precisions] = TracedFunction(code, reader.data, [])
        return self._forms[precisions]

    def _drawn_ahead(self, form: TracedFunction) -> TracedFunction:
        """A float32 program cannot draw in float64, so such draws must be made before it runs."""
        if form.code.is_mixed:
            with library_settings(True):
                form = jax.jit(TracedFunction.prepared)(form)
                point = jax.ShapeDtypeStruct((self._signature.dim,), form.code.input_types[0])
                rest = jax.make_jaxpr(form.code.stages[1])(
                    form.data, *(form.shared or []), *form.bound, point
                )
            if not any(map(jaxprs.is_draw, jaxprs.equations(rest))):
                return form
        raise InputError(
            "the function draws 64-bit random numbers, which a float32 search cannot repeat; "
            "use dtype='float64', or give the draws a 32-bit dtype"
        )


def _draws_64_bits(trace: jaxprs.Trace | None) -> bool:
    draws = filter(jaxprs.is_draw, () if trace is None else jaxprs.equations(trace))
    kinds = {str(each.aval.dtype) for equation in draws for each in equation.outvars}
    return any(kind.endswith("64") or kind == "bool" for kind in kinds)


def _own_copy(leaf: Any) -> Any:
    if errors.is_traced(leaf) or is_key(leaf):
        return leaf
    with np.errstate(over="ignore"):
        return np.array(leaf, _shape(leaf).dtype)


def _shape(leaf: Any) -> jax.ShapeDtypeStruct:
    if is_key(leaf):
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype)
    is_weak = type(leaf) in (int, float)
    return jax.ShapeDtypeStruct(np.shape(leaf), jnp.result_type(leaf), weak_type=is_weak)


def _traced(
    call: Callable[..., Sequence[Array]], functions: object, signature: Signature
) -> jaxprs.Trace:
    leaves, structure = jax.tree.flatten(functions)
    shapes = [*map(_shape, leaves)]
    shapes.append(jax.ShapeDtypeStruct((signature.dim,), jnp.result_type(signature.point_type)))

    def flat(*given: Array) -> Sequence[Array]:
        return call(jax.tree.unflatten(structure, given[: len(leaves)]), *given[len(leaves) :])

    if not signature.takes_key:
        return jax.make_jaxpr(flat)(*shapes)
    try:
        key = jax.eval_shape(draws.from_words, np.zeros(2, np.uint32))
        return jax.make_jaxpr(flat)(*shapes, key)
    # Some of JAX's distributions take only its own kind of key, which is slower.
    except NotImplementedError:
        return jax.make_jaxpr(flat)(*shapes, threefry_key())
