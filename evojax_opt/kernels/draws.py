"""Random draws from a counter hash, which vectorises and fuses where Threefry does not.

The hash is a JAX key implementation, so `jax.random` works on these keys too. Every function here
takes any JAX key. Changing anything in this file changes every seeded result.
"""

import contextlib
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from evojax_opt.kernels import angles
from evojax_opt.kernels.arrays import high_product
from evojax_opt.kernels.barriers import materialised
from evojax_opt.kernels.forms import LONE_RUN, is_native
from evojax_opt.kernels.precision import x64_enabled
from evojax_opt.kernels.ranking import ranks
from evojax_opt.xla.primitives import define_prng_impl

Shape = tuple[int, ...]

_U32 = np.uint32
# Keeps the keys made by `split` apart from those made by `fold_in`, and both from the draws.
_SPLIT_DOMAIN = np.array([[0x243F6A88, 0x85A308D3], [0x13198A2E, 0x03707344]], _U32)
_FOLD_DOMAIN = np.array([[0xA4093822, 0x299F31D0], [0x082EFA98, 0xEC4E6C89]], _U32)


def _hash(first: Array, second: Array, counter: Array) -> Array:
    """A bijection of the counter for each two-word key: four multiply-xorshift rounds."""
    x = (counter + first) * _U32(0x9E3779B1)
    x = (x ^ (x >> 16)) * _U32(0x21F0AAAD)
    x = (x ^ (x >> 15) ^ second) * _U32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * _U32(0xC2B2AE35)
    return x ^ (x >> 16)


def _counters(shape: Shape) -> Array:
    return lax.iota(_U32, math.prod(shape)).reshape(shape)


def _derive(words: Array, counter: Array, domain: np.ndarray) -> Array:
    derived = _hash(words ^ domain[0], words[::-1] ^ domain[1], counter[..., None])
    # Otherwise XLA repeats the whole chain of derivations inside every loop that draws.
    return lax.optimization_barrier(derived)


def _two_words(key: Array) -> Array:
    # This setting changes Threefry's bits, and so would change every run.
    with getattr(jax, "threefry_partitionable", contextlib.nullcontext)(True):
        return jax.random.bits(key, (2,), _U32)


def _seed(seed: Array) -> Array:
    return _two_words(jax.random.key(seed, impl="threefry2x32"))


def _split(words: Array, shape: Shape) -> Array:
    return _derive(words, _counters(shape), _SPLIT_DOMAIN)


def _fold_in(words: Array, data: Array) -> Array:
    return _derive(words, jnp.asarray(data, _U32), _FOLD_DOMAIN)


def _random_bits(words: Array, width: int, shape: Shape) -> Array:
    stride = 1 if width <= 32 else 2
    # Rows and columns are counted apart, or XLA would store a whole array of counters and load it.
    rows = _counters((*shape[:-1], 1)) * _U32(stride * shape[-1]) if len(shape) > 1 else _U32(0)
    first, counter = words[0] + rows, _counters(shape[-1:]) * _U32(stride)
    if width <= 32:
        return _hash(first, words[1], counter).astype(f"uint{width}")
    high, low = (_hash(first, words[1], counter + half) for half in (0, 1))
    return (high.astype(np.uint64) << 32) | low.astype(np.uint64)


_COUNTER_HASH: Any = define_prng_impl(
    key_shape=(2,),
    seed=_seed,
    split=_split,
    random_bits=_random_bits,  # type: ignore[arg-type]
    fold_in=_fold_in,  # type: ignore[arg-type]
    name="evojax_opt_counter_hash",
    tag="eoh",
)


def from_words(words: Array) -> Array:
    """The counter-hash key whose `jax.random.key_data` is `words`."""
    return jax.random.wrap_key_data(words, impl=_COUNTER_HASH)


def fast_key(key: Array) -> Array:
    """A counter-hash key drawn from any JAX key, or the key itself if it already is one."""
    if jax.random.key_impl(key) == _COUNTER_HASH:
        return key
    return from_words(_two_words(key))


def split(key: Array, count: int = 2) -> Array:
    return jax.random.split(fast_key(key), count)


def fold_in(key: Array, number: ArrayLike) -> Array:
    return jax.random.fold_in(fast_key(key), number)


def bits(key: Array, shape: Shape = ()) -> Array:
    """Uniform 32-bit words."""
    return jax.random.bits(fast_key(key), shape, _U32)


def bits_at(key: Array, places: Array) -> Array:
    """The words that `bits` has at these places, counted through its flattened shape."""
    first, second = jax.random.key_data(fast_key(key))
    return _hash(first, second, places.astype(_U32))


def uniform(key: Array, shape: Shape = ()) -> Array:
    """Uniform on [0, 1), to the full precision of the default float type."""
    return jax.random.uniform(fast_key(key), shape)


def uniform_between(key: Array, lower: ArrayLike, upper: ArrayLike, shape: Shape) -> Array:
    """Uniform in a box. Rounding never carries a value past `upper`."""
    return jnp.minimum(lower + uniform(key, shape) * jnp.subtract(upper, lower), upper)


def bernoulli(key: Array, probability: ArrayLike, shape: Shape = ()) -> Array:
    """True with the given probability, to a resolution of 2^-31. Exact at 0 and 1."""
    return as_bernoulli(bits(key, shape), probability)


def as_bernoulli(words: Array, probability: ArrayLike) -> Array:
    return (words >> 1) < (jnp.asarray(probability, float) * 2.0**31).astype(_U32)


def integers(key: Array, count: ArrayLike, shape: Shape = ()) -> Array:
    """Uniform on 0 .. count - 1, with a relative bias under count / 2^32."""
    return as_integers(bits(key, shape), count)


def as_integers(words: Array, count: ArrayLike) -> Array:
    count = jnp.broadcast_to(jnp.asarray(count, _U32), words.shape)
    if not (LONE_RUN.value and words.ndim and x64_enabled()):
        return lax.optimization_barrier(lax.rem(words, count).astype(np.int32))
    # The same remainder, exactly, by a division that vectorises.
    whole, divisor = words.astype(float), count.astype(float)
    return materialised((whole - divisor * jnp.floor((whole + 0.5) / divisor)).astype(np.int32))


def scaled(words: Array, count: ArrayLike) -> Array:
    """The same by the high half of a product, which vectorises where a remainder does not."""
    count = jnp.asarray(count, _U32)
    # Not `lax.mulhi`, which XLA cannot compile for several devices.
    if x64_enabled():
        return (words.astype(np.uint64) * count >> 32).astype(np.int32)
    return high_product(words, count).astype(np.int32)


def distinct(key: Array, size: ArrayLike, count: int, shape: Shape = ()) -> list[Array]:
    """`count` arrays of indices under `size` that differ from each other at every position."""
    drawn: list[Array] = []
    ascending: list[Array] = []
    remaining = jnp.asarray(size) - np.arange(count).reshape(count, *[1] * len(shape))
    for index in integers(key, remaining, (count, *shape)):
        for taken in ascending:
            index = index + (index >= taken)
        drawn.append(index)
        for place, taken in enumerate(ascending):
            ascending[place], index = jnp.minimum(taken, index), jnp.maximum(taken, index)
        ascending.append(index)
    return drawn


def others(key: Array, size: int, count: int, extra: Any = 0) -> list[Array]:
    """For each of `size` members, `count` distinct indices of the others and of `extra` more."""
    after, pool = lax.iota(np.int32, size) + 1, size + extra
    ahead = [after + offset for offset in distinct(key, pool - 1, count, (size,))]
    indices = [jnp.where(i >= pool, i - pool, i) for i in ahead]
    return materialised(indices) if is_native() else lax.optimization_barrier(indices)


def permutations(key: Array, size: int, shape: Shape = ()) -> Array:
    """Uniform orderings of 0 .. size - 1, along the last axis."""
    words = bits(key, (math.prod(shape), size))
    return jax.vmap(ranks)(words).reshape(*shape, size)


def coarse_uniform(key: Array, shape: Shape = ()) -> Array:
    """Uniform strictly inside (0, 1), in float32, whose `log` and `exp` vectorise."""
    return as_coarse_uniform(bits(key, shape))


def as_coarse_uniform(words: Array) -> Array:
    """It leaves the lowest nine bits of each word over."""
    return ((words >> 9).astype(np.int32).astype(np.float32) + 0.5) * 2.0**-23


def normal(key: Array, shape: Shape = ()) -> Array:
    """Standard normal, to float32's resolution."""
    return as_normal(bits(key, shape))


def many_normals(key: Array, shape: Shape) -> Array:
    """Other values than `normal` gives, in half the time for a large array (Box and Muller)."""
    size = math.prod(shape)
    radius, angle = (coarse_uniform(each, (-(-size // 2),)) for each in split(key))
    radius, angle = materialised((jnp.sqrt(-2 * jnp.log(radius)), math.pi * (angle - 0.5)))
    # Half the angle is within the reach of a short series.
    sine, cosine = materialised((angles.sine(angle), angles.sine(math.pi / 2 - jnp.abs(angle))))
    pairs = 2 * radius * sine * cosine, radius * (cosine - sine) * (cosine + sine)
    return materialised(jnp.concatenate(pairs).astype(float))[:size].reshape(shape)


def as_normal(words: Array) -> Array:
    return (math.sqrt(2) * lax.erf_inv(2 * as_coarse_uniform(words) - 1)).astype(float)
