"""A search along one variable at a time, both near the best point and over the whole range."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.auto import plateaus
from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import take

# Multiples of the golden ratio fill an interval evenly, however many there are.
_GOLDEN = 0.6180339887498949
_FAR_POINTS = 3


class State(NamedTuple):
    steps: Array
    phases: Array
    variable: Array


class Scan(Algorithm):
    """The evaluator keeps the best point, so this only has to propose.

    Args:
        centres: move variables to the middle of plateaus. It needs reals and no constraints.
    """

    centres: bool = False

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        steps = 0.2 * (evaluator.upper - evaluator.lower)
        return State(steps, draws.uniform(key, steps.shape), jnp.int32(0)), evaluator

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        chosen = lax.iota(np.int32, evaluator.dim) == state.variable
        vectors = evaluator.best, evaluator.lower, evaluator.upper, state.steps, state.phases
        old, lower, upper, step, phase = take(vectors, state.variable)
        width, draw = upper - lower, 2 * draws.uniform(key) - 1
        far = (phase + _GOLDEN * jnp.arange(1, _FAR_POINTS + 1)) % 1
        between = jnp.sign(draw) * width * 1e-4 ** jnp.abs(draw)
        near = old + jnp.stack([step, -step, step / 3, -step / 3, between])
        tried = jnp.clip(jnp.concatenate([near, lower + far * width]), lower, upper)
        points = jnp.where(chosen, tried[:, None], evaluator.best)
        cost, is_new = (
            evaluator.ledger.best.fitness.cost,
            evaluator.decode(points) != evaluator.best,
        )
        batch, evaluator = evaluator(points, is_new.any(axis=1))

        moved = jnp.abs(take(evaluator.best, state.variable) - old)
        # After a whole step the minimum may be much further, and after a third it is near.
        longest = jnp.where(moved > step / 2, 3 * step, moved)
        step = jnp.where(moved > 0, jnp.minimum(longest, width), step / 6)
        if self.centres:
            rises = jnp.where(moved > 0, jnp.inf, batch.fitness.cost[:4] - cost)
            step, evaluator = _past_ties(state.variable, step, rises, evaluator)
            step = jnp.minimum(step, width)
        step = jnp.where(step > jnp.finfo(step.dtype).eps * width / 100, step, jnp.abs(between))
        return State(
            jnp.where(chosen, step, state.steps),
            jnp.where(chosen, far[-1], state.phases),
            (state.variable + 1) % evaluator.dim,
        ), evaluator


def _past_ties(variable: Array, step: Array, rises: Array, evaluator: Evaluator) -> Any:
    """The next step, given what the four nearest points added to the cost."""
    cost, highest = evaluator.ledger.best.fitness.cost, rises.max(where=rises < jnp.inf, initial=0)
    # Round-off makes ties too, but beside them the cost rises by only a few more of its units.
    is_cliff = highest > 300 * jnp.finfo(cost.dtype).eps * jnp.abs(cost)

    def centred() -> Any:
        reach, spent = plateaus.centred(variable, evaluator)
        return reach / 10, spent.ledger

    longer = jnp.where((rises == 0).any() & (highest == 0), 18 * step, step)
    step, ledger = lax.cond(
        (rises == 0).any() & is_cliff, centred, lambda: (longer, evaluator.ledger)
    )
    return step, evaluator.at(ledger)
