"""Repairs that make a selection of items fit: a greedy one, and a random one."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from evojax_suites.knapsack_limits import Limits


def greedy_repair(values: np.ndarray, weights: np.ndarray, capacities: np.ndarray) -> Partial:
    """That of Chu and Beasley (1998): drop the least useful items, then add the most."""
    order = by_utility(values, weights, capacities).astype(np.int32)
    places = np.argsort(order).astype(np.int32)
    return Partial(_drop_then_add, Limits.of(weights[:, order], capacities), order, places)


def by_utility(values: np.ndarray, weights: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """The items by falling value per weight, each constraint priced by its dual in the LP."""
    from scipy.optimize import linprog

    fits_alone = (weights <= capacities[:, None]).all(axis=0)
    # In these units the solver's absolute tolerances suit data of any magnitude.
    shares = weights * fits_alone / np.where(capacities > 0, capacities, 1)[:, None]
    gains = values * fits_alone / ((values * fits_alone).max() or 1)
    relaxation = linprog(
        -gains, shares, np.ones(len(shares)), bounds=(0, 1), options={"presolve": False}
    )
    equal_prices = np.ones(len(shares))
    duals = np.maximum(-relaxation.ineqlin.marginals, 0) if relaxation.success else equal_prices

    def utility(prices: np.ndarray) -> np.ndarray:
        # The LP's fractional items all tie at 1. Rounding keeps its last bits out of their order.
        with np.errstate(over="ignore"):
            costs = prices @ shares
            free = np.where(gains > 0, np.inf, 0)
            return np.divide(gains, costs, out=free, where=costs > 0).astype(np.float32)

    return np.lexsort((-utility(equal_prices), -utility(duals), ~fits_alone))


def random_repair(weights: np.ndarray, capacities: np.ndarray) -> Partial:
    """That of Fuertes and Tigreros (2015): keep chosen items, in a random order, while they fit.

    A repair is given no key, so the order is drawn from a hash of the selection.
    """
    codes = np.random.RandomState(0).randint(2**32, size=weights.shape[1], dtype=np.uint32)
    return Partial(_keep_at_random, Limits.of(weights, capacities), codes)


def _keep_at_random(limits: Limits, codes: Array, x: Array) -> Array:
    weights, capacities = map(jnp.asarray, limits.in_use())
    chosen = jnp.asarray(x) > 0.5
    key = jax.random.key(jnp.sum(codes * chosen, dtype=np.uint32), impl="threefry2x32")
    order = jax.random.permutation(key, len(chosen))
    _, kept = _longest_start(weights[:, order], capacities, chosen[order])
    return jnp.zeros(len(chosen)).at[order].set(kept)


def _longest_start(weights: Array, capacities: Array, chosen: Array) -> tuple[Array, Array]:
    """The room that is left, and the chosen items up to the first that does not fit."""

    # Working from the front never subtracts from an overweight sum, which may have been rounded.
    def keep(
        carry: tuple[Array, Array], item: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        (room, open_), (weight, chosen) = carry, item
        kept = open_ & chosen & (weight <= room).all()
        return (jnp.where(kept, room - weight, room), open_ & (kept == chosen)), kept

    (room, _), kept = lax.scan(keep, (capacities, jnp.array(True)), (weights.T, chosen))
    return room, kept


def _drop_then_add(limits: Limits, order: Array, places: Array, x: Array) -> Array:
    """`limits` lists the items in `order`, and `places` undoes it."""
    weights, capacities = map(jnp.asarray, limits.in_use())

    def add(room: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        weight, kept = item
        added = ~kept & (weight <= room).all()
        return jnp.where(added, room - weight, room), kept | added

    room, kept = _longest_start(weights, capacities, jnp.asarray(x)[order] > 0.5)
    _, packed = lax.scan(add, room, (weights.T, kept))
    return packed[places].astype(float)
