"""`decompose` as users meet it: results and mistakes."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.tree_util import Partial

import evojax_opt as eo
from evojax_opt.api.decompose import Decomposition
from support import compilations

SMALL = eo.Problem(lambda x: x[0] * x[2] + x[1], [-1] * 3, [1] * 3)


def matrix_of(dim, *pairs):
    matrix = np.zeros((dim, dim), bool)
    matrix[tuple(np.transpose(pairs))] = True
    return matrix | matrix.T


def test_accuracy_compares_like_with_like():
    known = SimpleNamespace(groups=[[0, 1, 2]], interactions=matrix_of(4, (0, 1), (1, 2)))
    chain, rest = [np.array([0, 1, 2])], np.array([3])
    assert Decomposition(chain, rest, 0, "rdg3").accuracy(known) == (1, 1, 1, True)
    direct = Decomposition(chain, rest, 0, "dg2", matrix_of(4, (0, 1), (0, 2)))
    assert direct.accuracy(known) == (1 / 2, 3 / 4, 4 / 6, True)
    halves = Decomposition([np.array([0, 1]), np.array([2, 3])], rest[:0], 0, "random")
    assert halves.accuracy(known) == (1 / 3, 2 / 3, 3 / 6, False)
    with pytest.raises(eo.InputError, match="of 3 variables, not 4"):
        halves.accuracy(SimpleNamespace(groups=[], interactions=matrix_of(3, (0, 1))))


def test_a_program_serves_other_numbers_but_not_other_code():
    def problem(partner, weight):
        objective = Partial(lambda weight, x: weight * x[0] * x[partner], weight)
        return eo.Problem(objective, [-1] * 3, [1] * 3)

    assert eo.decompose(problem(1, 1.0), "rdg3").separable.tolist() == [2]
    with compilations() as seen:
        assert eo.decompose(problem(1, 0.0), "rdg3", seed=5, reach=0.7).groups == []
    assert not seen
    assert eo.decompose(problem(2, 1.0), "rdg3").separable.tolist() == [1]


def test_noise_is_taken_for_interaction_with_a_warning():
    problem = eo.Problem(lambda x, key: jax.random.uniform(key), [-1] * 2, [1] * 2, noisy=True)
    with pytest.warns(UserWarning, match="takes noise for interaction"):
        assert eo.decompose(problem, "rdg3").separable.size == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: eo.decompose("sayed/f1"), "must be a Problem"),
        (lambda: eo.decompose(SMALL, "dg3"), "did you mean"),
        (lambda: eo.decompose(SMALL, "rdg3", limits=3), "did you mean 'limit'"),
        (lambda: eo.decompose(SMALL, "rdg3", reach=0), "reach"),
        (lambda: eo.decompose(SMALL, seed=-1), "seed"),
        (lambda: eo.decompose(eo.Problem.over_permutations(lambda x: x[0], 4)), "permutation"),
        (lambda: eo.decompose(eo.Problem(lambda x: x[0], np.zeros(10_001), 1)), "use rdg3"),
        (lambda: eo.group_difference(None, [[0, 1]]), "must be a Problem"),
        (lambda: eo.group_difference(SMALL, [0, 1]), "lists of variables"),
        (lambda: eo.group_difference(SMALL, None), "lists of variables"),
        (lambda: eo.group_difference(SMALL, [[0, 3]]), "a group's variable"),
        (lambda: eo.group_difference(SMALL, [[0, 1], [1, 2]]), "variable 1 is in the groups twice"),
        (lambda: Decomposition([], np.arange(10_001), 0, "rdg3").interactions, "at most 10,000"),
        (lambda: Decomposition([], np.arange(2), 0, "rdg3").accuracy([[0, 1]]), "must have groups"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(eo.InputError, match=message):
        call()
