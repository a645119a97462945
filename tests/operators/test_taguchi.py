import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
from evojax_opt.operators.taguchi import (
    experiment_sums,
    level_gaps,
    orthogonal_array,
    taguchi,
    two_level_design,
)

# Table 2 of Fuertes and Tigreros (2015).
L8 = "0000000 0001111 0110011 0111100 1010101 1011010 1100110 1101001"
FIRST, SECOND = np.array([1, 1, 1, 1, 0, 0, 0]), np.array([0, 0, 0, 0, 1, 1, 1])


def test_the_printed_l8():
    assert ["".join(map(str, row)) for row in orthogonal_array(7)] == L8.split()


def test_the_worked_example():
    """Tables 3 to 5 of the thesis, whose ratio is 1 / f^2."""
    design = orthogonal_array(7) == 1
    f = np.where(design, SECOND, FIRST).sum(axis=1)
    assert (f**2).tolist() == [16, 36, 16, 4, 16, 4, 16, 4]
    ours = np.asarray(two_level_design(7))
    merit = 1 / np.where(ours, SECOND, FIRST).sum(axis=1) ** 2
    gaps = np.asarray(level_gaps(jnp.array(merit), 7))
    first, second = (merit.sum() + gaps) / 2, (merit.sum() - gaps) / 2
    np.testing.assert_allclose([first[:2], second[:2]], [[0.403] * 2, [0.625] * 2], atol=5e-4)
    assert (1 + (second > first)).tolist() == [2, 2, 2, 2, 1, 1, 1]
    assert taguchi([FIRST], [SECOND], lambda x: x @ x)[0].tolist() == [[0] * 7]


@pytest.mark.parametrize(
    ("levels", "rows"), [*((2, 2**k) for k in range(2, 11)), (3, 9), (3, 243), (5, 125), (7, 49)]
)
def test_every_pair_of_columns_is_balanced(levels, rows):
    factors = (rows - 1) // (levels - 1)
    array = orthogonal_array(factors, levels=levels)
    assert array.shape == (rows, factors)
    for one, other in itertools.product(range(levels), repeat=2):
        together = (array == one).T.astype(float) @ (array == other)
        assert (together[~np.eye(factors, dtype=bool)] == rows // levels**2).all()
    assert len(orthogonal_array(factors + 1, levels=levels)) == rows * levels


@pytest.mark.parametrize("factors", [1, 7, 30, 1000])
def test_the_crossover_runs_the_same_rows(factors):
    ours = np.unique(np.asarray(two_level_design(factors)), axis=0)
    np.testing.assert_array_equal(ours, np.unique(orthogonal_array(factors), axis=0))


@pytest.mark.parametrize("factors", [1, 2, 15, 100])
def test_level_gaps_are_plain_sums_over_the_rows(x64, factors):
    design = np.asarray(two_level_design(factors))
    merit = np.random.default_rng(0).normal(size=len(design))
    expected = merit @ ~design - merit @ design
    np.testing.assert_allclose(level_gaps(jnp.array(merit), factors), expected, atol=1e-12)


@pytest.mark.parametrize("factors", [1, 2, 15, 16, 100, 1000])
def test_experiment_sums_are_plain_sums_even_of_tiny_and_infinite_terms(x64, factors):
    first, second = 10 ** np.random.default_rng(0).uniform(-30, 0, size=(2, factors))
    first[0], second[-1] = 1e200, np.inf
    expected = np.where(two_level_design(factors), second, first).sum(axis=1)
    found = experiment_sums(jnp.array(first), jnp.array(second))
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize("offset", [0, -1e3])
def test_a_separable_objective_gets_the_best_of_all_children(key, x64, offset):
    a, b = jax.random.normal(key, (2, 20, 30))
    children, _ = taguchi(a, b, lambda x: jnp.sum((x - 0.7) ** 2) + offset)
    np.testing.assert_array_equal(children, np.where(abs(a - 0.7) < abs(b - 0.7), a, b))


@pytest.mark.parametrize(("size", "levels", "message"), [(3, 4, "prime"), (10**6, 2, "limit")])
def test_impossible_arrays(size, levels, message):
    with pytest.raises(eo.InputError, match=message):
        orthogonal_array(size, levels=levels)
