"""Mutation: `(key, x, rate, lower, upper) -> x`.

For the operators that change genes one by one, `rate` is the chance of each gene, and None is one
gene a genome on average. For the others it is the chance of each genome, and None is all of them.
"""

from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from evojax_opt.core.catalog import Catalog
from evojax_opt.core.options import NonNegative
from evojax_opt.kernels import draws
from evojax_opt.kernels.arrays import choose, take
from evojax_opt.kernels.barriers import materialised
from evojax_opt.kernels.forms import LONE_RUN
from evojax_opt.kernels.ranking import ranks
from evojax_opt.operators.crossover import Beta, draw_beta, draw_segment, positions
from evojax_opt.operators.genomes import NUMBERS, STRINGS, fits

__all__ = [
    *("bit_flip", "convex_pair", "gaussian", "inversion", "one_gene", "polynomial", "scramble"),
    *("chain", "uniform_reset"),
]

MUTATIONS = Catalog("mutation")
Rate = ArrayLike | None
_SHUFFLED = ("bits", "digits", "permutation")


# In genomes this long, with at most a few genes chosen, it pays to visit only those.
_LONG_GENOME, _FEW_GENES = 64, 8


def _gene_rate(x: Array, rate: Rate) -> ArrayLike:
    return 1 / max(x.shape[1], 2) if rate is None else rate


def _chosen_genes(key: Array, x: Array, rate: Rate) -> Array:
    """A flat mask: one flat loop fills its vectors, which a loop for each short row would not."""
    return draws.bernoulli(key, _gene_rate(x, rate), (x.size,))


def _some_genes(key: Array, x: Array, rate: Rate, changed: Array) -> Array:
    chosen = materialised(_chosen_genes(key, x, rate))
    return jnp.where(chosen.reshape(x.shape), changed, x)


def _stepped(
    key: Array,
    x: Array,
    rate: Rate,
    share_from: Callable[[Array], Array],
    lower: ArrayLike,
    upper: ArrayLike,
) -> Array:
    """Some genes moved by a share of their range, which is made from one random word."""
    gene_key, step_key = draws.split(key)
    length, rate = x.shape[1], _gene_rate(x, rate)
    width = jnp.subtract(upper, lower)

    def all_at_once() -> Array:
        shares = share_from(draws.bits(step_key, (x.size,)))
        shares = materialised(jnp.where(_chosen_genes(gene_key, x, rate), shares, 0))
        return jnp.clip(x + shares.reshape(x.shape) * width, lower, upper)

    def in_row(row: Array, moved: Array) -> Array:
        row = row.astype(np.int32)
        chosen = draws.as_bernoulli(draws.bits_at(gene_key, row * length + positions(x)), rate)
        places = materialised(jnp.where(chosen, positions(x), length))

        def move(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            gene, moved = carry
            low, high = (take(jnp.broadcast_to(end, length), gene) for end in (lower, upper))
            share = share_from(draws.bits_at(step_key, row * length + gene))
            value = lax.dynamic_slice(x, (row, gene), (1, 1)) + share * (high - low)
            value = materialised(jnp.clip(value, low, high).astype(moved.dtype))
            after = jnp.min(jnp.where(places > gene, places, length))
            return after, lax.dynamic_update_slice(moved, value, (row, gene))

        return lax.while_loop(lambda carry: carry[0] < length, move, (places.min(), moved))[1]

    def one_by_one() -> Array:
        inside = jnp.clip(x, lower, upper).astype(jax.eval_shape(all_at_once).dtype)
        moved: Array = lax.fori_loop(np.int32(0), np.int32(len(x)), in_row, inside)
        return moved

    pays = LONE_RUN.value and length >= _LONG_GENOME and len(x)
    if not pays or jnp.ndim(rate) or width.ndim > 1:
        return all_at_once()
    stepped: Array = lax.cond(jnp.asarray(rate) * length <= _FEW_GENES, one_by_one, all_at_once)
    return stepped


def _some_genomes(key: Array, x: Array, rate: Rate, changed: Array) -> Array:
    return changed if rate is None else choose(draws.bernoulli(key, rate, (len(x),)), changed, x)


def _redrawn(key: Array, x: Array, shape: draws.Shape, lower: ArrayLike, upper: ArrayLike) -> Array:
    """Uniform in the range. A whole number never keeps its value, so a bit flips."""
    if jnp.issubdtype(x.dtype, jnp.floating):
        return draws.uniform_between(key, lower, upper, shape)
    others = jnp.subtract(upper, lower)
    other = lower + draws.integers(
        key, jnp.maximum(others, 1), jnp.broadcast_shapes(shape, others.shape)
    )
    return jnp.where(others > 0, other + (other >= x), x).astype(x.dtype)


@MUTATIONS.register("bit-flip")
@fits("bits")
def bit_flip(key: Array, x: Array, rate: Rate, lower: ArrayLike = 0, upper: ArrayLike = 1) -> Array:
    """Flip each bit with probability `rate`."""
    return _some_genes(key, x, rate, 1 - x)


@MUTATIONS.register("uniform-reset")
@fits(*STRINGS)
def uniform_reset(key: Array, x: Array, rate: Rate, lower: ArrayLike, upper: ArrayLike) -> Array:
    """Draw genes anew from their range."""
    gene_key, value_key = draws.split(key)
    return _some_genes(gene_key, x, rate, _redrawn(value_key, x, x.shape, lower, upper))


@MUTATIONS.register("one-gene")
@fits(*STRINGS)
def one_gene(key: Array, x: Array, rate: Rate, lower: ArrayLike, upper: ArrayLike) -> Array:
    """Draw exactly one gene of a genome anew."""
    genome_key, gene_key, value_key = draws.split(key, 3)
    chosen = positions(x) == draws.integers(gene_key, x.shape[1], (len(x), 1))
    changed = jnp.where(chosen, _redrawn(value_key, x, (len(x), 1), lower, upper), x)
    return _some_genomes(genome_key, x, rate, changed)


@MUTATIONS.register("gaussian")
@fits(*NUMBERS)
def gaussian(
    key: Array,
    x: Array,
    rate: Rate,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    sigma: NonNegative = 0.1,
) -> Array:
    """Add normal noise to genes, with a deviation of `sigma` times their range."""
    return _stepped(key, x, rate, lambda words: sigma * draws.as_normal(words), lower, upper)


@MUTATIONS.register("polynomial")
@fits(*NUMBERS)
def polynomial(
    key: Array, x: Array, rate: Rate, lower: ArrayLike, upper: ArrayLike, *, eta: NonNegative = 20.0
) -> Array:
    """Polynomial mutation of genes (Deb and Goyal, 1996). A larger `eta` takes smaller steps."""

    def share_from(words: Array) -> Array:
        share = 1 - jnp.exp(jnp.log(draws.as_coarse_uniform(words)) * jnp.float32(1 / (eta + 1)))
        return jnp.where(words & 1, share, -share)

    return _stepped(key, x, rate, share_from, lower, upper)


@MUTATIONS.register("convex-pair")
@fits(*NUMBERS)
def convex_pair(
    key: Array, x: Array, rate: Rate, lower: ArrayLike, upper: ArrayLike, *, beta: Beta = "uniform"
) -> Array:
    """Replace two genes of a genome by their two blends, each measured as a share of its range.

    It draws genes toward each other, which favours an optimum on the diagonal of the box.
    """
    count, length = x.shape
    if length < 2:
        return x
    genome_key, gene_key, beta_key = draws.split(key, 3)
    width = jnp.subtract(upper, lower)
    share = jnp.where(width > 0, (x - jnp.asarray(lower)) / width, 0.5)
    i, k = draws.distinct(gene_key, length, 2, (count, 1))
    gap = jax.vmap(take)(share, k) - jax.vmap(take)(share, i)
    move = materialised(draw_beta(beta_key, (count, 1), beta) * gap) * width
    changed = jnp.where(positions(x) == i, x + move, jnp.where(positions(x) == k, x - move, x))
    return _some_genomes(genome_key, x, rate, jnp.clip(changed, lower, upper))


def _rearranged(key: Array, x: Array, rate: Rate, sources: Array) -> Array:
    sources = _some_genomes(key, jnp.broadcast_to(positions(x), x.shape), rate, sources)
    return jax.vmap(take)(x, sources)


def _segment_of_two_or_more(key: Array, x: Array) -> tuple[Array, Array, Array]:
    first, last = draw_segment(key, len(x), max(x.shape[1] - 1, 1))
    last = jnp.minimum(last, x.shape[1] - 1)
    return first, last, (first <= positions(x)) & (positions(x) <= last)


@MUTATIONS.register("scramble")
@fits(*_SHUFFLED)
def scramble(key: Array, x: Array, rate: Rate, lower: ArrayLike = 0, upper: ArrayLike = 1) -> Array:
    """Shuffle a segment of a genome."""
    genome_key, segment_key, shuffle_key = draws.split(key, 3)
    first, _, inside = _segment_of_two_or_more(segment_key, x)
    lots = (draws.bits(shuffle_key, x.shape) >> 1).astype(np.int32)
    sources = jax.vmap(ranks)(jnp.where(inside, first, positions(x)), lots)
    return _rearranged(genome_key, x, rate, sources)


@MUTATIONS.register("inversion")
@fits(*_SHUFFLED)
def inversion(
    key: Array, x: Array, rate: Rate, lower: ArrayLike = 0, upper: ArrayLike = 1
) -> Array:
    """Reverse a segment of a genome."""
    genome_key, segment_key = draws.split(key)
    first, last, inside = _segment_of_two_or_more(segment_key, x)
    sources = jnp.where(inside, first + last - positions(x), positions(x))
    return _rearranged(genome_key, x, rate, sources)


@MUTATIONS.register("chain")
def chain(
    key: Array,
    x: Array,
    rate: Rate,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    first: Annotated[Any, MUTATIONS] = "polynomial",
    second: Annotated[Any, MUTATIONS] = "gaussian",
) -> Array:
    """One mutation and then another, each at this rate."""
    first_key, second_key = draws.split(key)
    return second(second_key, first(first_key, x, rate, lower, upper), rate, lower, upper)  # type: ignore[no-any-return]
