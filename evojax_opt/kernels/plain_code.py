"""Rewrites that give plain JAX what our own algorithms get by hand.

XLA takes a member's draws for cheap, and repeats them for each of its variables, in a loop that
then no longer vectorises. So draws are stored, and so is an array whose elements are each read
many times.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.kernels.arrays import high_product
from evojax_opt.kernels.barriers import materialised
from evojax_opt.xla.primitives import random_bits_p
from evojax_opt.xla.rewriting import Replacement

_FEWEST_READS = 4
_MAY_REREAD = (
    *(lax.gather_p, lax.broadcast_in_dim_p),
    *(lax.add_p, lax.sub_p, lax.mul_p, lax.div_p, lax.max_p, lax.min_p, lax.and_p, lax.or_p),
    *(lax.eq_p, lax.ne_p, lax.lt_p, lax.le_p, lax.gt_p, lax.ge_p),
)
_DEAR = random_bits_p, lax.erf_inv_p, lax.tan_p


def _is_reread(operand: Any, result: Any) -> bool:
    is_number = isinstance(operand.dtype, np.dtype)
    return is_number and 1 < operand.size <= result.size // _FEWEST_READS


def _rereads(equation: Any) -> bool:
    return any(_is_reread(each.aval, equation.outvars[0].aval) for each in equation.invars)


def _on_stored(primitive: Any, *operands: Array, **params: Any) -> list[Array]:
    result, _ = primitive.abstract_eval(*map(jax.typeof, operands), **params)
    stored = [materialised(each) if _is_reread(each, result) else each for each in operands]
    return [primitive.bind(*stored, **params)]


def _gives_many(equation: Any) -> bool:
    return bool(equation.outvars[0].aval.size > _FEWEST_READS)


def _then_stored(primitive: Any, *operands: Array, **params: Any) -> list[Array]:
    return [materialised(primitive.bind(*operands, **params))]


def _has_one_long_divisor(equation: Any) -> bool:
    divisor = equation.invars[1].aval
    return _gives_many(equation) and divisor.dtype == np.uint64 and divisor.size == 1


def _remainder(words: Array, divisor: Array) -> list[Array]:
    """By Barrett's reduction, which vectorises. `jax.random.randint` takes three for each draw."""
    inverse = materialised(lax.div(~jnp.zeros_like(divisor), divisor))
    # The quotient is at most one too small.
    rest = words - high_product(words, inverse) * divisor
    return [materialised(jnp.where(rest >= divisor, rest - divisor, rest))]


RULES = (
    *(Replacement(each, _rereads, functools.partial(_on_stored, each)) for each in _MAY_REREAD),
    *(Replacement(each, _gives_many, functools.partial(_then_stored, each)) for each in _DEAR),
    Replacement(lax.rem_p, _has_one_long_divisor, _remainder),
)
