"""The operators of differential evolution (Storn and Price, 1997).

A mutation is `(key, x, best, f) -> mutants`, where `best` is the best member's genome. Donors
differ from each other and from the target. A crossover is `(key, x, mutants, cr) -> trials`.
`f` and `cr` are numbers, or columns with one value a member.
"""

from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from evojax_opt.core.catalog import Catalog
from evojax_opt.core.component import Operator
from evojax_opt.errors import InputError
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import take
from evojax_opt.kernels.barriers import materialised
from evojax_opt.kernels.forms import is_native

__all__ = [
    "CrossoverChoice",
    "best",
    "binomial",
    "binomial_mask",
    "chain",
    "crossed_with_shares",
    "current_to_best",
    "current_to_rand",
    "exponential",
    "rand",
]

MUTATIONS = Catalog("DE mutation")
CROSSOVERS = Catalog("DE crossover")
CrossoverChoice = Annotated[Any, CROSSOVERS]
"""The type of an option that takes a crossover, by its name or as a function."""


def donors(key: Array, x: Array, count: int) -> list[Array]:
    if len(x) <= count:
        raise InputError(f"this mutation needs at least {count + 1} members, got {len(x)}")
    return [take(x, index) for index in draws.others(key, len(x), count)]


@MUTATIONS.register("rand")
def rand(key: Array, x: Array, best: Array, f: ArrayLike) -> Array:
    """a + F (b - c)."""
    a, b, c = donors(key, x, 3)
    return a + f * (b - c)


@MUTATIONS.register("best")
def best(key: Array, x: Array, best: Array, f: ArrayLike) -> Array:
    """best + F (a - b)."""
    a, b = donors(key, x, 2)
    return best + f * (a - b)


@MUTATIONS.register("current-to-rand")
def current_to_rand(key: Array, x: Array, best: Array, f: ArrayLike) -> Array:
    """x + K (a - x) + F (b - c), with K uniform on [0, 1) for each member."""
    donor_key, weight_key = draws.split(key)
    a, b, c = donors(donor_key, x, 3)
    return x + draws.uniform(weight_key, (len(x), 1)) * (a - x) + f * (b - c)


@MUTATIONS.register("current-to-best")
def current_to_best(key: Array, x: Array, best: Array, f: ArrayLike) -> Array:
    """x + F (best - x) + F (a - b)."""
    a, b = donors(key, x, 2)
    return x + f * (best - x + a - b)


@MUTATIONS.register("chain")
def chain(
    key: Array,
    x: Array,
    best: Array,
    f: ArrayLike,
    *,
    first: Annotated[Any, MUTATIONS] = "rand",
    second: Annotated[Any, MUTATIONS] = "current-to-best",
) -> Array:
    """The second mutation of the first one's mutants."""
    first_key, second_key = draws.split(key)
    return second(second_key, first(first_key, x, best, f), best, f)  # type: ignore[no-any-return]


@CROSSOVERS.register("binomial")
def binomial(key: Array, x: Array, mutants: Array, cr: ArrayLike) -> Array:
    """Take each gene from the mutant with probability CR, and one random gene always."""
    # In a loop of their own, twice as many 32-bit draws fit a vector.
    mask = binomial_mask if is_native() else _crossed
    return jnp.where(mask(key, x.shape, cr), mutants, x)


def binomial_mask(key: Array, shape: tuple[int, ...], cr: ArrayLike) -> Array:
    """Which genes `binomial` takes from the mutant."""
    return materialised(_crossed(key, shape, cr))


def crossed_with_shares(
    crossover: Operator, key: Array, x: Array, mutants: Array, cr: ArrayLike
) -> tuple[Array, Array]:
    """The trials of any crossover, and the share of each that it took from the mutant."""
    if crossover.function is binomial:
        taken = binomial_mask(key, x.shape, cr)
        return jnp.where(taken, mutants, x), taken.mean(axis=1)
    shares = crossover(key, jnp.zeros_like(x), jnp.ones_like(x), cr).mean(axis=1)
    return crossover(key, x, mutants, cr), shares


def _crossed(key: Array, shape: tuple[int, ...], cr: ArrayLike) -> Array:
    count, dim = shape
    gene_key, forced_key = draws.split(key)
    forced = lax.iota(np.int32, dim) == draws.integers(forced_key, dim, (count, 1))
    return draws.bernoulli(gene_key, cr, shape) | forced


@CROSSOVERS.register("exponential")
def exponential(key: Array, x: Array, mutants: Array, cr: ArrayLike) -> Array:
    """Take a circular run of genes from the mutant, which grows with probability CR."""
    count, dim = x.shape
    start_key, length_key = draws.split(key)
    # The length is geometric, so one draw replaces a draw for each gene.
    extra = jnp.log1p(-draws.uniform(length_key, (count, 1))) / jnp.log(jnp.asarray(cr, float))
    extra = jnp.where(jnp.asarray(cr) < 1, jnp.minimum(extra, dim), dim).astype(np.int32)
    offset = lax.iota(np.int32, dim) - draws.integers(start_key, dim, (count, 1))
    offset = jnp.where(offset < 0, offset + dim, offset)
    return jnp.where(offset <= lax.optimization_barrier(extra), mutants, x)
