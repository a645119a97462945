"""What algorithms know of evaluated points, and the orders put on them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from evojax_opt.core.arrays import first_true


class Fitness(NamedTuple):
    """Lower is better in both fields, whether the problem minimises or maximises.

    Neither holds NaN. A point with a NaN anywhere, or one that the budget did not reach, is
    infinite in both; an objective that is itself infinite becomes the largest finite number.
    """

    cost: Array
    violations: Array

    @property
    def violation(self) -> Array:
        return self.violations.sum(axis=-1)

    @property
    def is_constrained(self) -> bool:
        return self.violations.shape[-1] > 0


class Population(NamedTuple):
    """Genomes, one a row, with their fitness."""

    x: Array
    fitness: Fitness


class Order(NamedTuple):
    """A ranking: a lower `tier` wins, and `cost` decides within a tier. No tiers is one tier."""

    cost: Array
    tier: Array | None = None

    def beats(self, other: "Order") -> Array:
        """Whether each member is strictly better than its counterpart."""
        cheaper = self.cost < other.cost
        if self.tier is None or other.tier is None:
            return cheaper
        return (self.tier < other.tier) | ((self.tier == other.tier) & cheaper)

    def best(self, among: Array | bool = True) -> Array:
        """The index of the best member; the first of equals."""
        if self.tier is not None:
            among = among & (self.tier == jnp.min(jnp.where(among, self.tier, jnp.inf)))
        return first_true(among & (self.cost == jnp.min(jnp.where(among, self.cost, jnp.inf))))


def feasibility_order(fitness: Fitness) -> Order:
    """Deb's (2000) rules: less violation first, then less cost."""
    return Order(fitness.cost, fitness.violation if fitness.is_constrained else None)
