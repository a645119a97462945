"""A call whose `vmap` takes its cases one at a time on a CPU, and all at once elsewhere.

On a CPU, one run stays in cache, skips the branches that it does not take, and can loop over just
the rows that matter. Which device it is for is known only when the call is lowered.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from jax import Array, lax

from evojax_opt.kernels.arrays import shapes_of
from evojax_opt.kernels.chunks import CHUNK_BYTES
from evojax_opt.kernels.compiling import native_without_options
from evojax_opt.kernels.forms import IN_RUNTIME, LONE_RUN
from evojax_opt.kernels.precision import library_settings, x64_enabled
from evojax_opt.xla.primitives import Primitive, ShapedArray, ad, batching, mlir

Flat = Callable[..., list[Array]]
# What the objective's arrays may take in all the cases together.
_BYTES_FOR_CHUNKS = 2**32
_NO_MESH = jax.sharding.AbstractMesh((), ())


class _Level(NamedTuple):
    """One `vmap`: its size, and which arguments have it as their first axis."""

    size: int
    mapped: tuple[bool, ...]


@dataclasses.dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    structure: Any
    arguments: tuple[Any, ...]
    results: tuple[Any, ...]
    x64: bool

    def flat(self, *, lone: bool, in_runtime: bool = False) -> Flat:
        def called(*leaves: Array) -> list[Array]:
            with library_settings(self.x64), LONE_RUN(lone), IN_RUNTIME(in_runtime):
                return jax.tree.leaves(self.function(*jax.tree.unflatten(self.structure, leaves)))

        return called


def _all_at_once(*leaves: Array, call: _Call, levels: tuple[_Level, ...]) -> list[Array]:
    function = call.flat(lone=False)
    for size, mapped in levels:
        function = jax.vmap(function, [0 if each else None for each in mapped], axis_size=size)
    share = _BYTES_FOR_CHUNKS // max(math.prod(level.size for level in levels), 1)
    with CHUNK_BYTES(min(CHUNK_BYTES.value, share)):
        return function(*leaves)


def _one_at_a_time(*leaves: Array, function: Flat, levels: tuple[_Level, ...]) -> list[Array]:
    if not levels:
        return function(*leaves)
    size, mapped = levels[-1]

    def one(_: None, rows: Sequence[Array]) -> tuple[None, list[Array]]:
        own = iter(rows)
        given = [next(own) if each else leaf for leaf, each in zip(leaves, mapped, strict=True)]
        return None, _one_at_a_time(*given, function=function, levels=levels[:-1])

    stacked = [leaf for leaf, each in zip(leaves, mapped, strict=True) if each]
    return lax.scan(one, None, stacked, length=size)[1]


def _lowered(function: Flat, context: Any, operands: Any) -> Any:
    # Under `shard_map`, the marks of what varies between devices would upset every loop.
    plain = [ShapedArray(each.shape, each.dtype) for each in context.avals_in]
    outputs = [ShapedArray(each.shape, each.dtype) for each in context.avals_out]
    return mlir.lower_fun(function)(context.replace(avals_in=plain, avals_out=outputs), *operands)


def _lowered_at_once(context: Any, *operands: Any, **params: Any) -> Any:
    return _lowered(functools.partial(_all_at_once, **params), context, operands)


def _lowered_for_a_cpu(
    context: Any, *operands: Any, call: _Call, levels: tuple[_Level, ...]
) -> Any:
    module = context.module_context
    # Cases that `jit` shards over devices must stay an axis of the arrays.
    if levels and getattr(module.axis_context, "num_devices", 1) > 1:
        return _lowered_at_once(context, *operands, call=call, levels=levels)
    function = None
    # An export may be compiled by another version of XLA than the one that is tried here.
    if not module.lowering_parameters.for_export:
        with library_settings(call.x64), jax.sharding.use_abstract_mesh(_NO_MESH):
            function = native_without_options(call.flat(lone=True), *call.arguments)
    function = function or call.flat(lone=True, in_runtime=True)

    def cases(*leaves: Array) -> list[Array]:
        with library_settings(call.x64):
            return _one_at_a_time(*leaves, function=function, levels=levels)

    return _lowered(cases, context, operands)


_CASES = Primitive("evojax_opt_cases")
_CASES.multiple_results = True


@_CASES.def_abstract_eval
def _shapes(*leaves: Any, call: _Call, levels: tuple[_Level, ...]) -> list[Any]:
    sizes = tuple(level.size for level in reversed(levels))
    return [ShapedArray(sizes + each.shape, each.dtype) for each in call.results]


def _batched(leaves: Any, axes: Any, *, call: _Call, levels: tuple[_Level, ...]) -> Any:
    pairs = list(zip(leaves, axes, strict=True))
    size = next(leaf.shape[axis] for leaf, axis in pairs if axis is not None)
    moved = [leaf if axis is None else jax.numpy.moveaxis(leaf, axis, 0) for leaf, axis in pairs]
    level = _Level(size, tuple(axis is not None for axis in axes))
    return _CASES.bind(*moved, call=call, levels=(*levels, level)), [0] * len(call.results)


def _differentiated(primals: Any, tangents: Any, **params: Any) -> Any:
    tangents = [ad.instantiate_zeros(each) for each in tangents]
    return jax.jvp(functools.partial(_all_at_once, **params), list(primals), tangents)


@functools.lru_cache(maxsize=128)
def _jitted(call: _Call, levels: tuple[_Level, ...]) -> Flat:
    return jax.jit(functools.partial(_CASES.bind, call=call, levels=levels))


@_CASES.def_impl
def _eagerly(*leaves: Array, call: _Call, levels: tuple[_Level, ...]) -> list[Array]:
    with library_settings(call.x64):
        return _jitted(call, levels)(*leaves)


batching.primitive_batchers[_CASES] = _batched
ad.primitive_jvps[_CASES] = _differentiated
mlir.register_lowering(_CASES, _lowered_for_a_cpu, platform="cpu")
mlir.register_lowering(_CASES, _lowered_at_once)


def in_its_best_form(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, which must be jitted so that each form is traced only once."""
    leaves, structure = jax.tree.flatten(arguments)
    on_cpu = jax.default_backend() == "cpu"
    with LONE_RUN(on_cpu):
        jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*shapes_of(arguments))
        # A call that is lowered later can neither print nor hold a value of the caller's trace.
        is_tied = jaxpr.effects or any(isinstance(c, jax.core.Tracer) for c in jaxpr.consts)
    if is_tied:
        return function(*arguments)
    results, result_structure = jax.tree.flatten(shapes)
    call = _Call(function, structure, tuple(shapes_of(leaves)), tuple(results), x64_enabled())
    outputs = _CASES.bind(*leaves, call=call, levels=())
    if axes := tuple(varying_axes(leaves)):
        outputs = lax.pcast(outputs, axes, to="varying")
    return jax.tree.unflatten(result_structure, outputs)


def varying_axes(tree: Any) -> frozenset[Any]:
    """The axes of a caller's `shard_map` over which some array differs."""
    kinds = map(jax.typeof, jax.tree.leaves(tree))
    return frozenset().union(*(k.mat.varying if hasattr(k, "mat") else k.vma for k in kinds))
