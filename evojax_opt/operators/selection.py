"""Selection: `(key, order, count) -> indices` of parents. Neighbours in the result are mates.

`order` is a vector of costs, where lower is better, or the `Order` of a constraint handler.
"""

from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.core import draws
from evojax_opt.core.arrays import MOST_COMPARED_PAIRWISE, materialised, take
from evojax_opt.core.catalog import Catalog
from evojax_opt.core.fitness import as_order
from evojax_opt.core.options import Limits, NonNegative

__all__ = ["roulette", "tournament", "universal", "vasconcelos"]

SELECTIONS = Catalog("selection")


def _wheel(order: Any, floor: float) -> Array:
    """Where each member's slice ends, on a wheel of length 1."""
    cost = as_order(order).scalar()
    finite = jnp.abs(cost) < jnp.finfo(cost.dtype).max
    # Halves, since the difference of two finite costs can overflow.
    worst = jnp.max(0.5 * cost, where=finite, initial=-jnp.inf)
    best = jnp.min(0.5 * cost, where=finite, initial=jnp.inf)
    share = jnp.where(worst > best, (worst - 0.5 * cost) / (worst - best), 1)
    weights = jnp.where(finite, jnp.maximum(share, 0) + floor, ~finite.any() | (cost < best))
    ends = jnp.cumsum(weights)
    return ends / ends[-1]


def _under(pointers: Array, wheel: Array) -> Array:
    method = "compare_all" if len(wheel) <= MOST_COMPARED_PAIRWISE else "scan"
    pointers, wheel = materialised((pointers, wheel))
    slices = jnp.searchsorted(wheel, pointers, side="right", method=method)
    return materialised(jnp.minimum(slices, len(wheel) - 1).astype(np.int32))


@SELECTIONS.register("roulette")
def roulette(key: Array, order: Any, count: int, *, floor: NonNegative = 0.1) -> Array:
    """Chances rise in a line from `floor` for the worst cost to `1 + floor` for the best.

    So costs may be negative, and equal costs have equal chances. NaN and infinity have none.
    """
    return _under(draws.uniform(key, (count,)), _wheel(order, floor))


@SELECTIONS.register("sus")
def universal(key: Array, order: Any, count: int, *, floor: NonNegative = 0.1) -> Array:
    """Stochastic universal sampling (Baker, 1987): one spin of evenly spaced pointers."""
    spin_key, shuffle_key = draws.split(key)
    pointers = (draws.permutations(shuffle_key, count) + draws.uniform(spin_key)) / count
    return _under(pointers, _wheel(order, floor))


@SELECTIONS.register("tournament")
def tournament(
    key: Array, order: Any, count: int, *, size: Annotated[int, Limits(1, 64)] = 2
) -> Array:
    """The best of `size` members, drawn with replacement."""
    order = as_order(order)
    winners, *rivals = draws.integers(key, len(order.cost), (size, count))
    for rival in rivals:
        winners = jnp.where(take(order, rival).beats(take(order, winners)), rival, winners)
    return materialised(winners)


@SELECTIONS.register("vasconcelos")
def vasconcelos(key: Array, order: Any, count: int) -> Array:
    """The best mates with the worst, the second best with the second worst, and so on."""
    best_first = as_order(order).sorted()
    place = np.arange(count) // 2 % len(best_first)
    return take(best_first, np.where(np.arange(count) % 2, len(best_first) - 1 - place, place))
