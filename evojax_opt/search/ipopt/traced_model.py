"""Sparse derivatives of JAX functions, by autodiff."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy import sparse

from evojax_opt.core.gradients import derivative_cost, modes
from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.execution import placement
from evojax_opt.kernels.precision import library_settings
from evojax_opt.search.ipopt.model import Model
from evojax_opt.search.ipopt.sparsity import Compression, Products, found_pattern, units
from evojax_opt.search.traced import row_of

_AT_ONCE = 16
# With more entries, a factorisation takes longer than the iterations that a Hessian saves.
_MOST_IN_A_HESSIAN = 1_000_000
# A Hessian is used only if the budget pays for this many.
_FEWEST_ITERATIONS = 60


@jax.jit
def _forward(problem: SearchProblem, x: Array, seeds: Array) -> Array:
    return jax.vmap(lambda seed: jax.jvp(lambda x: row_of(problem, x)[1:], (x,), (seed,))[1])(seeds)  # type: ignore[no-any-return]


@jax.jit
def _backward(problem: SearchProblem, x: Array, seeds: Array) -> Array:
    return jax.vmap(jax.vjp(lambda x: row_of(problem, x)[1:], x)[1])(seeds)[0]  # type: ignore[no-any-return]


@jax.jit
def _gradient(problem: SearchProblem, x: Array) -> Array:
    return jax.grad(lambda x: problem.cost(problem.objective(x)))(x)  # type: ignore[no-any-return]


@jax.jit
def _second(problem: SearchProblem, x: Array, weights: Array, seeds: Array) -> Array:
    slope = jax.grad(lambda x: weights @ row_of(problem, x))
    return jax.vmap(lambda seed: jax.jvp(slope, (x,), (seed,))[1])(seeds)  # type: ignore[no-any-return]


def traced_model(
    problem: SearchProblem,
    counts: tuple[int, int],
    eps: float,
    x: np.ndarray,
    budget: int,
    charge: Callable[[int], None],
) -> "TracedModel | None":
    """For a search from this point. None if autodiff does not work both ways."""
    with library_settings(True):
        available = modes(problem)
        if not (available.reverse() and available.forward()):
            return None
        model = TracedModel(problem, counts, eps, charge)
        model.find_patterns(x, budget, available.second())
    return model


class TracedModel(Model):
    """Finding the patterns is like compiling, and is not charged. Each product is."""

    def __init__(
        self,
        problem: SearchProblem,
        counts: tuple[int, int],
        eps: float,
        charge: Callable[[int], None],
    ) -> None:
        super().__init__(problem, counts, eps)
        self._charge, self._device = charge, placement.for_a_lone_run(problem)[0]
        self._problem = jax.device_put(problem, self._device)
        self._columns = np.flatnonzero(self.is_free)
        self._reverse_cost = derivative_cost(1, len(self.lower))

    def find_patterns(self, x: np.ndarray, budget: int, has_second: bool) -> None:
        x, width = self.beside(x), len(x)
        self._jacobian = self._compressed(self._products(_forward, x), sum(self.counts), None)
        self.evals_an_iteration = 1 + self._jacobian_cost()
        if has_second:
            weights = np.random.default_rng(0).uniform(0.5, 1.5, 1 + sum(self.counts))
            products = self._products(_second, x, weights)
            pattern = found_pattern(products, self._columns, width, _MOST_IN_A_HESSIAN)
            if pattern is not None:
                self._hessian = Compression(pattern, self._columns)
                cost = self.evals_an_iteration + self._hessian_cost()
                self.has_hessian = _FEWEST_ITERATIONS * cost <= budget
                self.evals_an_iteration = cost if self.has_hessian else self.evals_an_iteration

    def _compressed(self, products: Products, height: int, old: Compression | None) -> Compression:
        width = len(self.lower)
        if height == 0:
            return Compression(sparse.csr_array((0, width), dtype=bool), self._columns)
        pattern = found_pattern(products, self._columns, width, np.inf)
        return Compression(pattern if old is None else pattern + old.pattern, self._columns)

    def _jacobian_cost(self) -> int:
        return (
            len(self._jacobian.seeds) - 1 + (1 + len(self._jacobian.long_rows)) * self._reverse_cost
        )

    def _hessian_cost(self) -> int:
        return (len(self._hessian.seeds) - 1 + len(self._hessian.long_rows)) * self._reverse_cost

    def _call(self, function: Callable[..., Array], *arguments: Any) -> np.ndarray:
        with library_settings(True), jax.default_device(self._device):
            return np.asarray(function(self._problem, *arguments))

    def _products(self, function: Callable[..., Array], *point: np.ndarray) -> Products:
        """In batches of one size, so that each function is compiled once."""

        def products(seeds: np.ndarray) -> np.ndarray:
            if not len(seeds):
                return np.zeros((0, len(self.lower)))
            padded = np.vstack([seeds, np.zeros((-len(seeds) % _AT_ONCE, seeds.shape[1]))])
            batches = np.split(padded, len(padded) // _AT_ONCE)
            return np.vstack([self._call(function, *point, each) for each in batches])[: len(seeds)]

        return products

    def jacobian(self, x: np.ndarray, row: np.ndarray) -> sparse.coo_array:
        self._charge(self._jacobian_cost())
        gradient = sparse.coo_array(self._call(_gradient, x)[None] * self.is_free)
        if len(row) == 1:
            return gradient
        forward, backward = self._products(_forward, x), self._products(_backward, x)
        self._jacobian, matrix = self._whole(self._jacobian, forward, backward)
        return sparse.vstack([gradient, matrix], "coo")

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> sparse.coo_array:
        self._charge(self._hessian_cost())
        products = self._products(_second, x, weights)
        self._hessian, matrix = self._whole(self._hessian, products, products)
        return matrix

    def _whole(
        self, known: Compression, forward: Products, backward: Products
    ) -> tuple[Compression, sparse.coo_array]:
        """A branch, such as a `where`, can bring entries that were 0 at the points before."""
        height = known.pattern.shape[0]

        def by(way: Compression) -> tuple[sparse.coo_array, bool]:
            return way.matrix(forward(way.seeds), backward(units(way.long_rows, height)))

        matrix, is_whole = by(known)
        if is_whole:
            return known, matrix
        wider = self._compressed(forward, height, known)
        return wider, by(wider)[0]
