"""Calls that XLA leaves whole on a CPU, and what such a call may safely hold.

XLA's emitter of native functions aborts the process where its runtime would raise. So a function
is marked as native only if every operation and type in it is one that the emitter is known to take.
"""

import math
import re
from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

T = TypeVar("T")

_SAFE_OPERATIONS = frozenset(
    """
    abs add and atan2 cbrt ceil clamp compare convert cosine count_leading_zeros divide exponential
    exponential_minus_one floor is_finite log log_plus_one logistic maximum minimum multiply negate
    not or popcnt power remainder round_nearest_afz round_nearest_even rsqrt select shift_left
    shift_right_arithmetic shift_right_logical sign sine sqrt subtract tan tanh xor
    acos acosh asin asinh atan atanh cosh sinh erf erfc erf_inv lgamma digamma next_after square
    fma

    bitcast_convert broadcast_in_dim concatenate constant dynamic_slice dynamic_update_slice gather
    iota pad reshape reverse scatter slice transpose

    dot_general reduce reduce_window

    case composite if optimization_barrier return while
    """.split()  # noqa: SIM905
)
_SAFE_TYPES = re.compile(r"f32|f64|u?i(1|8|16|32|64)")
# A name after a hash sign or before an equals sign is an attribute.
_OPERATION = re.compile(r"(?<![#!\w])(?:stablehlo|chlo|mhlo)\.(\w+)\b(?! =)")
_ELEMENT_TYPE = re.compile(r"tensor<(?:\d+x)*(\w+)")
_PRODUCT = re.compile(r"stablehlo\.dot_general.*")
_TENSOR_SHAPE = re.compile(r"tensor<((?:\d+x)*)")
# Past this many multiplications, the runtime's matrix kernels beat an inline loop.
_LARGEST_INLINE_PRODUCT = 30_000
# But XLA emits a kernel in tiles for a result this narrow, if no axis is longer than this.
TILED_WIDTH, TILED_LENGTH = 32, 128


def fits_one_function(lowered: jax.stages.Lowered) -> bool:
    code = lowered.as_text()
    if not all(map(_is_quick_inline, _PRODUCT.findall(code))):
        return False
    has_safe_types = all(map(_SAFE_TYPES.fullmatch, set(_ELEMENT_TYPE.findall(code))))
    return has_safe_types and _SAFE_OPERATIONS.issuperset(_OPERATION.findall(code))


def _is_quick_inline(product: str) -> bool:
    shapes = [list(map(int, each.split("x")[:-1])) for each in _TENSOR_SHAPE.findall(product)]
    if math.prod(map(math.prod, shapes)) <= _LARGEST_INLINE_PRODUCT**2:
        return True
    if list(map(len, shapes)) != [2, 2, 2] or "contracting_dims = [1] x [0]" not in product:
        return False
    return min(shapes[2]) <= TILED_WIDTH and max(map(max, shapes)) <= TILED_LENGTH


@jax.jit
def _identity(arrays: list[Array]) -> list[Array]:
    return lax.optimization_barrier(arrays)


def through_a_call(*arrays: Array) -> list[Array]:
    """On a CPU, XLA drops a plain barrier before fusing, but it cannot fuse through a call."""
    called: list[Array] = set_xla_metadata(_identity(list(arrays)), inlineable="false")
    return called


def call_natively(function: Callable[[list[Array]], T], inputs: list[Array]) -> T:
    """`function(inputs)` as one native function. No input may be empty.

    XLA aborts on an input that the function never touches. So each one is handed back, and a
    barrier before the call keeps XLA from putting a constant in its place.
    """

    def call(inputs: list[Array]) -> tuple[T, list[Array]]:
        return function(inputs), lax.optimization_barrier(inputs)

    outputs = jax.jit(call)(lax.optimization_barrier(inputs))
    outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
    result: T = lax.optimization_barrier(outputs)[0]
    return result
