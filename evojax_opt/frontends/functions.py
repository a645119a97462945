"""A user's objective and constraints, called for real."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from evojax_opt.core.functions import unmasked
from evojax_opt.core.tracing import visible
from evojax_opt.core.tracing.conversions import arrays_read_afresh
from evojax_opt.errors import InputError, brief
from evojax_opt.frontends.workers import Map
from evojax_opt.kernels.precision import library_settings, x64_enabled

_FLOATS = {float, np.float64}


class SmuggledStopIteration(Exception):
    """Holds a user's `StopIteration`, which `map` would take for the end of a batch."""


@dataclasses.dataclass(frozen=True, eq=False)
class Functions:
    """The objective, then each constraint. If `vectorized`, they take points as columns."""

    functions: Sequence[Callable[[Any], Any]]
    vectorized: bool
    # JAX's precision during a call. None if they are not known to use JAX.
    x64: bool | None = None
    needs_jax_arrays: bool = False
    # How many values each gave at first.
    sizes: list[int] | None = None
    # Whether an overflow is a failed evaluation, as at far points that no bound allowed.
    may_overflow: bool = False

    def returned(self, x: np.ndarray) -> list[Any]:
        """Each gets a copy, which it may change."""
        if self.x64 is None:
            return self._returned(x)
        is_own = self.x64 == x64_enabled()
        with (
            contextlib.nullcontext() if is_own else library_settings(self.x64),
            arrays_read_afresh(),
        ):
            return self._returned(x)

    def _returned(self, x: np.ndarray) -> list[Any]:
        if self.needs_jax_arrays:
            return [function(jax.device_put(np.array(x))) for function in self.functions]
        return [function(x.copy("K")) for function in self.functions]

    @property
    def eps(self) -> float:
        return float(np.finfo(np.float32 if self.x64 is False else np.float64).eps)

    def at_point(self, x: np.ndarray) -> list[np.ndarray]:
        return self.as_numbers(self.returned(x[:, None] if self.vectorized else x), 1)

    def joined_at(self, x: np.ndarray) -> list[float]:
        """The values of all in one list. This is the cost around each plain evaluation."""
        assert self.sizes is not None
        try:
            if self.x64 is None and not (self.vectorized or self.needs_jax_arrays):
                returned = [function(x.copy()) for function in self.functions]
            else:
                returned = self.returned(x[:, None] if self.vectorized else x)
        except StopIteration as error:
            raise SmuggledStopIteration(error) from None
        except OverflowError:
            if not self.may_overflow:
                raise
            return [np.nan] * sum(self.sizes)
        if _FLOATS.issuperset(map(type, returned)) and self.sizes.count(1) == len(returned):
            return returned
        joined: list[float] = []
        for answer, size in zip(returned, self.sizes, strict=True):
            kind = type(answer)
            if kind in _FLOATS and size == 1:
                joined.append(answer)
            elif kind is np.ndarray and answer.dtype == float and answer.shape == (size,):
                joined += answer.tolist()
            elif kind in (list, tuple) and len(answer) == size and {*map(type, answer)} <= _FLOATS:
                joined += answer
            else:
                return self._joined(self.as_numbers(returned, 1))[:, 0].tolist()  # type: ignore[no-any-return]
        return joined

    def _joined(self, parts: list[np.ndarray]) -> np.ndarray:
        if (sizes := [len(part) for part in parts]) != self.sizes:
            raise InputError(
                f"the constraints gave {sizes[1:]} values, but {(self.sizes or [])[1:]} at first"
            )
        return np.concatenate(parts)

    def only(self, number: int) -> Callable[[np.ndarray], np.ndarray]:
        """The values of one function, without a call of the others."""
        alone = dataclasses.replace(self, functions=[self.functions[number]])
        shape = (-1, 1) if self.vectorized else -1
        return lambda x: _as_numbers(_role(number), alone.returned(x.reshape(shape))[0]).ravel()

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
        given = x[:, None] if self.vectorized else x
        try:
            functions, returned = self._tried(given)
        except Exception as error:
            if x64_enabled() or not visible.names_jax(self.functions):
                raise
            # JAX code may need float64 for the NumPy array that it is given.
            try:
                functions, returned = dataclasses.replace(self, x64=True)._tried(given)
            except Exception:
                raise error from None
        if functions.x64 is None and visible.names_jax((self.functions, returned)):
            functions = dataclasses.replace(functions, x64=x64_enabled())
        parts = self.as_numbers(returned, 1)
        functions = dataclasses.replace(functions, sizes=[len(part) for part in parts])
        return functions, parts, isinstance(returned[0], jax.Array)

    def _tried(self, x: np.ndarray) -> tuple["Functions", list[Any]]:
        try:
            return self, self.returned(x)
        except (AttributeError, jax.errors.TracerArrayConversionError) as error:
            if isinstance(error, AttributeError) and error.name != "at":
                raise
        functions = dataclasses.replace(self, needs_jax_arrays=True)
        return functions, functions.returned(x)

    def for_plain_calls(
        self, x: np.ndarray, first: list[np.ndarray], budget: int
    ) -> tuple["Functions", list[np.ndarray], int]:
        """In float64 if that agrees with the first call; their values at x; and the calls made."""
        if self.x64 is not False or budget < 2 or visible.names_jax_random(self.functions):
            return self, first, 0
        wide = dataclasses.replace(self, x64=True)
        try:
            again, slack = wide.at_point(x), 1e-5 * max(1, np.abs(x).max())
        # They have just worked, so whatever they raise now comes from the precision.
        except Exception:
            return self, first, 1
        pairs = zip(first, again, strict=True)
        if all(np.all(np.isclose(a, b, 1e-4, slack) | ~np.isfinite(a)) for a, b in pairs):
            return wide, again, 1
        if budget < 3:
            return self, first, 1
        # Noise, which parts any two calls, says nothing against float64.
        return (self if all(map(np.array_equal, first, self.at_point(x))) else wide), first, 2

    def batch(self, points: np.ndarray, mapper: Map) -> Iterator[Any]:
        """Each point's joined values, as soon as they are known."""
        if not self.vectorized:
            return iter(mapper(list(points)))
        return iter(self._joined(self.as_numbers(self.returned(points.T), len(points))).T)


def _role(number: int) -> str:
    return f"constraint {number}" if number else "the objective"


def _as_numbers(role: str, returned: Any) -> np.ndarray:
    try:
        values = np.asarray(
            jax.device_get(returned) if isinstance(returned, jax.Array) else unmasked(returned)
        )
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
