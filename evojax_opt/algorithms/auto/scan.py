"""A search along one variable at a time, both near the best point and over the whole range."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.auto.plateaus import Plateaus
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
    plateaus: Plateaus | None


class Scan(Algorithm):
    """The evaluator keeps the best point, so this only has to propose.

    Args:
        centres: also try the middles of plateaus. It needs reals and no constraints.
    """

    centres: bool = False

    def init(self, key: Array, evaluator: Evaluator) -> tuple[State, Evaluator]:
        steps = 0.2 * (evaluator.upper - evaluator.lower)
        plateaus = Plateaus.none(evaluator.dim) if self.centres else None
        return State(steps, draws.uniform(key, steps.shape), jnp.int32(0), plateaus), evaluator

    def appetite(self, state: State, evaluator: Evaluator) -> Any:
        return 1.0 if state.plateaus is None else state.plateaus.appetite

    def step(self, key: Array, state: State, evaluator: Evaluator) -> tuple[State, Evaluator]:
        chosen = lax.iota(np.int32, evaluator.dim) == state.variable
        vectors = evaluator.best, evaluator.lower, evaluator.upper, state.steps, state.phases
        old, lower, upper, step, phase = take(vectors, state.variable)
        width, draw = upper - lower, 2 * draws.uniform(key) - 1
        far = (phase + _GOLDEN * jnp.arange(1, _FAR_POINTS + 1)) % 1
        between = jnp.sign(draw) * width * 1e-4 ** jnp.abs(draw)
        near = old + jnp.stack([step, -step, step / 3, -step / 3, between])
        tried = jnp.clip(jnp.concatenate([near, lower + far * width]), lower, upper)
        points, plateaus = jnp.where(chosen, tried[:, None], evaluator.best), state.plateaus
        cost = evaluator.ledger.best.fitness.cost
        if plateaus is not None:
            # Once in a sweep, the last point is that of all the middles.
            is_middle = (state.variable == 0) & ~jnp.isnan(plateaus.middles)
            middles = jnp.where(is_middle, plateaus.middles, evaluator.best)
            points = points.at[-1].set(jnp.where(is_middle.any(), middles, points[-1]))
        batch, evaluator = evaluator(points, jnp.any(evaluator.decode(points) != evaluator.best, 1))

        moved = jnp.abs(take(evaluator.best, state.variable) - old)
        # After a whole step the minimum may be much further, and after a third it is near.
        step = jnp.where(moved > step / 2, 3 * step, jnp.where(moved > 0, moved, step / 6))
        if plateaus is not None:
            has_paid = is_middle.any() & (batch.fitness.cost[-1] < cost)
            plateaus = plateaus._replace(measured=jnp.where(has_paid, 0, plateaus.measured))
            rises = jnp.where(moved > 0, jnp.inf, batch.fitness.cost[:4] - cost)
            plateaus, step, evaluator = plateaus.after(state.variable, step, rises, evaluator)
        is_spent = step <= jnp.finfo(step.dtype).eps * width / 100
        step = jnp.where(is_spent, jnp.abs(between), jnp.minimum(step, width))
        return State(
            plateaus=plateaus,
            steps=jnp.where(chosen, step, state.steps),
            phases=jnp.where(chosen, far[-1], state.phases),
            variable=(state.variable + 1) % evaluator.dim,
        ), evaluator
