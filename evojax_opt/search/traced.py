"""A trace of the user's functions, compiled on its own: values and derivatives for a search."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.algorithms.auto.choice import Auto
from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.component import users_code
from evojax_opt.core.gradients import modes
from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.execution import placement
from evojax_opt.kernels import chunks
from evojax_opt.kernels.precision import has_library_settings, library_settings
from evojax_opt.search.account import Tolerance

# Points in a call. Other sizes are padded, so that no batch compiles anything.
_CHUNK = 32
# The most entries of a Jacobian, and of all the Hessians, that are worth handing over.
_MOST_FIRST, _MOST_SECOND = 5_000, 100_000

# Rough seconds on a CPU. Only their ratios matter: the clock would give one seed several results.
_TO_COMPILE = {"auto": 10.0, "other": 2.0}
_TO_COMPILE_AN_OPERATION = {"auto": 0.04, "other": 0.007}
_TO_HAND_OVER_A_POINT = {"auto": 6e-5, "in a population": 1e-5, "alone": 2e-4}
_WORTH_WAITING = 30.0
_TO_HAND_OVER_A_VARIABLE, _FOR_A_UNIT_OF_WORK = 1e-8, 1e-9


def row_of(problem: SearchProblem, x: Array) -> Array:
    """The cost, then each g less its tolerance, then each h."""
    f, g, h, _ = problem.evaluate(x)
    return jnp.hstack([problem.cost(f), g - problem.inequality_tolerance, h])


def _rows(problem: SearchProblem, points: Array) -> Array:
    return chunks.mapped(functools.partial(row_of, problem), points)  # type: ignore[no-any-return]


def _linearised(mode: Any, problem: SearchProblem, x: Array) -> Array:
    jacobian, row = mode(lambda x: (row_of(problem, x),) * 2, has_aux=True)(x)
    return jnp.append(row, jacobian)


def _hessians(problem: SearchProblem, x: Array) -> Array:
    return jax.hessian(functools.partial(row_of, problem))(x).ravel()  # type: ignore[no-any-return]


def _total_gradient(problem: SearchProblem, x: Array) -> Array:
    total, gradient = jax.value_and_grad(lambda x: row_of(problem, x).sum())(x)
    return jnp.append(total, gradient)


_prepared = jax.jit(SearchProblem.prepared)
_BY_MODE = {mode: functools.partial(_linearised, mode) for mode in (jax.jacfwd, jax.jacrev)}


@functools.partial(jax.jit, static_argnums=(0, 1))
def _applied(function: Any, structure: Any, leaves: list[Array], x: Array) -> Array:
    return function(jax.tree.unflatten(structure, leaves), x)  # type: ignore[no-any-return]


class TracedFunctions:
    """Each part is compiled when it is first needed, and serves any data of the same shapes.

    Args:
        problem_for: gives the traced problem, whose equalities may be off by a tolerance.
        width: how many values a row has.
        probes: some points of the box.
    """

    def __init__(
        self, problem_for: Callable[[Tolerance], SearchProblem], width: int, probes: np.ndarray
    ) -> None:
        self.problem_for, self._width, self._probes = problem_for, width, probes
        self._problem = problem_for(np.inf)
        self.device = placement.for_a_lone_run(self._problem)[0]
        self._programs: dict[Any, Any] = {}
        # Entering every setting takes longer than a call of a small function.
        self._settings: Any = jax.enable_x64 if has_library_settings() else library_settings

    @functools.cached_property
    def _placed(self) -> tuple[list[Array], Any]:
        with library_settings(True), jax.default_device(self.device):
            problem = self._problem
            is_shared = problem.functions.code.stages[0].steps
            return jax.tree.flatten(_prepared(problem) if is_shared else jax.device_put(problem))

    def _call(self, function: Callable[..., Array], x: np.ndarray) -> np.ndarray:
        leaves, structure = self._placed
        if function not in self._programs:
            with library_settings(True), jax.default_device(self.device):
                self._programs[function] = _applied.lower(function, structure, leaves, x).compile()
        with self._settings(True):
            return np.array(self._programs[function](leaves, x))

    @functools.cached_property
    def _cost(self) -> chunks.Cost:
        with library_settings(True):
            return chunks.cost_of(self._problem.evaluate, self._probes[0], None)

    def rows_at(self, points: np.ndarray) -> np.ndarray:
        if len(points) == 1:
            return self._call(row_of, points[0])[None]
        rows = np.empty((len(points), self._width))
        fewest = _CHUNK // 2 if self._cost.is_dear else 2
        for first in range(0, len(points), _CHUNK):
            part = points[first : first + _CHUNK]
            if len(part) < fewest:
                rows[first:] = [self._call(row_of, x) for x in part]
            else:
                padded = part.take(np.arange(_CHUNK), axis=0, mode="clip")
                rows[first : first + _CHUNK] = self._call(_rows, padded)[: len(part)]
        return rows

    @functools.cached_property
    def _modes(self) -> Any:
        return modes(self._problem)

    @functools.cached_property
    def _mode(self) -> Any:
        """The cheaper way to a Jacobian that works, if any."""
        ways = [(self._modes.reverse, jax.jacrev), (self._modes.forward, jax.jacfwd)]
        is_wide = self._width == 1 or 4 * self._width < self._problem.dim
        with library_settings(True):
            return next((mode for works, mode in ways[:: 1 if is_wide else -1] if works()), None)

    @functools.cached_property
    def order(self) -> int:
        """Of the highest derivatives that it gives."""
        if self._mode is None:
            return 0
        with library_settings(True):
            fits = self._width * self._problem.dim**2 <= _MOST_SECOND
            return 2 if fits and self._modes.second() else 1

    def linearised(self, x: np.ndarray) -> np.ndarray:
        """The row at a point and then its Jacobian, joined."""
        return self._call(_BY_MODE[self._mode], x)

    def hessians(self, x: np.ndarray) -> np.ndarray:
        return self._call(_hessians, x)

    @functools.cached_property
    def has_nan_gradients(self) -> bool:
        """Whether autodiff gives NaN wherever the values are numbers, as an unused root does."""
        with library_settings(True):
            if not self._modes.reverse():
                return False
        found = np.array([self._call(_total_gradient, x) for x in self._probes])
        are_nan = np.isnan(found[np.isfinite(found[:, 0])]).any(axis=1)
        return bool(are_nan.size and are_nan.all())

    def repays_fusing(self, algorithm: Algorithm, budget: int) -> bool:
        """Whether a program of the algorithm and the functions together would save its compiling.

        Otherwise the algorithm's own program, which serves every function, asks for each value.
        """
        kind, dim = "auto" if isinstance(algorithm, Auto) else "other", self._problem.dim
        size = self._problem.functions.code.size
        to_compile = _TO_COMPILE[kind] + size * _TO_COMPILE_AN_OPERATION[kind]
        # No program of the user's own code would be shared, and a large Jacobian is slow to pass.
        if users_code(algorithm) or (kind == "auto" and self._width * dim > _MOST_FIRST):
            return to_compile < max(_WORTH_WAITING, budget * _TO_HAND_OVER_A_POINT["alone"])
        batch = "in a population" if hasattr(algorithm, "pop_size") else "alone"
        a_point = _TO_HAND_OVER_A_POINT["auto" if kind == "auto" else batch]
        a_point += dim * _TO_HAND_OVER_A_VARIABLE
        # Only a fused run shares a costly objective among the cores.
        a_point += self._cost.is_dear * self._cost.work * _FOR_A_UNIT_OF_WORK / 2
        return budget * a_point > to_compile
