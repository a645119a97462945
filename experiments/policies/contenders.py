"""Training a policy with this library and with evosax, and measuring it on held-out episodes."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import evojax_opt as eo
from experiments.policies.tasks import Network, Task, network

_HELD_OUT = 1000


@functools.partial(jax.jit, static_argnums=0)
def _mean_cost(task: Task, layers: Network) -> Array:
    keys = jax.random.split(jax.random.key(2027), _HELD_OUT)
    return jax.vmap(task.cost, (None, 0))(layers, keys).mean()


def held_out_cost(task: Task, layers: Network) -> float:
    return float(_mean_cost(task, layers))


def ours(task: Task, algorithm: Any, episodes: int, seed: int, dtype: str = "float64") -> Network:
    problem = eo.Problem(task.cost, x0=network(task.sizes, seed), noisy=True)
    result = eo.solve(problem, algorithm, max_evals=episodes, seed=seed, dtype=dtype)
    return jax.tree.map(lambda runs: runs[0], result.x)  # type: ignore[no-any-return]


@functools.cache
def _evosax(
    task: Task, members: int, generations: int, sigma: float, rate: float
) -> Callable[..., Any]:
    import optax
    from evosax.algorithms import Open_ES

    solution = jax.tree.map(jnp.asarray, network(task.sizes, 0))
    es = Open_ES(members, solution, optimizer=optax.adam(rate), std_schedule=lambda _: sigma)

    def generation(state: Any, key: Array) -> tuple[Any, None]:
        ask_key, episode_key, tell_key = jax.random.split(key, 3)
        population, state = es.ask(ask_key, state, es.default_params)
        costs = jax.vmap(task.cost)(population, jax.random.split(episode_key, members))
        return es.tell(tell_key, population, costs, state, es.default_params)[0], None

    @jax.jit
    def trained(start: Network, key: Array) -> Any:
        state = es.init(key, start, es.default_params)
        return es.get_mean(jax.lax.scan(generation, state, jax.random.split(key, generations))[0])

    return trained


def evosax(
    task: Task, episodes: int, seed: int, members: int = 64, sigma: float = 0.1, rate: float = 0.02
) -> Network:
    """Its Open_ES with Adam, in float32."""
    trained = _evosax(task, members, episodes // members, sigma, rate)
    return jax.tree.map(np.asarray, trained(network(task.sizes, seed), jax.random.key(seed)))  # type: ignore[no-any-return]
