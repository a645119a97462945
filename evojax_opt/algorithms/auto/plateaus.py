"""Moving a variable to the middle of the stretch over which it changes nothing.

Where the cost is the largest of many terms, no single variable can lower it, until the others
have made room.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.core.evaluator import Evaluator
from evojax_opt.kernels.arrays import choose, take

# Each round cuts both ends' brackets in five, on a log scale. Four place them to about 5%.
_ROUNDS, _CUTS = 4, np.arange(1, 5) / 5
_SIDES = np.array([[-1.0], [1.0]])


def centred(variable: Array, evaluator: Evaluator) -> tuple[Array, Evaluator]:
    """Half the width of the plateau. The best point moves to its middle, if that is no worse."""
    chosen, best = lax.iota(np.int32, evaluator.dim) == variable, evaluator.ledger.best
    x, lower, upper = take((best.x, evaluator.lower, evaluator.upper), variable)
    shortest = jnp.finfo(x.dtype).eps * (upper - lower)
    rooms = jnp.maximum(jnp.stack([x - lower, upper - x]), shortest)[:, None]

    def narrowed(number: Array, carry: Any) -> Any:
        flat, rising, ledger = carry
        lengths, is_last = flat * (rising / flat) ** _CUTS, number == _ROUNDS
        offsets = jnp.where(is_last, jnp.sum(_SIDES * flat) / 2, (_SIDES * lengths).ravel())
        points = jnp.where(chosen, x + offsets[:, None], best.x)
        active = ~is_last | (np.arange(len(offsets)) == 0)
        tried, values, spent = evaluator.at(ledger).with_values(points, active)
        ties, leader = tried.fitness.cost <= best.fitness.cost, spent.ledger.best
        moves = is_last & (tried.fitness.cost[0] == leader.fitness.cost)
        leader = choose(moves, leader._replace(x=tried.x[0], values=take(values, 0)), leader)
        ties = ties.reshape(lengths.shape) & ~is_last
        rising = jnp.min(jnp.where(ties, rising, lengths), axis=1, keepdims=True)
        flat = jnp.max(jnp.where(ties & (lengths < rising), lengths, flat), axis=1, keepdims=True)
        return flat, rising, spent.ledger._replace(best=leader)

    first = jnp.full_like(rooms, shortest), rooms, evaluator.ledger
    flat, _, ledger = lax.fori_loop(0, _ROUNDS + 1, narrowed, first)
    return flat.mean(), evaluator.at(ledger)
