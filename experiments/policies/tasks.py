"""Control tasks, each as the cost of one episode of a policy, and the networks that play them."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Network = list[dict[str, np.ndarray]]
Policy = Callable[[Array], Array]


def network(sizes: Sequence[int], seed: int) -> Network:
    random = np.random.default_rng(seed)
    return [
        {"weights": random.normal(0, inputs**-0.5, (inputs, outputs)), "bias": np.zeros(outputs)}
        for inputs, outputs in itertools.pairwise(sizes)
    ]


def action(layers: Network, seen: Array) -> Array:
    """Between -1 and 1."""
    for layer in layers:
        seen = jnp.tanh(seen @ layer["weights"] + layer["bias"])
    return seen


def _total(step: Callable[[Array], tuple[Array, Array]], state: Array, steps: int) -> Array:
    return lax.scan(lambda state, _: step(state), state, length=steps)[1].sum()


def pendulum(policy: Policy, key: Array, steps: int = 200) -> Array:
    """Swing a pendulum up with a weak motor, from any angle, as in Gymnasium's Pendulum."""

    def step(state: Array) -> tuple[Array, Array]:
        angle, speed = state
        torque = 2 * policy(jnp.stack([jnp.cos(angle), jnp.sin(angle), speed]))[0]
        off = (angle + jnp.pi) % (2 * jnp.pi) - jnp.pi
        cost = off**2 + 0.1 * speed**2 + 0.001 * torque**2
        speed = jnp.clip(speed + 0.05 * (15 * jnp.sin(angle) + 3 * torque), -8, 8)
        return jnp.stack([angle + 0.05 * speed, speed]), cost

    return _total(step, jax.random.uniform(key, (2,), minval=-1) * jnp.array([jnp.pi, 1]), steps)


def cart_pole(policy: Policy, key: Array) -> Array:
    """Swing a pole up from hanging, and balance it, by pushing its cart."""
    cart, pole, length = 0.5, 0.5, 0.6

    def step(state: Array) -> tuple[Array, Array]:
        x, speed, angle, spin = state
        sin, cos = jnp.sin(angle), jnp.cos(angle)
        force = 10 * policy(jnp.stack([x, speed, cos, sin, spin]))[0] - 0.1 * speed
        inertia = 4 * (cart + pole) - 3 * pole * cos**2
        push = (
            4 * force - 2 * pole * length * spin**2 * sin + 3 * pole * 9.82 * sin * cos
        ) / inertia
        turn = (
            6 * ((cart + pole) * 9.82 * sin + force * cos) - 3 * pole * length * spin**2 * sin * cos
        )
        speed, spin = speed + 0.02 * push, spin + 0.02 * turn / (length * inertia)
        cost = 1 - (1 + cos) / 2 * jnp.cos(jnp.clip(x / 2.4, -1, 1) * jnp.pi / 2)
        return jnp.stack([x + 0.02 * speed, speed, angle + 0.02 * spin, spin]), cost

    return _total(step, jnp.array([0, 0, jnp.pi, 0]) + 0.2 * jax.random.normal(key, (4,)), 250)


def reacher(policy: Policy, key: Array) -> Array:
    """Bring the tip of an arm with two joints to a point anywhere in its reach."""
    start_key, goal_key = jax.random.split(key)

    def tip(angles: Array) -> Array:
        return jnp.stack([jnp.cos(angles.cumsum()).sum(), jnp.sin(angles.cumsum()).sum()]) / 2

    goal = tip(jax.random.uniform(goal_key, (2,), minval=-jnp.pi, maxval=jnp.pi))

    def step(state: Array) -> tuple[Array, Array]:
        angles, speeds = state
        gap, links = tip(angles) - goal, angles.cumsum()
        torques = policy(jnp.concatenate([jnp.cos(links), jnp.sin(links), speeds, gap]))
        speeds = speeds + 0.1 * (8 * torques - 3 * speeds)
        cost = jnp.linalg.norm(gap) + 0.01 * torques @ torques
        return jnp.stack([angles + 0.1 * speeds, speeds]), cost

    angles = jax.random.uniform(start_key, (2,), minval=-jnp.pi, maxval=jnp.pi)
    return _total(step, jnp.stack([angles, jnp.zeros(2)]), 60)


class Task(NamedTuple):
    episode: Callable[[Policy, Array], Array]
    sizes: tuple[int, ...]

    def cost(self, layers: Network, key: Array) -> Array:
        return self.episode(lambda seen: action(layers, seen), key)


TASKS = {
    "pendulum": Task(pendulum, (3, 16, 16, 1)),
    "cart-pole": Task(cart_pole, (5, 16, 16, 1)),
    "reacher": Task(reacher, (8, 16, 16, 2)),
}
WIDE_PENDULUM = Task(pendulum, (3, 256, 256, 1))
