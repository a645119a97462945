"""MTS-LS1 as SHADE-ILS has it: a step for each variable, and first those that gained most."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.algorithms.local.base import in_box
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.fitness import Order, Population, feasibility_order
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose, take

_FIRST_STEP, _SHORTEST_STEP = 0.2, 1e-15


class RankedMts(NamedTuple):
    steps: Array
    # What each variable's latest try gained.
    gains: Array
    order: Array
    place: Array
    tries: Array

    @classmethod
    def begun(cls, key: Array, steps: Any, evaluator: Evaluator) -> "RankedMts":
        """It keeps those of the steps that are long enough."""
        first, zero = _FIRST_STEP * (evaluator.upper - evaluator.lower), jnp.int32(0)
        order = draws.permutations(key, evaluator.dim, ()).astype(np.int32)
        steps = jnp.where(steps < _SHORTEST_STEP, first, steps)
        return cls(steps, jnp.zeros_like(first), order, zero, zero)

    def tried(self, point: Population, evaluator: Evaluator) -> tuple[Any, Population, Evaluator]:
        """One variable down a step and, if that gains nothing, half a step up."""
        dim = evaluator.dim
        chosen = lax.iota(np.int32, dim) == take(self.order, self.place)
        step, before = jnp.where(chosen, self.steps, 0), feasibility_order(point.fitness)
        down, evaluator = evaluator(in_box(point.x - step, evaluator))
        fell = feasibility_order(down.fitness).beats(before)
        up, evaluator = evaluator(in_box(point.x + step / 2, evaluator), ~fell)
        new = choose(fell, down, up)
        [gained] = feasibility_order(new.fitness).beats(before)
        gain = jnp.where(gained, new.fitness.gain_over(point.fitness)[0], 0)
        gains, following = jnp.where(chosen, gain, self.gains), (self.place + 1) % dim

        # The first pass tries each variable once. Later, one that gains is tried again.
        stays = gained & (self.tries >= dim)
        is_overtaken = stays & (gain < take(gains, take(self.order, following)))
        order = lax.cond(
            is_overtaken | (self.tries == dim - 1),
            lambda: Order(-gains).sorted().astype(np.int32),
            lambda: self.order,
        )
        steps = jnp.where(chosen & ~gained, self.steps / 2, self.steps)
        after = RankedMts(
            steps, gains, order, jnp.where(stays, self.place, following), self.tries + 1
        )
        return after, choose(gained, new, point), evaluator
