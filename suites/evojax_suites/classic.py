"""The 15 functions of Fuertes and Tigreros (2015), at any dimension, with their true optima."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from evojax_opt import Problem, Suite
from evojax_opt.core.box import MAX_DIM
from evojax_opt.core.problem import Benchmark
from evojax_opt.errors import whole_number
from evojax_suites import functions
from evojax_suites.shifts import shifted_location

Optimum = Callable[[int], tuple[np.ndarray, float]]


def _at(coordinate: float, value: float = 0.0, *, per_variable: float = 0.0) -> Optimum:
    return lambda dim: (np.full(dim, coordinate), value + per_variable * dim)


@functools.lru_cache(maxsize=16)
def _michalewicz_optimum(dim: int) -> tuple[np.ndarray, float]:
    """Each term peaks once between zeros of its fast sine; the best peak is next to pi / 2."""
    i = np.arange(1.0, dim + 1)
    lobes = np.clip(np.floor(i / 4) + np.array([[-1], [0], [1]]), 0, i - 1)
    low, high = math.pi * np.sqrt(lobes / i), math.pi * np.sqrt((lobes + 1) / i)
    for _ in range(52):
        x = (low + high) / 2
        rising = 1 / np.tan(x) + 40 * i * x / math.pi / np.tan(i * x * x / math.pi) > 0
        low, high = np.where(rising, x, low), np.where(rising, high, x)
    heights = np.sin(x) * np.sin(i * x * x / math.pi) ** 20
    return x[heights.argmax(axis=0), np.arange(dim)], -math.fsum(heights.max(axis=0))


@dataclasses.dataclass(frozen=True)
class _Function:
    name: str
    formula: Callable[..., Array]
    lower: float
    upper: float
    optimum: Optimum = dataclasses.field(default=_at(0.0))
    min_dim: int = 1
    # Lower values lie outside the box, so a shift must wrap around and not uncover them.
    wraps: bool = False
    noisy: bool = False

    def objective(self, offset: Array, x: Array, *key: Array) -> Array:
        z = x - offset
        if self.wraps:
            width = self.upper - self.lower
            z = jnp.where(z < self.lower, z + width, jnp.where(z > self.upper, z - width, z))
        return self.formula(z, *key)

    def solution(self, dim: int, shift: int | None) -> np.ndarray:
        if shift is None:
            return self.optimum(dim)[0]
        return shifted_location(shift, self.lower, self.upper, dim)

    def __call__(self, *, dim: int = 30, shift: int | None = None) -> Problem:
        dim = whole_number(f"dim of classic/{self.name}", dim, self.min_dim, MAX_DIM)
        location, value = self.optimum(dim)
        return Benchmark(
            Partial(self.objective, self.solution(dim, shift) - location),
            np.full(dim, self.lower),
            np.full(dim, self.upper),
            optimum=value,
            noisy=self.noisy,
            name=f"classic/{self.name}",
        )


# 418.9829 in the formula rounds the peak 418.982887272433..., so its minimum is just above 0.
_SCHWEFEL_OPTIMUM = _at(420.96874635998205, per_variable=1.2727566293725214e-05)
_STYBLINSKI_TANG_OPTIMUM = _at(-2.903534027771177, -78.33233140754283)

FUNCTIONS = (
    _Function("schwefel-2.26", functions.schwefel_2_26, -500, 500, _SCHWEFEL_OPTIMUM, wraps=True),
    _Function("rastrigin", functions.rastrigin, -5.12, 5.12),
    _Function("ackley", functions.ackley, -32, 32),
    _Function("griewank", functions.griewank, -600, 600),
    _Function("penalised-1", functions.penalised_1, -50, 50, _at(-1.0)),
    _Function("penalised-2", functions.penalised_2, -50, 50, _at(1.0)),
    _Function("michalewicz", functions.michalewicz, 0, math.pi, _michalewicz_optimum, wraps=True),
    _Function("brown", functions.brown, -1, 4, min_dim=2),
    _Function("styblinski-tang", functions.styblinski_tang, -5, 5, _STYBLINSKI_TANG_OPTIMUM),
    _Function("rosenbrock", functions.rosenbrock, -5, 10, _at(1.0), min_dim=2),
    _Function("sphere", functions.sphere, -100, 100),
    _Function("noisy-quartic", functions.noisy_quartic, -1.28, 1.28, noisy=True),
    _Function("schwefel-2.22", functions.schwefel_2_22, -10, 10),
    _Function("schwefel-1.2", functions.schwefel_1_2, -100, 100),
    _Function("schwefel-2.21", functions.schwefel_2_21, -100, 100),
)

SUITE = Suite(
    "The 15 functions of Fuertes and Tigreros (2015). Options: dim, shift.",
    {function.name: function for function in FUNCTIONS},
    {f"f{number}": function.name for number, function in enumerate(FUNCTIONS, 1)},
)
