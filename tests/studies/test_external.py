import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import evojax_opt as eo
import evojax_suites as suites
from support import assert_same_runs

BOWL = eo.Problem(lambda x: 7 + x @ x, [-2] * 3, [2] * 3, optimum=7, name="bowl")


def walk(fun, lower, upper, max_evals, seed, *, sigma=0.3, batch=7):
    random = np.random.default_rng(seed)
    x = random.uniform(lower, upper)
    while True:
        points = x + sigma * random.normal(size=(batch, len(x)))
        x = points[fun(points).argmin()]


def study(algorithms, out=None, **keys):
    plan = {"problems": BOWL, "algorithms": algorithms, "runs": 2, "max_evals": 1500, "workers": 1}
    return eo.study(plan | keys, out=out)


@pytest.mark.parametrize("batch", [1, 7, 150])
def test_the_record_is_that_of_the_calls(batch):
    seen = []

    def logged(fun, lower, upper, max_evals, seed):
        random = np.random.default_rng(seed)
        while True:
            points = random.uniform(lower - 1, upper, (batch, 3))
            seen.extend(7 + np.sum(points.clip(-2, 2) ** 2, axis=1))
            try:
                values = fun(points) if batch > 1 else [fun(points[0].tolist())]
            except Exception:
                continue
            np.testing.assert_allclose(values, seen[-batch:], rtol=1e-15)

    result = study(eo.External(logged), runs=1, max_evals=1003, protocol="cec2017").cells[0].result
    best = np.minimum.accumulate(seen[:1003])
    assert (result.evals, result.evals_to_best) == (1003, best.argmin() + 1)
    assert result.status == eo.Status.MAX_EVALS
    np.testing.assert_allclose([result.f[0], 7 + result.x[0] @ result.x[0]], best[-1], rtol=1e-15)
    np.testing.assert_allclose(result.history.best[0], best[result.history.evals[0] - 1])
    np.testing.assert_allclose(
        result.checkpoints.error[0], best[result.checkpoints.evals[0] - 1] - 7
    )
    assert result.hits.evals[0, 10] == np.argmax(best <= 8) + 1 > 0
    assert result.hits.evals[0, -1] == -1


@pytest.mark.parametrize("as_number", [lambda value: value, float], ids=["traced", "plain"])
def test_the_sign_integers_and_constraints_hold(as_number):
    def cobyla(fun, lower, upper, max_evals, seed):
        assert fun([2.6, 1]) == -4
        values = fun.evaluate([[4, 1], [0, 0]])
        np.testing.assert_equal(values.g, [[0.5, -1.25], [-3.5, -2.25]])
        np.testing.assert_equal([values.f, values.violation], [[-5, 0], [0.5, 0]])

    problem = eo.Problem(
        lambda x: as_number(x[0] + x[1]),
        [0, 0],
        [9, 9],
        inequalities=lambda x: x - np.array([3.5, 2.25]),
        integrality=[True, False],
        maximize=True,
    )
    result = study(eo.External(cobyla), problems=problem).cells[0].result
    assert (result.x.tolist(), result.f.tolist()) == ([[3, 1]] * 2, [4, 4])
    assert (result.evals[0], result.satisfied[0], result.status[0]) == (3, 2, eo.Status.CONVERGED)


def test_scipy_stops_at_the_target_and_repeats_from_the_seed():
    @eo.External
    def simplex(fun, lower, upper, max_evals, seed):
        optimize.minimize(fun, np.random.uniform(lower, upper), method="Nelder-Mead")  # noqa: NPY002

    result = eo.solve(BOWL, simplex, max_evals=1000, target=7.01, runs=3)
    assert (result.status == eo.Status.TARGET).all()
    assert (result.evals == result.evals_to_target).all()
    assert len(set(result.f)) == 3
    assert_same_runs(eo.solve(BOWL, simplex, max_evals=1000, target=7.01, runs=2), result, slice(2))


def test_each_evaluation_of_a_noisy_problem_has_its_own_draw():
    draws = []

    def repeating(fun, lower, upper, max_evals, seed):
        draws.extend([fun([0]), fun([0]), *fun(np.zeros((70, 1)))])

    problem = eo.Problem(lambda x, key: jnp.sum(x) + jax.random.normal(key), [0], [1], noisy=True)
    eo.solve(problem, eo.External(repeating), max_evals=100, runs=2)
    assert len(set(draws)) == 144


def test_options_are_swept_and_closures_are_kept_apart():
    def made(sigma):
        return eo.External(lambda *arguments: walk(*arguments, sigma=sigma))

    swept = {"name": eo.External(walk), "function.sigma": [0.01, 0.5]}
    closures = [{"name": made(sigma), "label": str(sigma)} for sigma in (0.01, 0.5)]
    cells = study([swept, *closures]).cells
    assert [cell.algorithm for cell in cells][:2] == ["walk sigma=0.01", "walk sigma=0.5"]
    f = [cell.result.f.tolist() for cell in cells]
    assert f[0] == f[2] != f[1] == f[3]


@pytest.mark.filterwarnings("ignore:.*other settings or code")
def test_stored_runs_are_reused_only_while_the_optimiser_repeats_them(tmp_path):
    def with_code(sigma, ends_well, runs):
        def rival(fun, lower, upper, max_evals, seed):
            seeds.add(seed)
            for x in sigma * np.random.default_rng(seed).normal(size=(1400, 3)):
                fun(x)
            fun(np.full(3, 0 if ends_well else 1))

        seeds.clear()
        return study(eo.External(rival), tmp_path, runs=runs).cells[0].result.f

    seeds = set()
    first = with_code(1, False, 3)
    assert (with_code(1, False, 3) == first).all()
    assert len(seeds) == 1
    assert (with_code(0.5, False, 4)[:3] < first).all()
    assert (with_code(1, True, 4) == 7).all()
    assert len(eo.load_study(tmp_path, everything=True).cells) == 3


def _idle(*_):
    pass


@pytest.mark.parametrize(
    ("algorithm", "stops", "message"),
    [
        (eo.External(walk), {"generations": 3}, "not generations"),
        (eo.External(walk), {"dtype": "float32"}, "float64"),
        (eo.External(_idle), {}, "without a call of fun"),
        (eo.External(lambda fun, *_: fun(np.zeros((3, 2)))), {}, "takes 3 numbers"),
        (eo.Restart(inner=eo.External(walk)), {}, "cannot be compiled or be a part"),
    ],
)
def test_mistakes_are_explained(algorithm, stops, message):
    with pytest.raises(eo.InputError, match=message):
        eo.solve(BOWL, algorithm, max_evals=10, **stops)


@pytest.mark.slow
def test_processes_give_the_runs_of_one(optimised):
    problem = suites.get("bbob/f8", dim=3)
    alone, spread = (study(eo.External(walk), problems=problem, workers=n) for n in (1, 2))
    assert_same_runs(alone.cells[0].result, spread.cells[0].result)
