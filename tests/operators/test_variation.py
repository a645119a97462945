import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from evojax_opt.kernels import draws
from evojax_opt.kernels.forms import LONE_RUN
from evojax_opt.operators import crossover, encodings, mutation

pytestmark = pytest.mark.usefixtures("x64")
ROWS, ALPHA = 4000, 1e-3


def filled(*row):
    return np.tile(np.array(row), (ROWS, 1))


def assert_equally_likely(rows, expected):
    patterns, counts = np.unique(np.asarray(rows), axis=0, return_counts=True)
    assert {"".join(map(str, pattern)) for pattern in patterns} == set(expected.split())
    assert stats.chisquare(counts).pvalue > ALPHA


@pytest.mark.parametrize(
    ("cross", "masks"),
    [
        (crossover.one_point, "0111 0011 0001"),
        (crossover.two_point, "0100 0110 0111 0010 0011 0001"),
        (crossover.uniform, " ".join(f"{n:04b}" for n in range(16))),
    ],
)
def test_swapping_crossovers(key, cross, masks):
    c, d = cross(key, filled(0, 0, 0, 0), filled(1, 1, 1, 1))
    assert (c + d == 1).all()
    assert_equally_likely(c, masks)


def test_convex_cut_follows_equations_9_and_10(key):
    c, d = map(np.asarray, crossover.convex_cut(key, filled(1.0, 1, 1), filled(3.0, 3, 3), 10, 20))
    cut = (d >= 10).argmax(axis=1)[:, None]
    after, at = np.arange(3) > cut, np.arange(3) == cut
    assert (c == np.where(after, 3, 1))[~at].all()
    assert (d == np.where(after, 1, 3))[~at].all()
    np.testing.assert_allclose((c[at] - 1) / 2, (d[at] - 10) / 10, atol=1e-14)
    _, on_grid = crossover.convex_cut(key, filled(1.0), filled(3.0), 0, 10, beta="grid")
    np.testing.assert_allclose(np.unique(on_grid), np.arange(11))


def test_blx_is_uniform_on_the_widened_interval_inside_the_box(key):
    c, d = crossover.blx(key, filled(4.0, 0.5), filled(2.0, 2.5), 0, 10)
    assert stats.kstest(c[:, 0], "uniform", (1, 4)).pvalue > ALPHA
    assert stats.kstest(d[:, 1], "uniform", (0, 3.5)).pvalue > ALPHA


def test_sbx_has_the_published_spread(key):
    c, d = (np.ravel(x) for x in crossover.sbx(key, filled(1.0), filled(3.0), -1e9, 1e9, eta=2.0))
    np.testing.assert_allclose(c + d, 4)
    crossed = c != 1
    assert stats.binomtest(int(crossed.sum()), ROWS).pvalue > ALPHA
    assert stats.binomtest(int((c > d).sum()), int(crossed.sum())).pvalue > ALPHA
    spread = abs(c - d)[crossed] / 2
    assert stats.kstest(spread, lambda b: np.where(b < 1, b**3 / 2, 1 - b**-3 / 2)).pvalue > ALPHA


def test_order_crossover_of_the_textbook_parents():
    """The example in Eiben and Smith (2015), counted from 0."""
    first, second = jnp.arange(9), jnp.array([9, 3, 7, 8, 2, 6, 5, 1, 4]) - 1
    assert (crossover.keep_segment(first, second, 3, 7) + 1).tolist() == [3, 8, 2, 4, 5, 6, 7, 1, 9]


@pytest.mark.slow
def test_permutations_stay_permutations(key):
    a, b = draws.permutations(key, 7, (2, 500))
    changed = [
        *crossover.order(key, a, b),
        *(m(key, a, 0.9) for m in (mutation.scramble, mutation.inversion)),
    ]
    for x in changed:
        assert (np.sort(x, axis=1) == np.arange(7)).all()
        assert (x != a).any(axis=1).mean() > 0.4
    assert_equally_likely(draws.permutations(key, 3, (ROWS,)), "012 021 102 120 201 210")


def test_inversion_and_scramble(key):
    assert_equally_likely(mutation.inversion(key, filled(0, 1, 2), None), "102 021 210")
    scrambled = np.asarray(mutation.scramble(key, filled(0, 1, 2), None))
    # One of three segments, then one of its orders.
    chances = np.array([1 / 2 + 1 / 2 + 1 / 6, 2 / 3, 2 / 3, 1 / 6, 1 / 6, 1 / 6]) / 3
    counts = np.unique(scrambled, axis=0, return_counts=True)[1]
    assert stats.chisquare(counts, ROWS * chances).pvalue > ALPHA


@pytest.mark.parametrize(("rate", "expected"), [(None, 0.25), (0.07, 0.07), (0.0, 0), (1.0, 1)])
@pytest.mark.parametrize("name", ["bit_flip", "uniform_reset", "gaussian", "polynomial"])
def test_the_rate_is_each_genes_chance(key, name, rate, expected):
    x = filled(0, 1, 0, 1) if name == "bit_flip" else filled(0.5, 0.5, 0.5, 0.5)
    changed = int((getattr(mutation, name)(key, x, rate, 0, 1) != x).sum())
    assert stats.binomtest(changed, x.size, expected).pvalue > ALPHA


@pytest.mark.parametrize(
    ("mutate", "cdf"),
    [
        (mutation.uniform_reset, stats.uniform(-0.5, 1).cdf),
        (mutation.gaussian, stats.norm(0, 0.1).cdf),
        (mutation.polynomial, lambda d: np.where(d < 0, (1 + d) ** 21 / 2, 1 - (1 - d) ** 21 / 2)),
    ],
)
def test_steps_as_a_share_of_the_range(key, mutate, cdf):
    assert stats.kstest(np.ravel(mutate(key, filled(0.0), 1.0, -50, 50)) / 100, cdf).pvalue > ALPHA


def test_one_gene_always_changes_exactly_one(key):
    assert_equally_likely(mutation.one_gene(key, filled(0, 1), None, 0, 2), "11 21 00 02")


@pytest.mark.parametrize("mutate", [mutation.one_gene, mutation.uniform_reset])
def test_whole_numbers_keep_their_own_bounds(key, mutate):
    x = np.asarray(mutate(key, filled(2, 5), 1.0, np.array([2, 4]), np.array([2, 6])))
    assert set(x[:, 0]) == {2}
    assert {4, 6} <= set(x[:, 1]) <= {4, 5, 6}


def test_convex_pair_blends_the_old_genes_within_their_own_ranges(key):
    x = np.asarray(mutation.convex_pair(key, filled(0.0, 30.0), None, 0, np.array([1, 30])))
    np.testing.assert_allclose(x[:, 0] + x[:, 1] / 30, 1)
    assert stats.kstest(x[:, 0], "uniform").pvalue > ALPHA


def test_the_reflected_code():
    x, lower, upper = jnp.arange(8.0)[:, None], np.zeros(1), np.full(1, 7.0)
    codes = ["".join(map(str, bits)) for bits in encodings.to_gray(x, lower, upper, 3).tolist()]
    assert codes == ["000", "001", "011", "010", "110", "111", "101", "100"]


@given(st.integers(0, 2**34 - 1), st.sampled_from([(2, 34), (8, 12), (10, 11), (300, 5)]))
def test_digits_are_pythons_own(number, form):
    base, length = form
    box = np.zeros(1), np.full(1, float(base**length - 1))
    digits = encodings.to_digits(jnp.array([float(number)]), *box, base, length)
    assert digits.tolist() == [number // base**place % base for place in reversed(range(length))]
    assert encodings.from_digits(digits, *box, base)[0] == pytest.approx(number, abs=0.01)
    box = np.zeros(1), np.full(1, 2.0**34 - 1)
    gray = encodings.to_gray(jnp.array([float(number)]), *box, 34)
    assert "".join(map(str, gray.tolist())) == f"{number ^ number >> 1:034b}"
    assert encodings.from_gray(gray, *box)[0] == pytest.approx(number, abs=0.01)


@pytest.mark.parametrize("mutate", [mutation.polynomial, mutation.gaussian])
@pytest.mark.parametrize("rate", [None, 0.0, 0.07])
@pytest.mark.slow
def test_visiting_only_the_chosen_genes_changes_nothing(key, mutate, rate):
    upper = np.linspace(1, 2, 100)
    # A user's crossover may leave genes outside the box.
    x = np.random.default_rng(0).uniform(-0.1, upper, (50, 100))
    with LONE_RUN(True):
        sparse = mutate(key, x, rate, 0, upper)
    dense = mutate(key, x, rate, 0, upper)
    moved = sparse != x.clip(0)
    np.testing.assert_array_equal(moved, dense != x.clip(0))
    np.testing.assert_allclose(sparse, dense, atol=1e-6)
    assert moved.mean() == pytest.approx(0.01 if rate is None else rate, rel=0.3)


def test_the_mutation_of_a_long_genome_can_be_differentiated(key):
    slope = jax.grad(lambda x: mutation.gaussian(key, x, None, -9, 9, sigma=0.01).sum())
    assert (slope(jnp.zeros((3, 100))) == 1).all()
