"""The 15 functions of the CEC2013 large-scale competition (Li et al., 2013)."""

import dataclasses
import functools
import operator
import os
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from evojax_opt import Problem, Suite
from evojax_opt.core.problem import Benchmark
from evojax_opt.files.text import as_path
from evojax_opt.kernels.arrays import take
from evojax_opt.kernels.barriers import materialised
from evojax_suites.functions import rosenbrock, sphere
from evojax_suites.large import cec2013_instances as instances
from evojax_suites.large.cec2013_bases import ackley, elliptic, rastrigin, schwefel
from evojax_suites.large.cec2013_instances import GROUP_SIZES, Instance, Layout

Base = Callable[[Array], Array]
Folder = str | os.PathLike[str] | None

_TWENTY_SIZES = (
    *(50, 50, 25, 25, 100, 100, 25, 25, 50, 25),
    *(100, 25, 100, 50, 25, 25, 25, 100, 50, 25),
)
_WHOLE = Layout()
_SEVEN = Layout((50, 25, 25, 100, 50, 25, 25))
_TWENTY = Layout(_TWENTY_SIZES)
_CONFORMING = Layout(_TWENTY_SIZES, overlap=5)
_CONFLICTING = Layout(_TWENTY_SIZES, overlap=5, conflicting=True)


class _Batch(NamedTuple):
    """The groups of one size, a row each. They share a rotation, and so one matrix product."""

    indices: np.ndarray
    shifts: np.ndarray
    weights: np.ndarray
    transposed_rotation: np.ndarray


class _Tail(NamedTuple):
    indices: np.ndarray
    shift: np.ndarray


def _batch(instance: Instance, size: int) -> _Batch:
    groups = [group for group in instance.groups if len(group.indices) == size]
    indices, shifts, weights = map(np.array, zip(*groups, strict=True))
    return _Batch(indices.astype(np.int32), shifts, weights, instance.rotations[size].T.copy())


@dataclasses.dataclass(frozen=True)
class _Function:
    number: int
    base: Base
    bound: float
    layout: Layout = _WHOLE
    tail_base: Base | None = None

    def _whole(self, shift: Array, x: Array) -> Array:
        return self.base(x - shift)

    def _grouped(self, batches: list[_Batch], tail: _Tail | None, x: Array) -> Array:
        parts = []
        for batch in batches:
            z = materialised(take(x, batch.indices) - batch.shifts)
            rotated = jnp.matmul(z, batch.transposed_rotation, precision=lax.Precision.HIGHEST)
            parts.append(jnp.sum(batch.weights * self.base(rotated)))
        if tail is not None and self.tail_base is not None:
            parts.append(self.tail_base(materialised(take(x, tail.indices) - tail.shift)))
        return functools.reduce(operator.add, parts)

    def instance(self, data: Folder) -> Instance:
        if data is None:
            return instances.generated(2013_00 + self.number, self.layout, self.bound)
        offset = 1 if self.base is rosenbrock else 0
        folder = as_path("data", data)
        return instances.official(folder, self.number, self.layout, self.bound, offset)

    def _objective(self, instance: Instance) -> Partial:
        if not self.layout.sizes:
            return Partial(self._whole, instance.shift)
        rest = instance.tail.astype(np.int32)
        tail = _Tail(rest, instance.shift[rest]) if rest.size else None
        return Partial(self._grouped, [_batch(instance, size) for size in GROUP_SIZES], tail)

    def __call__(self, *, data: Folder = None) -> Problem:
        name = f"cec2013lsgo/f{self.number}"
        return Benchmark(
            self._objective(self.instance(data)),
            np.full(self.layout.dim, -self.bound),
            np.full(self.layout.dim, self.bound),
            # Where groups want different values of one variable, 0 is only a lower bound.
            optimum=None if self.layout.conflicting else 0.0,
            name=f"{name} (generated)" if data is None else name,
        )

    def coupled(self, data: Folder) -> list[np.ndarray]:
        """Arrays whose rows each list variables that all interact."""
        variables = np.arange(self.layout.dim)
        if self.layout.sizes:
            return [group.indices[None] for group in self.instance(data).groups]
        if self.base is rosenbrock:
            return [np.column_stack([variables[:-1], variables[1:]])]
        return [variables[None]] if self.base is schwefel else []


_FUNCTIONS = (
    _Function(1, elliptic, 100),
    _Function(2, rastrigin, 5),
    _Function(3, ackley, 32),
    _Function(4, elliptic, 100, _SEVEN, elliptic),
    _Function(5, rastrigin, 5, _SEVEN, rastrigin),
    _Function(6, ackley, 32, _SEVEN, ackley),
    _Function(7, schwefel, 100, _SEVEN, sphere),
    _Function(8, elliptic, 100, _TWENTY),
    _Function(9, rastrigin, 5, _TWENTY),
    _Function(10, ackley, 32, _TWENTY),
    _Function(11, schwefel, 100, _TWENTY),
    _Function(12, rosenbrock, 100),
    _Function(13, schwefel, 100, _CONFORMING),
    _Function(14, schwefel, 100, _CONFLICTING),
    _Function(15, schwefel, 100),
)
PROBLEMS = {f"f{function.number}": function for function in _FUNCTIONS}

SUITE = Suite(
    "CEC2013 LSGO f1-f15 (Li et al., 2013). Options: data (the official files' folder).", PROBLEMS
)
