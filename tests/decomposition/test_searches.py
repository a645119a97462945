"""`grps_diff`, and the methods that search for groups by it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.decomposition.dviic import repaired
from evojax_opt.decomposition.grouping import GROUPINGS
from evojax_opt.decomposition.viic import merged_by_frequency


def chain(x):
    return jnp.sum(x[:-1] * x[1:])


# The only even cut that breaks nothing is into the even and the odd variables.
TWO_CHAINS = eo.Problem(
    lambda x: chain(x[::2]) + chain(x[1::2]),
    [-5] * 9,
    [5] * 9,
    inequalities=lambda x: chain(x[::2]) + chain(x[1::2]) + 1,
)


def test_difference_is_zero_on_true_groups_only():
    problem = suites.get("sayed/f12", dim=1000)
    groups = suites.known_groups("sayed/f12", dim=1000).groups
    of_objective = suites.known_groups("sayed/f12", dim=1000, constraints=False).groups
    for seed in range(10):
        assert (eo.group_difference(problem, groups, seed=seed) == 0).all()
        broken = eo.group_difference(problem, of_objective, seed=seed) > 0
        assert broken.tolist() == [False, False, True, True]
        split = [groups[0][:3], groups[0][3:], *groups[1:]]
        assert eo.group_difference(problem, split, seed=seed)[0] > 0


def test_difference_is_equation_4_4():
    def objective(x):
        return x[0] * x[1] + 3 * x[1] * x[2] + 7 * x[2] * x[3] * x[4] + x[0]

    # On bits, C1 and C2 can only be 0 and 1.
    problem = eo.Problem(objective, [0] * 5, [1] * 5, integrality=True)
    inside = [np.isin(range(5), group).astype(float) for group in ([0, 1], [2, 3], [4])]
    whole = 3 * (objective(np.zeros(5)) + objective(np.ones(5)))
    expected = abs(whole - sum(objective(x) + objective(1 - x) for x in inside))
    assert eo.group_difference(problem, [[0, 1], [2, 3]]).tolist() == [expected] == [20]


def test_frequency_matrix_of_figure_4_4():
    rows = [[3, 2, 5, 1, 4], [1, 2, 5, 4, 3], [3, 5, 1, 2, 4]]
    labels = jnp.array([[row.index(v) >= 3 for v in range(1, 6)] for row in rows], np.int32)
    merge = jax.jit(merged_by_frequency, static_argnums=2)
    assert merge(labels, np.ones(3, bool), 2).tolist() == [0, 0, 1, 1, 0]
    assert merge(labels, np.arange(3) == 2, 2).tolist() == labels[2].tolist()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([1, 1, 5, 2, 1, 3, 5, 2, 3, 3], [1, 1, 4, 2, 1, 3, 4, 2, 3, 3]),
        ([1, 2, 3, 4, 4], [1, 1, 1, 2, 2]),
    ],
)
def test_dviic_repairs_as_in_the_thesis(given, expected):
    assert (jax.jit(repaired)(np.array(given, np.int32) - 1) + 1).tolist() == expected


def test_a_search_finds_the_one_good_cut_and_stops():
    costs = []
    for seed in range(5):
        found = eo.decompose(TWO_CHAINS, "viic-sa1", seed=seed, tries=5000)
        assert sorted(map(len, found.groups)) == [4, 5]
        costs.append(found.evals)
        solved = found.groups[0].tolist() == [0, 2, 4, 6, 8]
        assert solved or found.evals == 2 + 4 * 5000
    assert min(costs) < 5000
    assert len(set(costs)) > 1


def test_budgets_and_sizes_where_no_cut_is_good():
    problem = eo.Problem(lambda x: x.sum() ** 2, [-1] * 11, [1] * 11, equalities=chain)
    found = eo.decompose(problem, "viic", count=3, tries=7)
    assert found.evals == 2 * (2 + 7 * 2 * 3)
    assert sorted(map(len, found.groups)) == [3, 4, 4]
    assert eo.decompose(problem, "viic-n2", max_evals=101).evals == 102


def test_dviic_prefers_more_groups():
    problem = eo.Problem(lambda x: x[:4] @ x[4:], [-1] * 8, [1] * 8)
    for seed in range(3):
        found = eo.decompose(problem, "dviic", seed=seed, tries=20_000)
        assert [group.tolist() for group in found.groups] == [[0, 4], [1, 5], [2, 6], [3, 7]]


def test_the_second_neighbourhood_passes_variables_to_the_next_group(key):
    # A share this small moves one variable from each of groups of 4, 3 and 3.
    neighbour = jax.jit(GROUPINGS.build({"name": "viic-n2", "count": 3, "share": 0.1})._neighbour)
    home = np.repeat([0, 1, 2], [4, 3, 3])
    for each in jax.random.split(key, 20):
        members = np.asarray(neighbour(each, np.arange(10, dtype=np.int32)))
        assert sorted(members) == list(range(10))
        moves = [(a, b) for a, b in zip(home[members], home, strict=True) if a != b]
        assert sorted(moves) == [(0, 1), (1, 2), (2, 0)]


def test_annealing_accepts_an_average_loss_at_the_stated_chances(key):
    count = 200_000
    keys = jax.random.split(key, count)
    accepts = jax.jit(jax.vmap(GROUPINGS.build("viic-sa1")._accepts_worse, (0, None, None)))
    for loss, progress, chance in ((1.0, 0.0, 0.3), (2.0, 0.0, 0.09), (1.0, 1.0, 1e-3)):
        share = np.mean(np.asarray(accepts(keys, loss, progress)))
        assert share == pytest.approx(chance, abs=4 * (chance / count) ** 0.5)
