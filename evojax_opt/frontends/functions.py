"""A user's objective and constraints: called for real, or traced if they are written for JAX."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from evojax_opt.core import errors
from evojax_opt.core.errors import InputError, brief
from evojax_opt.core.problem import Problem
from evojax_opt.execution.placement import usable_cores
from evojax_opt.frontends.conventions import Layout

Map = Callable[[Callable[[Any], Any], Any], Any]


class SmuggledStopIteration(Exception):
    """Holds a user's `StopIteration`, which `map` would take for the end of a batch."""


@dataclasses.dataclass(frozen=True, eq=False)
class Functions:
    """The objective, then each constraint. If `vectorized`, they take points as columns."""

    functions: Sequence[Callable[[Any], Any]]
    vectorized: bool
    needs_jax_arrays: bool = False

    def returned(self, x: np.ndarray) -> list[Any]:
        """Each gets a copy, which it may change."""
        with jax.enable_x64(True):
            copy = jnp.array if self.needs_jax_arrays else np.array
            return [function(copy(x)) for function in self.functions]

    def at_point(self, x: np.ndarray) -> list[np.ndarray]:
        return self.as_numbers(self.returned(x[:, None] if self.vectorized else x), 1)

    def _at_mapped_point(self, x: np.ndarray) -> list[np.ndarray]:
        try:
            return self.at_point(x)
        except StopIteration as error:
            raise SmuggledStopIteration(error) from None

    def as_numbers(self, returned: Sequence[Any], points: int) -> list[np.ndarray]:
        """A column for each point, from each function."""
        parts = [_as_numbers(_role(number), value) for number, value in enumerate(returned)]
        if parts[0].size != points:
            wanted = (
                f"one number for each of the {points} columns" if self.vectorized else "one number"
            )
            raise InputError(
                f"the objective must return {wanted}, but returned shape {parts[0].shape}"
            )
        for number, part in enumerate(parts):
            if points > 1 and number and part.shape[-1:] != (points,):
                raise InputError(
                    f"{_role(number)} must return shape (M, {points}), but returned {part.shape}"
                )
        return [part.reshape(-1, points) for part in parts]

    def first_call(self, x: np.ndarray) -> tuple["Functions", list[np.ndarray], bool]:
        """The functions as they must be called, their values, and whether JAX computed f."""
        given, functions = x[:, None] if self.vectorized else x, self
        try:
            returned = self.returned(given)
        except (AttributeError, jax.errors.TracerArrayConversionError) as error:
            if isinstance(error, AttributeError) and error.name != "at":
                raise
            functions = dataclasses.replace(self, needs_jax_arrays=True)
            returned = functions.returned(given)
        return functions, self.as_numbers(returned, 1), isinstance(returned[0], jax.Array)

    def batch(self, points: np.ndarray, mapper: Map) -> Iterator[list[np.ndarray]]:
        """Each point's values, as soon as they are known."""
        if not self.vectorized:
            return iter(mapper(self._at_mapped_point, list(points)))
        parts = self.as_numbers(self.returned(points.T), len(points))
        return ([part[:, column] for part in parts] for column in range(len(points)))

    def as_problem(self, layout: Layout, lower: Any, upper: Any, **options: Any) -> Problem:
        """The functions for JAX to trace. The options are those of `Problem`."""

        def value(function: Callable[[Any], Any], x: Any) -> Any:
            returned = jnp.asarray(function(x[:, None] if self.vectorized else x), float)
            return returned.reshape(-1)

        def joined(x: Any) -> Any:
            return jnp.concatenate([value(function, x) for function in self.functions[1:]])

        def inequalities(x: Any) -> Any:
            return jnp.concatenate(layout.inequalities(joined(x)))

        def objective(x: Any) -> Any:
            f = value(self.functions[0], x)
            if len(self.functions) == 1:
                return f
            # As `Tally.enter` does on the plain path.
            values = joined(x)
            off = jnp.abs(layout.equalities(values)) > options["equality_tolerance"]
            broken = (jnp.concatenate(layout.inequalities(values)) > 0).any() | off.any()
            return jnp.where(jnp.isnan(f) & broken, jnp.inf, f)

        return Problem(
            objective,
            lower,
            upper,
            inequalities=inequalities if layout.counts[0] else None,
            equalities=(lambda x: layout.equalities(joined(x))) if layout.counts[1] else None,
            **options,
        )


def _role(number: int) -> str:
    return f"constraint {number}" if number else "the objective"


def _as_numbers(role: str, returned: Any) -> np.ndarray:
    try:
        values = np.asarray(returned)
        if values.dtype == object and returned is not None:
            values = values.astype(float)
    except (TypeError, ValueError):
        values = np.asarray(None)
    if values.dtype == bool and role != _role(0):
        raise InputError(
            f"{role} must return how far it is from holding, not true or false: "
            "for a >= b, return a - b"
        )
    if values.dtype.kind not in "fiub":
        raise InputError(f"{role} must return real numbers, got {brief(returned)}")
    return values.astype(float)


@contextlib.contextmanager
def mapping(workers: Any) -> Iterator[Map]:
    """`map` itself, the user's own, or that of a pool of processes."""
    if callable(workers):
        yield workers
        return
    count = errors.whole_number("workers", workers, -1, 4 * max(os.cpu_count() or 1, 256))
    if count == 0:
        raise InputError("workers must be -1 for all cores, a count, or a function like map; got 0")
    if count == 1:
        yield map
        return
    # It starts clean processes, since forking JAX's threads can hang, and it can send a lambda.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(usable_cores() if count == -1 else count)
    try:
        yield pool.map
    finally:
        pool.shutdown(kill_workers=True)
