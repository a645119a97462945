"""Stepping a search, recording its state, and starting from its population."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
import evojax_suites as suites
from support import assert_same_runs, compilations

PROBLEM = suites.get("classic/rastrigin", dim=4, shift=1)


def spread(state):
    return {"spread": state.population.x.std(0), "evals": state.evals}


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["de", "lshade"])
def test_stepping_to_the_end_is_run(algorithm, key, x64):
    search = eo.Search(PROBLEM, algorithm, max_evals=1234, record=spread, keep_population=True)
    state = search.step(search.init(key))
    early = search.result(state)
    assert (early.status, early.generations, state.done) == (eo.Status.RUNNING, 1, False)
    assert early.history.best[-1] == early.f == state.population.f.min()
    while not state.done:
        state = search.step(state)
    whole = eo.run(PROBLEM, algorithm, key, max_evals=1234, record=spread, keep_population=True)
    jax.tree.map(np.testing.assert_array_equal, search.result(search.step(state)), whole)
    np.testing.assert_array_equal(eo.run(PROBLEM, algorithm, key, max_evals=1234).x, whole.x)
    np.testing.assert_array_equal(whole.records["evals"], whole.history.evals)


@pytest.mark.slow
def test_a_search_works_under_scan_and_vmap(key):
    search = eo.Search(PROBLEM, "cmaes", generations=20)

    def sigmas(key):
        def step(state, _):
            return search.step(state), state.distribution.sigma

        state, found = jax.lax.scan(step, search.init(key), length=25)
        return search.result(state), found

    result, found = jax.jit(jax.vmap(sigmas))(jax.random.split(key, 3))
    assert result.generations.tolist() == [20] * 3
    np.testing.assert_allclose(found[:, 0], 0.25)
    assert len(set(found[:, -1].tolist())) == 3


@pytest.mark.parametrize("runs_at_once", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_records_fall_at_the_snapshots_and_change_nothing(runs_at_once):
    def record(state):
        x = state.population.x
        return {
            **spread(state),
            "mean": state.population.f.mean(),
            "axes": jnp.linalg.eigvalsh(x.T @ x),
        }

    options = {"max_evals": 9000, "runs": 3, "target": 3, "runs_at_once": runs_at_once}
    plain = eo.solve(PROBLEM, "de", **options)
    watched = eo.solve(PROBLEM, "de", record=record, keep_population=True, **options)
    assert_same_runs(plain, dataclasses.replace(watched, records=None, population=None))
    assert len(set(plain.evals)) > 1
    assert watched.records["spread"].shape == (3, 101, 4)
    np.testing.assert_equal(watched.records["evals"], plain.history.evals)
    np.testing.assert_allclose(watched.records["mean"], plain.history.mean)
    np.testing.assert_allclose(watched.records["spread"][:, -1], watched.population.x.std(axis=1))


def test_a_kept_population_has_only_living_members_and_starts_another_run():
    first = eo.solve(PROBLEM, "lshade", max_evals=2000, keep_population=True)
    x, f, _, [size] = first.population
    assert size <= 5
    assert x.shape == (1, 72, 4)
    np.testing.assert_equal(x[0, size : 2 * size], x[0, :size])
    np.testing.assert_allclose(f[0], [PROBLEM.evaluate(row).f for row in x[0]])
    again = eo.solve(PROBLEM, "de", generations=0, x0=x[0, ::-1], keep_population=True)
    np.testing.assert_equal(again.population.x[0], x[0, ::-1][:50])
    with compilations() as compiled:
        eo.solve(PROBLEM, "lshade", max_evals=500, keep_population=True)
    assert compiled == []


@pytest.mark.parametrize("algorithm", ["cmaes", pytest.param("auto", marks=pytest.mark.slow)])
def test_a_population_of_named_variables_is_a_start(algorithm):
    problem = eo.Problem(
        lambda p: (p["a"] - 1) ** 2 + p["b"] @ p["b"], -2, 2, x0={"a": 0, "b": np.ones(2)}
    )
    rows = {"a": np.array([-2, 1, 2.0]), "b": np.array([[2, 2], [0, 0], [1, 1.0]])}
    assert eo.solve(problem, algorithm, max_evals=3, x0=rows).f == 0
    assert eo.solve(problem, algorithm, max_evals=1).f == 3


@pytest.mark.slow
def test_a_study_stores_and_plots_its_records(tmp_path):
    plan = {"problems": PROBLEM, "algorithms": "de", "max_evals": 900, "runs": 3, "record": spread}
    eo.study(plan, out=tmp_path)
    found = eo.load_study(tmp_path)
    solved = eo.solve(PROBLEM, "de", max_evals=900, runs=3, record=spread)
    np.testing.assert_equal(found.cells[0].result.records, solved.records)
    assert "spread on classic/rastrigin" in found.report(tmp_path).read_text("utf-8")
    with pytest.warns(UserWarning, match="other settings or code"):
        other = eo.study(plan | {"record": lambda state: state.generation}, out=tmp_path)
    assert other.cells[0].result.records[0, -1] == 17


def test_mistakes_are_explained():
    for options, message in [
        ({"record": "spread"}, "must be a function"),
        ({"record": lambda state: "text"}, "must return arrays"),
        ({"x0": np.zeros((3, 5))}, "5 values for 4 variables"),
        ({"x0": np.array([[0, 0, 0, 0], [0, 99, 0, 0]])}, "outside its bounds"),
    ]:
        with pytest.raises(eo.InputError, match=message):
            eo.solve(PROBLEM, "de", max_evals=100, **options)
