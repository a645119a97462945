"""The limited-memory matrix adaptation evolution strategy."""

import math
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.algorithms.strategies.box_map import LONGEST_STEP, into_box, out_of_box
from evojax_opt.algorithms.strategies.integers import least_shares
from evojax_opt.constraints.handler import HandlerChoice
from evojax_opt.core.algorithm import ALGORITHMS, PopulationBased, Recommendation
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Population
from evojax_opt.core.options import MAX_POPULATION, Limits
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import take
from evojax_opt.kernels.covariance import stretched


class State(NamedTuple):
    population: Population
    handler_memory: Any
    # In units of each variable's range, before the map into the box.
    mean: Array
    sigma: Array
    path: Array
    directions: Array
    age: Array


def _usual_size(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


@ALGORITHMS.register("lm-ma-es")
class LMMAES(PopulationBased):
    """LM-MA-ES (Loshchilov, Glasmachers and Beyer, 2019), for many variables.

    It learns 4 + 3 ln D directions in place of a matrix, so a sample costs D log D. The paper's
    rates need more than two variables for each member; with fewer, it takes those of that many.

    Args:
        pop_size: by default 4 + 3 ln D.
        sigma: the first step, as a share of each variable's range.
    """

    revision = 2

    pop_size: Annotated[int, Limits(4, MAX_POPULATION)] | None = None
    sigma: Annotated[float, Limits(1e-12, LONGEST_STEP)] = 0.25
    constraints: HandlerChoice = "feasibility"

    def validate(self) -> None:
        self.constraints.check_survival("LM-MA-ES", elitist=False)

    def ask_first(self, key: Array, evaluator: Evaluator) -> Array:
        return evaluator.sample(key, self.pop_size or _usual_size(evaluator.dim))

    def tell_first(self, key: Array, batch: Population, evaluator: Evaluator) -> State:
        memory, dim = self.constraints.init(batch.fitness, evaluator), evaluator.dim
        best = take(batch.x, self.constraints.order(key, memory, batch.fitness, evaluator).best())
        mean = out_of_box(best if evaluator.x0 is None else evaluator.x0, evaluator)
        sigma, directions = jnp.asarray(self.sigma, float), jnp.zeros((_usual_size(dim), dim))
        return State(batch, memory, mean, sigma, jnp.zeros(dim), directions, jnp.int32(0))

    def with_population(self, state: State, population: Population, evaluator: Evaluator) -> State:
        """The distribution moves to a member that was changed."""
        changed = jnp.any(population.x != state.population.x, axis=1)
        moved = out_of_box(take(population.x, jnp.argmax(changed)), evaluator)
        return state._replace(
            population=population, mean=jnp.where(changed.any(), moved, state.mean)
        )

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        sample_key, order_key = draws.split(key)
        size, dim = state.population.x.shape
        j, n = np.arange(len(state.directions)), max(dim, 2 * size + 1)
        c_sigma, c_d, c_c = 2 * size / n, 1 / (1.5**j * n), size / (4.0 ** j[:, None] * n)
        weights = np.maximum(np.log((size + 1) / (2 * np.arange(1, size + 1))), 0)
        weights /= weights.sum()
        mu_eff = 1 / float(weights @ weights)

        z = draws.many_normals(sample_key, (size, dim))
        d = stretched(z, state.directions, jnp.where(j.astype(np.int32) < state.age, c_d, 0))
        steps = state.sigma
        if evaluator.problem.variables != "real":
            steps = jnp.maximum(steps, least_shares(mu_eff, evaluator))
        batch, evaluator = evaluator.inside(into_box(state.mean[None] + steps * d, evaluator))
        order = self.constraints.order(order_key, state.handler_memory, batch.fitness, evaluator)
        w = take(jnp.asarray(weights, float), order.ranks())

        z_mean = w @ z
        path = (1 - c_sigma) * state.path + math.sqrt(mu_eff * c_sigma * (2 - c_sigma)) * z_mean
        kept, added = (jnp.asarray(a, float) for a in (1 - c_c, np.sqrt(mu_eff * c_c * (2 - c_c))))
        sigma = state.sigma * jnp.exp(c_sigma / 2 * (path @ path / dim - 1))
        return State(
            batch,
            self.constraints.update(state.handler_memory, batch.fitness, evaluator),
            state.mean + steps * (w @ d),
            jnp.minimum(sigma, LONGEST_STEP),
            path,
            kept * state.directions + added * z_mean[None],
            state.age + 1,
        ), evaluator

    def recommend(self, state: State, evaluator: Evaluator) -> Recommendation:
        return Recommendation.of_mean(into_box(state.mean, evaluator), state.population.fitness)

    def converged(self, state: State) -> Array:
        return ~(state.sigma > jnp.finfo(state.sigma.dtype).eps / 16)
