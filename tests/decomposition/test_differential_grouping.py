"""DG2 and RDG3 against plain transcriptions of their papers, and all three exact methods."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy.sparse.csgraph import connected_components

import evojax_opt as eo

# Problems of one shape share a compiled program.
DIM, LINKS = 64, 1400
LOWER, UPPER = np.full(DIM, -2.0), np.full(DIM, 4.0)


def gamma(k):
    return k * 2.0**-53 / (1 - k * 2.0**-53)


class Counted:
    """A function of the variables that are moved off the lower corner."""

    def __init__(self, function, lower):
        self.function, self.lower, self.calls = function, lower, 0

    def __call__(self, *moves):
        x = self.lower.copy()
        for variables, values in moves:
            x[variables] = values[variables]
        self.calls += 1
        return self.function(x)


def plain_dg2(function, lower, upper):
    f, dim, centre = Counted(function, lower), len(lower), (lower + upper) / 2
    f0, single, tests = f(), [f(([i], centre)) for i in range(dim)], {}
    for i, j in itertools.combinations(range(dim), 2):
        both = f(([i, j], centre))
        tests[i, j] = (
            abs((single[i] - f0) - (both - single[j])),
            gamma(2) * max(f0 + both, single[i] + single[j]),
            gamma(dim**0.5) * max(f0, single[i], single[j], both),
        )
    eta0 = sum(gap <= low for gap, low, _ in tests.values())
    eta1 = sum(gap >= high for gap, _, high in tests.values())
    matrix, doubtful = np.zeros((dim, dim), bool), set()
    for (i, j), (gap, low, high) in tests.items():
        matrix[i, j] = matrix[j, i] = gap > (eta0 * low + eta1 * high) / (eta0 + eta1)
        if low < gap < high:
            doubtful.add(bool(matrix[i, j]))
    return matrix, f.calls, doubtful


def plain_rdg3(function, lower, upper, limit):
    f, centre = Counted(function, lower), (lower + upper) / 2
    y1 = f()

    def partners(a, b):
        y2, y3, y4 = f((a, upper)), f((b, centre)), f((a, upper), (b, centre))
        noise = gamma(len(lower) ** 0.5 + 2) * np.abs([y1, y2, y3, y4]).sum()
        if abs((y1 - y2) - (y3 - y4)) <= noise:
            return []
        half = len(b) // 2
        return b if len(b) == 1 else partners(a, b[:half]) + partners(a, b[half:])

    groups, rest = [], list(range(len(lower)))
    while rest:
        group = [rest.pop(0)]
        while rest and (found := partners(group, rest)):
            group, rest = group + found, [v for v in rest if v not in found]
            if len(group) >= limit:
                break
        groups.append(sorted(group))
    return [group for group in groups if len(group) > 1], f.calls


def linked(offset, first, second, weights, x):
    return offset + (weights * x[first] * x[second]).sum()


def random_links(seed, count, offset):
    random = np.random.default_rng(seed)
    pairs = np.array(list(itertools.combinations(range(DIM), 2)))
    first, second = random.permutation(pairs)[:LINKS].T
    weights = random.integers(1, 9, LINKS) * (np.arange(LINKS) < count)
    return Partial(linked, np.float64(offset), first, second, weights.astype(float))


def lists(found):
    return [group.tolist() for group in found.groups]


def test_dg2_is_the_papers():
    for seed in range(3):
        function = random_links(seed, 32, 1e4)
        found = eo.decompose(eo.Problem(function, LOWER, UPPER))
        matrix, calls, _ = plain_dg2(function, LOWER, UPPER)
        assert matrix.sum() == 2 * 32
        assert (found.interactions == matrix).all()
        assert found.evals == calls == DIM * (DIM + 1) // 2 + 1
        labels = connected_components(matrix)[1]
        parts = [np.flatnonzero(labels == label).tolist() for label in range(labels.max() + 1)]
        assert lists(found) == sorted(part for part in parts if len(part) > 1)


def test_dg2_settles_doubtful_pairs_by_the_share_of_certain_ones():
    # Whole numbers near 2^52 are exact. The bounds of round-off are 2.2 and 4.4 there.
    function = random_links(0, LINKS, np.round(1.1 * 2.0**52))
    lower, upper = np.zeros(DIM), np.full(DIM, 2.0)
    matrix, _, doubtful = plain_dg2(function, lower, upper)
    assert doubtful == {False, True}
    assert (eo.decompose(eo.Problem(function, lower, upper)).interactions == matrix).all()


def test_dg2_is_not_misled_by_round_off_that_depends_on_the_batchs_size():
    @jax.custom_batching.custom_vmap
    def total(x):
        return x.sum()

    total.def_vmap(lambda size, _, x: (x.sum(axis=1) + 1e-14 * size, True))
    assert eo.decompose(eo.Problem(total, [0] * 2, [2] * 2)).groups == []


def test_rdg3_is_the_papers():
    for seed in range(4):
        function = random_links(seed, 32, 0)
        found = eo.decompose(eo.Problem(function, LOWER, UPPER), "rdg3", limit=6, reach=1)
        assert (lists(found), found.evals) == plain_rdg3(function, LOWER, UPPER, 6)
    assert lists(found) != plain_rdg3(function, LOWER, UPPER, DIM)[0]


@pytest.mark.parametrize("method", ["dg2", "rdg3", "autodiff"])
def test_constraints_and_kinds_of_variable(method):
    """Each function hides from f + cvs: the first two cancel, and the third always holds."""
    problem = eo.Problem(
        lambda x: 1e20 * x[0] * x[1] + 1e20 * (x[6] * x[7] * x[8] + x[9] * x[10]),
        lower=[0, 0, -1, -1, -1, -1, 0, 0, 0, 3, 0],
        upper=[1, 1, 2, 2, 2, 2, 1, 1, 1, 3, 1],
        inequalities=lambda x: jnp.array([-1e20 * x[0] * x[1], x[2] * x[3] - 50]),
        equalities=lambda x: x[3] * x[4] + x[5],
        integrality=[0, 1, 0, 0, 0, 0, 1, 1, 1, 0, 0],
        maximize=True,
    )
    found = eo.decompose(problem, method)
    # A product of three that are 0 at the lower corner shows no difference in any two.
    triple = [[6, 7, 8]] if method == "autodiff" else []
    assert lists(found) == [[0, 1], [2, 3, 4], *triple]
    assert {5, 9, 10} <= set(found.separable)


def test_one_variable():
    alone = eo.decompose(eo.Problem(lambda x: x[0] ** 2, [-1], [2]))
    assert (alone.groups, alone.separable.tolist()) == ([], [0])


@pytest.mark.parametrize("method", ["dg2", {"name": "rdg3", "limit": 6}])
def test_nan_at_the_lower_corner_joins_everything_with_a_warning(method):
    with pytest.warns(UserWarning, match="not finite at its lower bounds"):
        found = eo.decompose(eo.Problem(random_links(0, 0, np.nan), LOWER, UPPER), method)
    assert lists(found) == [list(range(DIM))]


def test_autodiff_is_not_misled_by_noise_or_by_terms_that_are_nan():
    def objective(x, key):
        roots = jnp.sqrt(x[0] + 0.999) + jnp.sqrt(x[4] * x[5] - 2)
        return roots + x[1] * x[2] + x[3] + jax.random.uniform(key)

    problem = eo.Problem(objective, [-1] * 6, [1] * 6, noisy=True)
    assert lists(eo.decompose(problem, "autodiff")) == [[1, 2], [4, 5]]
