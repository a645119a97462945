"""The user's functions, called as SciPy calls them: the objective only at feasible points."""

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from evojax_opt.api import conventions
from evojax_opt.errors import InputError, brief
from evojax_opt.objective.called import Map, needs_jax_array, unmasked
from evojax_opt.search.account import Account

_NONE = np.zeros(0)


class FoundJax(Exception):
    """The objective's first call, at `x`, showed that it is written in JAX."""

    def __init__(self, x: np.ndarray) -> None:
        self.x = x


@dataclasses.dataclass(frozen=True, eq=False)
class OnJaxArrays:
    function: Callable[[Any], Any]

    def __call__(self, x: Any) -> Any:
        return self.function(jnp.asarray(x))


def _reals(returned: Any) -> np.ndarray | None:
    """Floats, or None if that is not what was returned."""
    with contextlib.suppress(TypeError, ValueError):
        values = np.asarray(unmasked(returned))
        if values.dtype.kind == "O":
            return np.array([float(each) for each in values.flat]).reshape(values.shape)
        if values.dtype.kind not in "cSU":
            return values.astype(float, copy=False)
    return None


def one_number(returned: Any) -> float:
    if isinstance(returned, float):
        return returned
    if (values := _reals(returned)) is None or values.size != 1:
        raise RuntimeError(f"func(x, *args) must return a scalar value, not {brief(returned)}")
    return float(values.item())


class Limits:
    """All the constraints as one. Making it calls each once, at `x`, to learn its size."""

    def __init__(self, given: Any, x: np.ndarray) -> None:
        several = isinstance(given, Sequence | set | np.ndarray) and not isinstance(given, str)
        self.as_given = given
        self.given = list(given) if several else [] if given is None else [given]
        constraints = conventions.constraints_of([_without_keep_feasible(c) for c in self.given])
        self.functions: list[Callable[[Any], Any]] = []
        self.sizes: list[int] = []
        sides = [np.zeros((2, 0))]
        for number, each in enumerate(constraints, 1):
            function = each.function
            try:
                returned = function(x.copy())
            except Exception as error:
                if not needs_jax_array(error):
                    raise
                function = OnJaxArrays(function)
                returned = function(x)
            size = _values_of(returned).size
            try:
                both = [np.broadcast_to(np.ravel(side), size) for side in (each.lower, each.upper)]
            except ValueError:
                raise _wrong_shape(
                    f"constraint {number} returns {size} value(s), which its limits "
                    f"{brief(each.lower)} and {brief(each.upper)} do not fit"
                ) from None
            sides.append(np.array(both, float))
            self.functions.append(function)
            self.sizes.append(size)
        self.lower, self.upper = np.concatenate(sides, axis=1)
        self.count = len(self.lower)

    def values(self, x: np.ndarray) -> np.ndarray:
        parts = [_values_of(function(x.copy())).ravel() for function in self.functions]
        if (sizes := [len(part) for part in parts]) != self.sizes:
            raise _wrong_shape(f"they gave {sizes} values, but {self.sizes} at first")
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def traced_values(self, x: jax.Array) -> jax.Array:
        parts = (jnp.asarray(function(x), float).ravel() for function in self.functions)
        return jnp.concatenate([jnp.zeros(0), *parts])

    def values_together(self, points: np.ndarray) -> np.ndarray:
        """A row for each point, from one call of each constraint."""
        parts = []
        for function, size in zip(self.functions, self.sizes, strict=True):
            part = _values_of(function(points.copy().T))
            if np.atleast_2d(part).shape != (size, len(points)):
                raise _wrong_shape(f"it must be {(size, len(points))}, but is {part.shape}")
            parts.append(part)
        return np.vstack(parts).T

    def excess(self, values: Any, xp: Any = np) -> Any:
        """How far each value lies outside its limits: negative inside, and NaN for a NaN."""
        # An infinite value less an infinite limit is a NaN, which `fmax` passes over.
        return xp.fmax(self.lower - values, values - self.upper)

    def violations(self, values: np.ndarray) -> np.ndarray:
        return as_violations(self.excess(values))

    def by_constraint(self, violations: np.ndarray) -> list[np.ndarray]:
        return np.split(np.array(violations), np.cumsum(self.sizes)[:-1])


def as_violations(excess: np.ndarray) -> np.ndarray:
    """A NaN is as far from holding as can be."""
    return np.fmin(np.maximum(excess, 0.0), np.inf)  # type: ignore[no-any-return]


def _without_keep_feasible(constraint: Any) -> Any:
    """The search ignores that flag, and leaves it to the polish."""
    if np.any(getattr(constraint, "keep_feasible", False)):
        constraint = copy.copy(constraint)
        constraint.keep_feasible = False
    return constraint


def _values_of(returned: Any) -> np.ndarray:
    if type(returned) is np.ndarray and returned.dtype == float:
        return returned
    if isinstance(returned, float):
        return np.array(returned)
    if (values := _reals(returned)) is None:
        raise InputError(f"a constraint must return real numbers, got {brief(returned)}")
    return values


def _wrong_shape(details: str) -> RuntimeError:
    return RuntimeError(f"An array returned from a Constraint has the wrong shape: {details}")


class Calls:
    """Evaluates and counts. With no `mapper`, the objective is called here.

    Args:
        account: gets the count and the best feasible point. No other point has a value.
        watchful: raise `FoundJax` if the first call shows that the objective could be compiled.
    """

    def __init__(
        self,
        objective: Callable[[Any], Any],
        limits: Limits,
        account: Account,
        vectorized: bool,
        mapper: Map | None,
        watchful: bool,
    ) -> None:
        self.objective, self.limits, self.vectorized = objective, limits, vectorized
        self._call = self._first_call if watchful else objective
        self._mapper, self.account = mapper, account

    @property
    def nfev(self) -> int:
        """SciPy counts a vectorized call as one."""
        return self.account.steps if self.vectorized else self.account.evals

    def _first_call(self, x: np.ndarray) -> Any:
        self._call, point = self.objective, np.array(x[:, 0] if self.vectorized else x)
        try:
            returned = self.objective(x)
        except Exception as error:
            if not needs_jax_array(error):
                raise
            raise FoundJax(point) from None
        if isinstance(returned, jax.Array):
            self._numbers(returned if self.vectorized else [returned], x.size // len(point))
            raise FoundJax(point)
        return returned

    def one(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """f and the violations at a point."""
        limits, violations = self.limits, _NONE
        if limits.count:
            violations = limits.violations(limits.values(x))
            if np.count_nonzero(violations):
                return np.inf, violations
        f, account = one_number(self._call(x.copy())), self.account
        account.evals += 1
        if f < account.rank[1]:
            account.offer(x[None], np.array([[f]]))
        return f, violations

    def batch(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f and the violations, a row for each point."""
        limits, f = self.limits, np.full(len(points), np.inf)
        if not limits.count:
            violations = np.zeros((len(points), 0))
        elif self.vectorized:
            violations = limits.violations(limits.values_together(points))
        else:
            violations = np.empty((len(points), limits.count))
            for row, x in enumerate(points):
                violations[row] = limits.values(x)
            violations = limits.violations(violations)
        feasible = ~violations.any(axis=1)
        if len(points := points[feasible]):
            with _as_scipy_reports():
                f[feasible] = self.objective_at(points.copy())
            self.account.evals += len(points)
            self.account.steps += 1
            self.account.offer(points, f[feasible, None])
        return f, violations

    def objective_at(self, points: np.ndarray) -> Any:
        """Not counted."""
        if self.vectorized:
            return self._numbers(self._call(points.T), len(points))
        if self._mapper is None:
            return [one_number(self._call(x)) for x in points]
        return self._numbers(list(self._mapper(points)), len(points))  # type: ignore[arg-type]

    def _numbers(self, returned: Any, count: int) -> Any:
        if not self.vectorized:
            if len(returned) != count:
                raise RuntimeError(f"workers gave {len(returned)} answers for {count} points")
            return [one_number(each) for each in returned]
        if (values := _reals(returned)) is None or values.size != count:
            raise RuntimeError(
                f"The vectorized function must return one number for each of the {count} columns "
                f"of x, but returned {brief(returned)}"
            )
        return values.ravel()


@contextlib.contextmanager
def _as_scipy_reports() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise RuntimeError(
            f"func, or the map-like callable in workers, raised {type(error).__name__}: {error}"
        ) from error
