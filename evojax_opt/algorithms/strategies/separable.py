"""Two strategies that learn a deviation for each variable, in time that grows only as D."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.algorithms.strategies.cmaes import Rates
from evojax_opt.algorithms.strategies.gaussian import Gaussian, State, has_collapsed
from evojax_opt.algorithms.strategies.integers import least_deviations
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.options import NonNegative
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import take


@ALGORITHMS.register("snes")
class SNES(Gaussian):
    """The separable natural evolution strategy (Schaul, Glasmachers and Schmidhuber, 2011).

    Args:
        pop_size: by default 4 + 3 ln D. Under noise, give it more.
        sigma: the first deviation, in the variables' own units. By default a quarter of each range,
            or as for `open-es` without bounds and for a network's weights.
        mean_rate, sigma_rate: the learning rates. The second is (3 + ln D) / (5 sqrt D) by default.
    """

    mean_rate: NonNegative = 1.0
    sigma_rate: NonNegative | None = None

    def first_learnt(self, mean: Array, evaluator: Evaluator) -> None:
        return None

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        sample_key, order_key = draws.split(key)
        size, dim = state.population.x.shape
        z = draws.many_normals(sample_key, (size, dim))
        batch, spent = evaluator.inside(state.mean + state.sigma * z)
        shaped = np.maximum(np.log((size / 2 + 1) / np.arange(1, size + 1)), 0)
        by_rank = jnp.asarray(shaped / shaped.sum() - 1 / size, float)
        utilities = take(by_rank, self.ranks(order_key, state, batch, spent))
        usual = (3 + math.log(dim)) / (5 * math.sqrt(dim))
        rate = usual if self.sigma_rate is None else self.sigma_rate
        mean = state.mean + self.mean_rate * state.sigma * (utilities @ z)
        sigma = state.sigma * jnp.exp(rate / 2 * (utilities @ (z * z - 1)))
        return self.moved(state, batch, evaluator, spent, mean=mean, sigma=sigma)

    def converged(self, state: State) -> Array:
        return has_collapsed(state)


class Paths(NamedTuple):
    """Both are in units of the current deviations."""

    of_sigma: Array
    of_covariance: Array
    age: Array


@ALGORITHMS.register("sep-cmaes")
class SepCMAES(Gaussian):
    """sep-CMA-ES (Ros and Hansen, 2008): CMA-ES with a diagonal matrix, which it learns faster.

    Args:
        pop_size, sigma: as for `snes`.
    """

    def first_learnt(self, mean: Array, evaluator: Evaluator) -> Paths:
        return Paths(jnp.zeros_like(mean), jnp.zeros_like(mean), jnp.zeros(()))

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        sample_key, order_key = draws.split(key)
        size, dim = state.population.x.shape
        z = draws.many_normals(sample_key, (size, dim))
        batch, spent = evaluator.inside(state.mean + state.sigma * z)
        by_rank, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu = Rates.of(size, size, float(dim))
        faster = jnp.minimum((dim + 2) / 3, 1 / (c_1 + c_mu))
        weights = take(jnp.maximum(by_rank, 0), self.ranks(order_key, state, batch, spent))
        z_mean, paths = weights @ z, state.learnt

        def followed(path: Array, rate: Array) -> Array:
            return (1 - rate) * path + jnp.sqrt(rate * (2 - rate) * mu_eff) * z_mean

        of_sigma, age = followed(paths.of_sigma, c_sigma), paths.age + 1
        length = jnp.linalg.norm(of_sigma) / (dim**0.5 * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
        steady = length < (1.4 + 2 / (dim + 1)) * jnp.sqrt(1 - (1 - c_sigma) ** (2 * age))
        path = jnp.where(
            steady, followed(paths.of_covariance, c_c), (1 - c_c) * paths.of_covariance
        )
        stretch = jnp.sqrt(1 + faster * (c_1 * (path**2 - 1) + c_mu * (weights @ (z * z) - 1)))
        sigma = state.sigma * stretch * jnp.exp(c_sigma / d_sigma * (length - 1))
        if evaluator.problem.variables != "real":
            sigma = jnp.maximum(sigma, least_deviations(mu_eff, evaluator))
        return self.moved(
            state,
            batch,
            evaluator,
            spent,
            mean=state.mean + state.sigma * z_mean,
            sigma=sigma,
            learnt=Paths(of_sigma, path / stretch, age),
        )

    def converged(self, state: State) -> Array:
        return has_collapsed(state)
