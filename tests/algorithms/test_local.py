import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize

import evojax_opt as eo


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


VALLEY = eo.Problem(valley, [-50, -50], [50, 50])
START = np.array([-1.2, 1.0])


def after(generations, name, problem=VALLEY, x0=START, **options):
    algorithm = eo.get_algorithm(name, restart=False, **options)
    return eo.solve(problem, algorithm, generations=generations, x0=x0)


@pytest.mark.parametrize("iterations", [1, 10, 60])
def test_nelder_mead_takes_scipys_steps(iterations):
    across = (3**0.5 - 1) / (2 * 2**0.5)
    simplex = np.vstack([START, START + [1, -1] * (across + np.eye(2) * 0.5**0.5)])
    options = {"initial_simplex": simplex, "maxiter": iterations + 1, "xatol": 0, "fatol": 0}
    theirs = optimize.minimize(valley, START, method="Nelder-Mead", options=options)
    ours = after(iterations, "nelder-mead", step_size=1)
    np.testing.assert_allclose(ours.x[0], theirs.x, rtol=1e-9)
    assert ours.evals[0] == theirs.nfev


def test_hooke_jeeves_follows_a_worked_example():
    # Himmelblau's function from (0, 0) with steps of 0.5, worked out by hand.
    problem = eo.Problem(
        lambda x: (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2, [-5, -5], [5, 5]
    )
    path = [after(n, "hooke-jeeves", problem, [0, 0], step_size=0.5).x[0] for n in (1, 2, 3)]
    assert np.array(path).tolist() == [[0.5, 0.5], [1.5, 1.5], [3, 2]]


def test_mts_steps_down_then_half_up_and_halves_after_a_failure():
    problem = eo.Problem(lambda x: jnp.sum((x - jnp.array([-4, 1])) ** 2), [-9, -9], [9, 9])
    runs = [after(n, "mts-ls1", problem, [0, 0], step_size=4) for n in (1, 2)]
    assert [run.x[0].tolist() for run in runs] == [[-4, 0], [-4, 0]]
    assert runs[0].evals[0] == 4
    assert after(3, "mts-ls1", problem, [0, 0], step_size=4).x[0].tolist() == [-4, 1]


def test_a_gradient_search_takes_the_optimisers_steps_and_pays_for_them():
    x = START
    for _ in range(5):
        x = x - 1e-3 * optimize.rosen_der(x)
    result = after(5, "gradient", optimizer=optax.sgd(1e-3), step_size=1)
    np.testing.assert_allclose(result.x[0], x, rtol=1e-12)
    assert result.evals[0] == 1 + 5 * (2 + 1)


def test_a_search_by_groups_finishes_one_before_the_next():
    problem = eo.Problem(lambda x: valley(x[::2]) + valley(x[1::2]), [-5] * 4, [5] * 4)
    options = {"grouping": "autodiff", "tolerance": 1e-7}
    early, last = (after(n, "hooke-jeeves", problem, [0] * 4, **options) for n in (20, 10**5))
    assert (early.x[0] == 0).tolist() == [False, True, False, True]
    assert last.status[0] == eo.Status.CONVERGED
    np.testing.assert_allclose(last.x[0], 1, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "mts-ls1", "grouping": "dg2"}, "never ends"),
        ({"name": "gradient", "optimizer": "adamm"}, "did you mean"),
        ({"name": "gradient", "optimizer": 3}, "optax optimiser"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(eo.InputError, match=message):
        eo.get_algorithm(options.pop("name"), **options)
