"""The wall time of an episode while a policy is trained: by `open-es`, and by evosax's."""

import itertools
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.algorithm import get_algorithm
from evojax_opt.core.problem import Problem
from evojax_opt.diagnostics.timings import Timed, nanoseconds_of
from evojax_opt.execution import placement
from evojax_opt.execution.solve import solve
from evojax_opt.kernels.precision import with_full_products

MEMBERS, _STEPS, _SIGMA, _RATE = 128, 20, 0.03, 0.01


class Training(NamedTuple):
    """A policy with two hidden layers of this width. Without a rank it is at full rank."""

    width: int
    rank: int | None
    dtype: str


def _start(width: int) -> list[np.ndarray]:
    random = np.random.default_rng(0)
    return [random.normal(0, n**-0.5, (n, m)) for n, m in itertools.pairwise((2, width, width, 2))]


def _moved(layers: list[Any], place: Any, xp: ModuleType) -> Any:
    push = place
    for weights in layers:
        push = xp.tanh(push @ weights)
    return 0.9 * place + 0.1 * push


def _cost(layers: list[Array]) -> Array:
    """How far from (1, 1) the policy has steered a point."""
    end = lax.fori_loop(
        0, _STEPS, lambda _, place: _moved(layers, place, jnp), jnp.array([1.0, -1])
    )
    return jnp.sum((end - 1) ** 2)


def _true_cost(layers: list[np.ndarray]) -> float:
    place = np.array([1.0, -1])
    for _ in range(_STEPS):
        place = _moved(layers, place, np)
    return float(np.sum((place - 1) ** 2))


def ours(training: Training, device: str) -> Callable[[], Timed]:
    problem, are_true = Problem(_cost, x0=_start(training.width)), []
    options = {"pop_size": MEMBERS, "sigma": _SIGMA, "learning_rate": _RATE, "rank": training.rank}
    algorithm, chosen = get_algorithm("open-es", **options), placement.devices(device)[0]

    def work(generations: int) -> tuple[float, int]:
        settings = {"dtype": training.dtype, "device": chosen, "runs_at_once": 1}
        result = solve(problem, algorithm, generations=generations, **settings)
        true = _true_cost([weights[0].astype(float) for weights in result.x])
        are_true.append(abs(result.f[0] - true) <= np.finfo(result.f.dtype).eps ** 0.6)
        return result.run_seconds, int(result.evals[0])

    work(1)
    return lambda: Timed(nanoseconds_of(work), all(are_true))


def evosax(training: Training, device: str) -> Callable[[], Timed]:
    import optax
    from evosax.algorithms import Open_ES

    # This process does nothing else.
    jax.config.update("jax_enable_x64", training.dtype == "float64")
    jax.config.update("jax_default_device", placement.devices(device)[0])
    start, key = list(map(jnp.asarray, _start(training.width))), jax.random.key(0)
    es = Open_ES(MEMBERS, start, optimizer=optax.adam(_RATE), std_schedule=lambda _: _SIGMA)

    def generation(number: Array, state: Any) -> Any:
        members, state = es.ask(jax.random.fold_in(key, number), state, es.default_params)
        return es.tell(key, members, jax.vmap(_cost)(members), state, es.default_params)[0]

    def run(generations: Array) -> Any:
        return lax.fori_loop(0, generations, generation, es.init(key, start, es.default_params))

    compiled = jax.jit(with_full_products(run)).lower(1).compile()

    def work(generations: int) -> tuple[float, int]:
        began = time.perf_counter()
        jax.block_until_ready(compiled(generations))
        return time.perf_counter() - began, MEMBERS * generations

    return lambda: Timed(nanoseconds_of(work))
