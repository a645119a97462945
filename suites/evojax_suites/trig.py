"""Sines and cosines that vectorise. XLA calls the C library for each float64 `sin` and `cos`."""

import math

import jax.numpy as jnp
from jax import Array

# Taylor's series of sin(pi r). The first term left out is under 2e-18 for |r| <= 1/2.
_SERIES = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def _sinpi_near_zero(r: Array) -> Array:
    square = r * r
    total = _SERIES[-1] * square + _SERIES[-2]
    for coefficient in _SERIES[-3::-1]:
        total = total * square + coefficient
    return r * total


def sinpi_squared(x: Array) -> Array:
    """sin(pi x)^2, which is (1 - cos(2 pi x)) / 2 without the cancellation."""
    return _sinpi_near_zero(x - jnp.round(x)) ** 2


def sinpi(x: Array) -> Array:
    """sin(pi x), within a few ulp. The range reduction is exact."""
    r = x - 2 * jnp.round(0.5 * x)
    return _sinpi_near_zero(jnp.where(r > 0.5, 1 - r, jnp.where(r < -0.5, -1 - r, r)))


def sin(x: Array) -> Array:
    """sin(x), with an absolute error of about one ulp of x."""
    return sinpi(x * (1 / math.pi))


def cospi(x: Array) -> Array:
    return sinpi(x + 0.5)


def cos(x: Array) -> Array:
    """cos(x), with an absolute error of about one ulp of |x| + pi / 2."""
    return cospi(x * (1 / math.pi))
