"""Pieces of several formulas."""

import functools
import math
import operator
from collections.abc import Iterable

from jax import Array

from evojax_suites.trig import sinpi


def cospi(x: Array) -> Array:
    return sinpi(x + 0.5)


def cos(x: Array) -> Array:
    """cos(x), with an absolute error of about one ulp of |x| + pi / 2."""
    return cospi(x * (1 / math.pi))


def weighted_sum(weights: Iterable[float], values: Iterable[Array]) -> Array:
    """A dot product written out, so that it fuses with the rest of a formula."""
    terms = [weight * value for weight, value in zip(weights, values, strict=True) if weight]
    return functools.reduce(operator.add, terms)
