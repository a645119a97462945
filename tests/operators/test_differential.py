import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from evojax_opt.operators import bounds, differential


def test_mutations_weigh_distinct_donors(key):
    """On the rows of an identity matrix, a mutant lists the weight of each member."""
    x, best = jnp.eye(8, 9), jnp.eye(9)[8]
    for mutation, own, of_best, others in [
        (differential.rand, 0, 0, [-0.25, 0.25, 1]),
        (differential.best, 0, 1, [-0.25, 0.25]),
        (differential.current_to_best, 0.75, 0.25, [-0.25, 0.25]),
    ]:
        for member, mutant in enumerate(np.asarray(mutation(key, x, best, 0.25))):
            rest = np.delete(mutant, [member, 8])
            assert (mutant[member], mutant[8], sorted(rest[rest != 0])) == (own, of_best, others)
    mutants = np.asarray(differential.current_to_rand(key, x, best, 0.25))
    np.testing.assert_allclose(mutants.sum(axis=1), 1, rtol=1e-6)
    assert ((mutants != 0).sum(axis=1) == 4).all()


def taken(crossover, cr):
    return np.asarray(
        crossover(jax.random.key(1), jnp.zeros((20_000, 6)), jnp.ones((20_000, 6)), cr)
    )


@pytest.mark.parametrize("crossover", [differential.binomial, differential.exponential])
def test_crossover_takes_between_one_gene_and_all(crossover):
    assert (taken(crossover, 0.0).sum(axis=1) == 1).all()
    assert stats.chisquare(taken(crossover, 0.0).sum(axis=0)).pvalue > 1e-3
    assert taken(crossover, 1.0).all()


def test_binomial_lengths():
    counts = np.bincount(taken(differential.binomial, 0.4).sum(axis=1).astype(int))[1:]
    assert stats.chisquare(counts, 20_000 * stats.binom.pmf(range(6), 5, 0.4)).pvalue > 1e-3


def test_exponential_takes_one_run_of_geometric_length():
    genes = taken(differential.exponential, 0.6)
    assert ((genes != np.roll(genes, 1, axis=1)).sum(axis=1) <= 2).all()
    expected = [*stats.geom.pmf(range(1, 6), 0.4), stats.geom.sf(5, 0.4)]
    counts = np.bincount(genes.sum(axis=1).astype(int))[1:]
    assert stats.chisquare(counts, 20_000 * np.array(expected)).pvalue > 1e-3


@pytest.mark.parametrize("repair", bounds.REPAIRS.entries.values())
@given(gene=st.floats(-1e6, 1e6, width=32, allow_subnormal=False))
def test_repair_moves_only_what_is_outside(repair, gene):
    repaired = float(repair(jax.random.key(0), jnp.array([gene]), jnp.array([1.0]), -2.0, 3.0)[0])
    assert -2 <= repaired <= 3
    assert repaired == gene or not -2 <= gene <= 3


def test_repairs_by_example(key):
    x, parent = jnp.array([-3.0, 5.0]), jnp.array([1.0, 2.0])
    assert bounds.midpoint(key, x, parent, -2.0, 3.0).tolist() == [-0.5, 2.5]
    assert bounds.reflect(key, x, parent, -2.0, 3.0).tolist() == [-1, 1]
    assert bounds.clip(key, x, parent, -2.0, 3.0).tolist() == [-2, 3]
