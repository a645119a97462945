import inspect
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

from evojax_opt.api.scipy_de.interface import differential_evolution
from evojax_opt.errors import InputError

BOX = [(-2, 2)] * 2
# Every test of 7 members in 2 variables shares its programs.
CLUSTER = np.random.default_rng(0).uniform(-1, 1, (7, 2))
F = 0.6
FORMULAS = {
    "best1": lambda x, best, d: best + F * (d[0] - d[1]),
    "best2": lambda x, best, d: best + F * (d[0] + d[1] - d[2] - d[3]),
    "rand1": lambda x, best, d: d[0] + F * (d[1] - d[2]),
    "rand2": lambda x, best, d: d[0] + F * (d[1] + d[2] - d[3] - d[4]),
    "randtobest1": lambda x, best, d: d[0] + F * (best - d[0]) + F * (d[1] - d[2]),
    "currenttobest1": lambda x, best, d: x + F * (best - x) + F * (d[0] - d[1]),
}
RING = NonlinearConstraint(lambda x: [x @ x, x[0]], [1.5, -np.inf], [2, 0.5])


def bowl(x):
    return (x[0] - 0.3) ** 2 + 3 * (x[1] + 0.2) ** 2


def ring_violations(x):
    return np.array([max(1.5 - x @ x, x @ x - 2, 0), max(x[0] - 0.5, 0)])


def recording(function, calls):
    return lambda x: calls.append(np.array(x)) or function(x)


def replayed(first, trials, mutation, immediate, violations=lambda x: np.zeros(1)):
    """The population by the textbook. Each trial must be a mutant of the members of its moment."""
    population = list(first)

    def rank(x):
        return (violations(x).sum(), np.inf if violations(x).any() else bowl(x))

    def no_worse(new, old):
        if violations(new).any() or violations(old).any():
            return (violations(new) <= violations(old)).all()
        return bowl(new) <= bowl(old)

    def promote():
        best = min(range(len(population)), key=lambda row: rank(population[row]))
        population[0], population[best] = population[best], population[0]

    promote()
    for number, trial in enumerate(trials):
        row = number % len(first)
        if immediate or row == 0:
            parents = np.array(population)
        others = np.delete(np.arange(len(first)), row)
        donors = np.array(list(itertools.permutations(others, 2 if len(first) > 7 else 5)))
        mutants = FORMULAS[mutation](parents[row], parents[0], parents[donors.T])
        assert np.abs(mutants - trial).max(axis=1).min() < 1e-12
        if no_worse(trial, population[row]):
            population[row] = trial
            if immediate and no_worse(trial, population[0]):
                promote()
        if not immediate and row == len(first) - 1:
            promote()
    return np.array(population)


def unbounded(function, **options):
    """No trial leaves this box, and every gene is the mutant's."""
    fixed = {"mutation": F, "recombination": 1, "maxiter": 5, "tol": 0, "polish": False}
    return differential_evolution(
        function, [(-1e4, 1e4)] * 2, **{"init": CLUSTER, **fixed, **options}
    )


def test_the_signature_is_scipys():
    ours, theirs = (
        [(p.name, p.kind, p.default) for p in inspect.signature(each).parameters.values()]
        for each in (differential_evolution, scipy.optimize.differential_evolution)
    )
    if "rng" not in [name for name, _, _ in theirs]:
        pytest.skip("this SciPy is older than the keyword rng")
    assert ours[: len(theirs)] == theirs


@pytest.mark.parametrize(
    "mutation", [pytest.param(m, marks=[pytest.mark.slow] * (m != "best1")) for m in FORMULAS]
)
@pytest.mark.parametrize("updating", ["immediate", "deferred"])
@given(seed=st.integers(0, 2**32))
def test_each_trial_follows_the_formula_and_the_updating(mutation, updating, seed):
    calls = []
    found = unbounded(
        recording(bowl, calls), strategy=mutation + "bin", updating=updating, rng=seed
    )
    assert found.nfev == len(calls) == 7 * (1 + found.nit)
    expected = replayed(CLUSTER, calls[7:], mutation, updating == "immediate")
    np.testing.assert_array_equal(found.population, expected)
    np.testing.assert_array_equal(found.population_energies, [bowl(x) for x in expected])


@pytest.mark.slow
def test_a_population_of_several_windows_is_searched_one_trial_at_a_time():
    calls, first = [], np.random.default_rng(1).uniform(-1, 1, (75, 2))
    found = unbounded(recording(bowl, calls), init=first, rng=0)
    np.testing.assert_array_equal(found.population, replayed(first, calls[75:], "best1", True))


def best1(candidate, population, rng):
    a, b = rng.permutation(np.delete(population, candidate, axis=0))[:2]
    return population[0] + F * (a - b)


@pytest.mark.parametrize("strategy", ["best1bin", best1])
@pytest.mark.parametrize("updating", ["immediate", "deferred"])
@given(seed=st.integers(0, 2**32))
def test_constraints_follow_lampinens_rule_and_spare_the_objective(strategy, updating, seed):
    tried, calls = [], []
    ring = NonlinearConstraint(recording(RING.fun, tried), RING.lb, RING.ub)
    options = {"strategy": strategy, "updating": updating, "constraints": ring, "rng": seed}
    found = unbounded(recording(bowl, calls), **options)
    feasible = [x for x in tried[1:] if not ring_violations(x).any()]
    np.testing.assert_array_equal(calls, feasible)
    assert found.nfev == len(calls)
    expected = replayed(CLUSTER, tried[8:], "best1", updating == "immediate", ring_violations)
    np.testing.assert_array_equal(found.population, expected)
    np.testing.assert_array_equal(found.constr, [ring_violations(found.x)])


@pytest.mark.parametrize("init", ["latinhypercube", "random", "sobol", "halton"])
@pytest.mark.parametrize("way", ["rng", "seed"])
def test_a_seed_gives_scipys_first_population(init, way):
    if way not in inspect.signature(scipy.optimize.differential_evolution).parameters:
        pytest.skip("this SciPy has no such keyword")
    options = {"init": init, way: 3, "maxiter": 0, "polish": False, "popsize": 7, "x0": [0.5, 1]}
    # A strategy that is never called leaves nothing to compile.
    ours, theirs = (
        each(rosen, [(-1, 2), (1, 1)], strategy=best1, **options)
        for each in (differential_evolution, scipy.optimize.differential_evolution)
    )
    np.testing.assert_allclose(ours.population, theirs.population, atol=1e-14)
    assert ours.keys() == theirs.keys()
    assert all(ours[field] == theirs[field] for field in ("nfev", "nit", "message", "success"))


def test_numpys_global_seed_repeats_a_run_and_none_does_not():
    def run():
        return unbounded(bowl).population

    before = np.random.get_state()  # noqa: NPY002
    first, second = run(), run()
    np.random.set_state(before)  # noqa: NPY002
    assert np.array_equal(first, run())
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("strategy", ["best1bin", best1])
def test_it_stops_in_the_first_generation_whose_convergence_passes_one(strategy, capsys):
    seen = []
    options = {"init": CLUSTER, "strategy": strategy, "rng": 0, "polish": False, "disp": True}
    found = differential_evolution(
        lambda x: 1 + bowl(x),
        BOX,
        callback=lambda x, convergence: seen.append(convergence),
        **options,
    )
    energies = found.population_energies
    assert seen[-1] == pytest.approx(0.01 * energies.mean() / energies.std())
    assert max(seen[:-1]) < 1 <= seen[-1]
    assert (found.nit, found.success) == (len(seen), True)
    last = capsys.readouterr().out.splitlines()[-1]
    assert last == f"differential_evolution step {found.nit}: f(x)= {found.fun}"


@pytest.mark.parametrize("strategy", ["best1bin", best1])
def test_a_nan_ranks_last_and_a_nan_constraint_is_broken(strategy):
    options = {"init": CLUSTER, "strategy": strategy, "rng": 0, "polish": False, "maxiter": 30}
    found = differential_evolution(lambda x: bowl(x) if x[0] < 0 else np.nan, BOX, **options)
    assert found.fun == bowl(found.x) == np.nanmin(found.population_energies)
    undefined = NonlinearConstraint(lambda x: [0, 0 if x[0] < 0 else np.nan], -1, 1)
    calls = []
    differential_evolution(recording(bowl, calls), BOX, constraints=undefined, **options)
    assert np.max(calls, axis=0)[0] < 0


def test_integers_are_whole_and_inside_their_bounds_even_in_the_polish():
    calls, bounds = [], [(0.6, 3.4), (-2, 2)]
    first = CLUSTER * [2, 1] + [2, 0]
    found = differential_evolution(
        recording(bowl, calls), bounds, integrality=[1, 0], init=first, rng=0
    )
    assert {x[0] for x in calls} == {1, 2, 3}
    np.testing.assert_allclose(found.x, [1, -0.2], atol=1e-6)
    assert found.nfev == len(calls)


def test_a_map_and_a_vectorized_function_give_the_deferred_search():
    expected = unbounded(bowl, updating="deferred", rng=0)
    for keyword, value, nfev in [("workers", map, 42), ("vectorized", True, 6)]:
        with pytest.warns(UserWarning, match=f"the '{keyword}' keyword has overridden") as caught:
            found = unbounded(bowl, rng=0, **{keyword: value})
        assert [each.filename for each in caught] == [__file__]
        np.testing.assert_array_equal(found.population, expected.population)
        assert found.nfev == nfev


def test_an_exception_of_the_objective_comes_back_as_itself():
    count = itertools.count(-10)
    with pytest.raises(ZeroDivisionError):
        unbounded(lambda x: 1 / next(count))


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"strategy": "best1bim"}, InputError, "did you mean 'best1bin'"),
        ({"mutation": (0.5, 2)}, InputError, r"got \(0.5, 2\)"),
        ({"bounds": [(0, None)]}, InputError, "finite"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, InputError, "no whole value"),
        ({"integrality": [1, 0, 0]}, InputError, "each of the 2 variables"),
        ({"init": CLUSTER[:4]}, InputError, r"shape \(4, 2\)"),
        ({"init": "sobel"}, InputError, "did you mean 'sobol'"),
        ({"x0": [0, 3]}, InputError, r"x\[1\] is 3"),
        ({"x0": [0, np.nan]}, InputError, r"x\[1\] is nan"),
        ({"updating": "later"}, InputError, "unknown updating"),
        ({"popsize": 10**9}, InputError, "memory"),
        ({"constraints": [rosen]}, InputError, "a constraint must be"),
        ({"constraints": NonlinearConstraint(abs, [0] * 3, 1)}, RuntimeError, "wrong shape"),
        ({"func": lambda x: None}, RuntimeError, "must return a scalar value, not None"),
        ({"func": jnp.sin}, RuntimeError, "must return a scalar value"),
        ({"rng": 1, "seed": 1}, TypeError, "multiple values"),
        ({"max_iter": 1}, TypeError, "did you mean 'maxiter'"),
    ],
)
def test_mistakes_are_named(options, kind, words):
    with pytest.raises(kind, match=words):
        differential_evolution(**{"func": bowl, "bounds": BOX, **options})


def test_a_jax_objective_is_compiled_and_polished_by_autodiff():
    calls = []

    def valley(x, a):
        calls.append(1)
        return 1 + jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (a - x.at[:-1].get()) ** 2)

    found = differential_evolution(valley, BOX, (1.0,), rng=0)
    assert len(calls) < 20 < found.nfev / 10
    np.testing.assert_allclose(found.x, 1, atol=1e-4)
    # Differences would be off by about 1e-5.
    np.testing.assert_allclose(found.jac, scipy.optimize.rosen_der(found.x), atol=1e-11)
    np.testing.assert_allclose(found.population_energies, 1 + rosen(found.population.T), rtol=1e-14)


def recorded_in_jax(calls):
    def objective(x):
        if isinstance(x, jax.core.Tracer) and x.dtype == np.float64:
            words = jax.lax.bitcast_convert_type(x, np.uint32)
            jax.debug.callback(lambda w: calls.append(np.array(w).view(float).ravel()), words)
        return jnp.asarray(bowl(x))

    return objective


@pytest.mark.slow
def test_the_compiled_search_goes_one_trial_at_a_time(x64):
    calls, ends = [], []
    found = unbounded(recorded_in_jax(calls), rng=0, callback=lambda x, c: ends.append(len(calls)))
    trials = calls[ends[-1] - 35 : ends[-1]]
    np.testing.assert_array_equal(found.population, replayed(CLUSTER, trials, "best1", True))
    assert (found.nfev, found.nit) == (42, 5)


@pytest.mark.slow
@pytest.mark.parametrize("updating", ["immediate", "deferred"])
def test_the_compiled_search_spares_the_objective_even_with_no_feasible_start(updating, x64):
    calls, nits = [], []
    disc = NonlinearConstraint(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, -np.inf, 0.01)
    found = differential_evolution(
        recorded_in_jax(calls),
        [(-20, 20)] * 2,
        constraints=[disc, Bounds([-np.inf, -1], np.inf)],
        callback=lambda intermediate_result: nits.append(
            (intermediate_result.nit, intermediate_result.nfev)
        ),
        **{"updating": updating, "polish": False, "tol": 1e-6, "rng": 0},
    )
    assert max(disc.fun(x) for x in calls) <= 0.01 + 1e-15
    assert [nit for nit, _ in nits] == list(range(1, found.nit + 1))
    assert nits[0][1] == 0 < found.nfev < 30 * found.nit
    best = scipy.optimize.minimize(bowl, [1, 0], constraints=disc, method="SLSQP", tol=1e-12)
    assert found.fun == pytest.approx(best.fun, rel=1e-5)
    assert found.success


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_compiled_polish_keeps_to_every_kind_of_constraint(vectorized):
    constraints = [
        LinearConstraint([[1, 1]], -np.inf, 1.9),
        NonlinearConstraint(lambda x: jnp.sum(x**2, axis=0), -np.inf, 1),
        Bounds(-1, 1),
    ]
    found = differential_evolution(
        lambda x: jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0),
        BOX,
        **{"constraints": constraints, "updating": "deferred", "vectorized": vectorized, "rng": 0},
    )
    np.testing.assert_allclose(found.x, [0.7864, 0.6177], atol=2e-4)
    assert found.fun == pytest.approx(rosen(found.x), rel=1e-13)
    assert [len(each) for each in found.constr] == [1, 1, 2]
    assert found.success


@pytest.mark.slow
def test_the_polish_takes_differences_where_autodiff_gives_a_nan():
    def spoilt(x):
        return 1 + bowl(x) + jnp.sqrt(0 * x[0])

    found = differential_evolution(spoilt, BOX, rng=0)
    np.testing.assert_allclose(found.x, [0.3, -0.2], atol=1e-6)


@pytest.mark.slow
def test_the_polish_of_a_jax_objective_meets_an_equality_that_the_search_never_did():
    line = LinearConstraint([[1, 1]], 1, 1)
    with pytest.warns(UserWarning, match="didn't find a solution") as caught:
        found = differential_evolution(
            lambda x: jnp.sum((x - 1) ** 2), BOX, constraints=line, maxiter=3, rng=0
        )
    assert [each.filename for each in caught] == [__file__]
    np.testing.assert_allclose([*found.x, found.fun], 0.5, atol=1e-6)
    np.testing.assert_allclose(found.jac[0], [[1, 1]])


def test_an_objective_that_cannot_be_traced_is_called_plainly():
    with pytest.warns(UserWarning, match="cannot be compiled"):
        found = unbounded(lambda x: jnp.asarray(bowl(np.asarray(x))), rng=0)
    np.testing.assert_array_equal(found.x, unbounded(bowl, rng=0).x)


@pytest.mark.parametrize("updating", ["immediate", "deferred"])
def test_ctrl_c_keeps_the_best_point(updating):
    values = []

    def interrupted(x):
        if len(values) == 90:
            raise KeyboardInterrupt
        values.append(x @ x)
        return values[-1]

    with pytest.raises(KeyboardInterrupt) as caught:
        differential_evolution(interrupted, [(-5, 5)] * 2, rng=0, updating=updating)
    partial = caught.value.partial_result
    assert (partial.nfev, partial.fun, partial.x @ partial.x) == (90, min(values), min(values))
