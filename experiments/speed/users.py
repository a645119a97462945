"""Algorithms as a user would write them."""

import re
import runpy
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import evojax_opt as eo

_TUTORIAL = Path(__file__).parents[2] / "docs" / "extending.md"


def tutorial_algorithm(**options: Any) -> Any:
    """The first example of the manual's page, exactly as it stands there."""
    code = re.findall(r"```python\n(.*?)```", _TUTORIAL.read_text("utf-8"), re.S)[0]
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "jade.py")).write_text(code, "utf-8")
        return runpy.run_path(str(script))["Jade"](**options)


class PlainDE(eo.AskTell):
    """Current-to-pbest/1/bin with `argsort` and `jax.random`, and none of the library's parts."""

    pop_size: int = 56
    f: float = 0.5
    cr: float = 0.9

    def ask_first(self, key: jax.Array, evaluator: Any) -> Any:
        return evaluator.sample(key, self.pop_size)

    def tell_first(self, key: jax.Array, batch: Any, evaluator: Any) -> Any:
        return batch

    def ask(self, key: jax.Array, state: Any, evaluator: Any) -> Any:
        keys, x = jax.random.split(key, 5), state.x
        n, dim = x.shape
        best = jnp.argsort(state.fitness.cost)[jax.random.randint(keys[0], (n,), 0, n // 5)]
        a, b = (jax.random.randint(each, (n,), 0, n) for each in keys[1:3])
        mutants = x + self.f * (x[best] - x) + self.f * (x[a] - x[b])
        mutants = jnp.where(mutants < evaluator.lower, (x + evaluator.lower) / 2, mutants)
        mutants = jnp.where(mutants > evaluator.upper, (x + evaluator.upper) / 2, mutants)
        forced = jnp.arange(dim) == jax.random.randint(keys[3], (n, 1), 0, dim)
        crossed = (jax.random.uniform(keys[4], x.shape) < self.cr) | forced
        return jnp.where(crossed, mutants, x), state

    def tell(self, key: jax.Array, state: Any, batch: Any, evaluator: Any) -> Any:
        return _winners(batch.fitness.cost <= state.fitness.cost, batch, state)


class _Adaptive(NamedTuple):
    population: Any
    means: jax.Array


class PlainJade(eo.Algorithm):
    """It also sorts its members, draws F and CR for each of them, and learns their means."""

    pop_size: int = 100

    def init(self, key: jax.Array, evaluator: Any) -> Any:
        batch, evaluator = evaluator(evaluator.sample(key, self.pop_size))
        return _Adaptive(batch, jnp.full(2, 0.5)), evaluator

    def step(self, key: jax.Array, state: Any, evaluator: Any) -> Any:
        keys, order = jax.random.split(key, 6), jnp.argsort(state.population.fitness.cost)
        members = jax.tree.map(lambda each: each[order], state.population)
        x, (n, dim) = members.x, members.x.shape
        noise = jax.random.cauchy(keys[0], (n,)), jax.random.normal(keys[1], (n,))
        rates = jnp.clip(state.means[:, None] + jnp.stack(noise) / 10, 0.05, 1)
        f, cr = rates[:, :, None]
        best = jax.random.randint(keys[2], (n,), 0, n // 10)
        a, b = jax.random.randint(keys[3], (2, n), 0, n)
        mutants = jnp.clip(x + f * (x[best] - x + x[a] - x[b]), evaluator.lower, evaluator.upper)
        forced = jnp.arange(dim) == jax.random.randint(keys[4], (n, 1), 0, dim)
        crossed = (jax.random.uniform(keys[5], x.shape) < cr) | forced
        trials, evaluator = evaluator(jnp.where(crossed, mutants, x))
        wins = trials.fitness.cost < members.fitness.cost
        found = (state.means + rates @ wins) / (1 + wins.sum())
        return _Adaptive(_winners(wins, trials, members), 0.9 * state.means + found / 10), evaluator


def _winners(wins: jax.Array, trials: Any, members: Any) -> Any:
    return jax.tree.map(
        lambda new, old: jnp.where(wins if new.ndim == 1 else wins[:, None], new, old),
        trials,
        members,
    )
