"""evosax's DE and CMA-ES, each as a function from a key and some generations to the best value."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Run = Callable[[Array, Any], Array]
# Takes points as rows.
Objective = Callable[[Array], Array]


def _run(strategy: Any, params: Any, start: Callable[[Array], Any], evaluated: Any) -> Run:
    def run(key: Array, generations: Any) -> Array:
        def generation(number: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
            ask_key, tell_key = jax.random.split(jax.random.fold_in(key, number))
            x, state = strategy.ask(ask_key, carry[0], params)
            x, f = evaluated(x)
            return strategy.tell(tell_key, x, f, state, params)[0], jnp.minimum(carry[1], f.min())

        first = start(jax.random.fold_in(key, 0)), jnp.asarray(jnp.inf, float)
        best: Array = lax.fori_loop(1, generations + 1, generation, first)[1]
        return best

    return run


def evosax_de(
    objective: Objective, lower: np.ndarray, upper: np.ndarray, size: int, f: float, cr: float
) -> Run:
    """rand/1/bin, after a first population. It has no bounds, so trials are clipped."""
    from evosax.algorithms import DifferentialEvolution

    strategy = DifferentialEvolution(size, jnp.zeros(len(lower)))
    params = strategy.default_params.replace(
        elitism=False, crossover_rate=cr, differential_weight=f
    )

    def start(key: Array) -> Any:
        sample_key, init_key = jax.random.split(key)
        x = jax.random.uniform(sample_key, (size, len(lower)), minval=lower, maxval=upper)
        return strategy.init(init_key, x, objective(x), params)

    def evaluated(x: Array) -> tuple[Array, Array]:
        x = jnp.clip(x, lower, upper)
        return x, objective(x)

    return _run(strategy, params, start, evaluated)


def evosax_cmaes(
    objective: Objective, lower: np.ndarray, upper: np.ndarray, size: int, sigma: float
) -> Run:
    """From a random point, with a first step of `sigma` times the range. It ignores the box."""
    from evosax.algorithms import CMA_ES

    strategy = CMA_ES(size, jnp.zeros(len(lower)))
    params = strategy.default_params.replace(std_init=sigma * float(upper[0] - lower[0]))

    def start(key: Array) -> Any:
        mean_key, init_key = jax.random.split(key)
        mean = jax.random.uniform(mean_key, (len(lower),), minval=lower, maxval=upper)
        return strategy.init(init_key, mean, params)

    return _run(strategy, params, start, lambda x: (x, objective(x)))
