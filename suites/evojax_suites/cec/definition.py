"""A function of CEC2017 or CEC2022, and the problem that it makes with some data."""

import dataclasses
import os
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from evojax_opt import Problem, Suite
from evojax_opt.core.problem import Benchmark
from evojax_opt.errors import InputError, whole_number
from evojax_suites.cec import instances
from evojax_suites.cec.columns import Dense, Sparse, packed, stored
from evojax_suites.cec.forms import Component, Form, Hybrid, Placement, blended

_DIMS = {2017: (2, 10, 20, 30, 50, 100), 2022: (2, 10, 20)}
_HYBRID_DIMS = {2017: (10, 30, 50, 100), 2022: (10, 20)}
_NOT_IN_A_PLANE = ((2017, 21), (2017, 22))
_USUAL_DIM = {2017: 30, 2022: 20}

Body = Form | tuple[Component, ...]


@dataclasses.dataclass(frozen=True)
class Function:
    year: int
    number: int
    bias: float
    body: Body

    @property
    def forms(self) -> list[Form]:
        return [each.form for each in self.body] if isinstance(self.body, tuple) else [self.body]

    @property
    def is_shuffled(self) -> bool:
        return isinstance(self.forms[0], Hybrid)

    @property
    def dims(self) -> tuple[int, ...]:
        """Those that the organisers' code accepts and has data for."""
        dims = (_HYBRID_DIMS if self.is_shuffled else _DIMS)[self.year]
        return dims[1:] if (self.year, self.number) in _NOT_IN_A_PLANE else dims

    def needs(self, dim: int) -> instances.Needs:
        return instances.Needs(self.year, self.number, dim, len(self.forms), self.is_shuffled)

    def objective(self, shifts: Array, matrices: Dense | Sparse, x: Array) -> Array:
        # JAX remembers a NumPy array's conversion, even after the precision has changed.
        shifts, matrices = jax.tree.map(lambda a: a.astype(jnp.result_type(a)), (shifts, matrices))
        offsets = stored(jnp.asarray(x)[None] - shifts)
        z = matrices.times(offsets)
        if isinstance(self.body, tuple):
            return blended(self.body, offsets, z) + self.bias
        return self.body.value(z[0]) + self.bias

    def _with_data(self, placements: list[Placement]) -> Partial:
        matrices = [form.matrix(each) for form, each in zip(self.forms, placements, strict=True)]
        shifts = np.array([each.shift for each in placements])
        return Partial(self.objective, shifts, packed(np.array(matrices)))

    def __call__(
        self,
        *,
        dim: int | None = None,
        data: str | os.PathLike[str] | None = None,
        instance: int | None = None,
    ) -> Problem:
        name = f"cec{self.year}/f{self.number}"
        dim = _USUAL_DIM[self.year] if dim is None else whole_number(f"dim of {name}", dim, 1)
        if dim not in self.dims:
            choices = f"{', '.join(map(str, self.dims[:-1]))} or {self.dims[-1]}"
            raise InputError(f"dim of {name} must be {choices}, got {dim}")
        if instance is None:
            placements = instances.official(self.needs(dim), data)
        elif data is None:
            instance = whole_number(f"instance of {name}", instance, 0, 2**32 - 1)
            placements = instances.generated(self.needs(dim), instance)
            name = f"{name} (generated) instance {instance}"
        else:
            raise InputError(
                f"{name} got both data and instance; give data for the official problem, "
                "or instance for a generated one"
            )
        return Benchmark(
            self._with_data(placements),
            np.full(dim, -instances.BOUND),
            np.full(dim, instances.BOUND),
            optimum=self.bias,
            name=name,
        )


def suite_of(description: str, functions: Sequence[Function], kinds: dict[str, range]) -> Suite:
    return Suite(
        f"{description} Options: dim, data (the official files), instance (a generated one).",
        {f"f{function.number}": function for function in functions},
        groups={f"f{number}": kind for kind, numbers in kinds.items() for number in numbers},
    )
