"""The last population's best under the handler, beside the best point of the run."""

import jax
import numpy as np
import pytest

import evojax_opt as eo
from evojax_opt.files import records

# x^2 + w (1 - x) is least at w / 2, which is infeasible for w < 2.
WALL = eo.Problem(lambda x: x[0] ** 2, [-5], [5], inequalities=lambda x: 1 - x[0], name="wall")
WEAK = {"name": "static", "weight": 1.0}
FORGETFUL = eo.GA(pop_size=10, replacement={"name": "generational", "elites": 0}, mutation_rate=1)


@pytest.mark.parametrize(
    "algorithm",
    [
        eo.DE(constraints=WEAK),
        eo.get_algorithm("lshade", constraints=WEAK),
        eo.Restart(inner=eo.DE(constraints=WEAK), patience=1e6),
        eo.Memetic(outer=eo.DE(constraints=WEAK)),
    ],
    ids=["de", "lshade", "restart", "memetic"],
)
def test_a_weak_penalty_ends_at_its_own_minimum(algorithm):
    result = eo.solve(WALL, algorithm, max_evals=5000, runs=3)
    np.testing.assert_allclose(result.last.x, 0.5, atol=1e-4)
    np.testing.assert_allclose(result.last.f, 0.25, atol=1e-4)
    np.testing.assert_allclose(result.last.violation, 0.5, atol=1e-4)
    assert (result.last.feasible.any(), result.last.satisfied.any()) == (False, False)
    assert result.feasible.all()


@pytest.mark.parametrize("inner", ["de", "sansde"])
def test_cooperating_members_with_their_own_collaborators_have_a_last(inner):
    plane = eo.Problem(lambda x: x @ x, [-5, -5], [5, 5], inequalities=lambda x: 1 - x.sum())
    inner = {"name": inner, "constraints": {**WEAK, "power": 2}}
    algorithm = eo.Cooperative(
        inner=inner, grouping={"name": "random", "size": 1}, collaborators="own"
    )
    last = eo.solve(plane, algorithm, max_evals=20_007, runs=2).last
    # x @ x + (1 - x.sum())^2 is least at a third.
    np.testing.assert_allclose(last.x, 1 / 3, atol=1e-3)
    np.testing.assert_allclose(last.f, (last.x**2).sum(axis=1), rtol=1e-12)
    assert not last.feasible.any()


@pytest.mark.slow
def test_a_run_in_a_batch_keeps_its_own_last_population(x64):
    def last(key, budget):
        return eo.run(WALL, FORGETFUL, key, max_evals=budget).last

    keys, budgets = jax.random.split(jax.random.key(0), 6), np.array([50, 200] * 3)
    mapped, same_budget = jax.vmap(last)(keys, budgets), jax.vmap(last)(keys, np.full(6, 50))
    np.testing.assert_array_equal(mapped.x[::2], same_budget.x[::2])
    best = jax.vmap(lambda key: eo.run(WALL, FORGETFUL, key, max_evals=50).f)(keys)
    assert (same_budget.f > best).any()


def test_it_has_the_names_of_the_variables_and_is_stored(tmp_path):
    named = eo.Problem(lambda p: p["a"] ** 2, {"a": (-5, 5)}, inequalities=lambda p: 1 - p["a"])
    settings = {"max_evals": 3000, "runs": 2}
    found = eo.solve(named, eo.DE(constraints=WEAK), **settings)
    eo.study({"problems": named, "algorithms": eo.DE(constraints=WEAK), **settings}, out=tmp_path)
    [cell] = eo.load_study(tmp_path).cells
    np.testing.assert_array_equal(cell.result.last.x["a"], found.last.x["a"])
    np.testing.assert_allclose(found.last.x["a"], 0.5, atol=1e-3)


def test_runs_stored_without_it_open_and_are_added_to(tmp_path):
    study = {"problems": WALL, "algorithms": "de", "max_evals": 300}
    eo.study({**study, "runs": 2}, out=tmp_path)
    for path in tmp_path.glob("cells/*/runs-*.npz"):
        record, arrays = records.read_archive(path, "runs")
        older = {name: array for name, array in arrays.items() if not name.startswith("last.")}
        assert len(older) == len(arrays) - 5
        records.write_archive(path, "runs", record, older)
    [cell] = eo.study({**study, "runs": 4}, out=tmp_path).cells
    assert cell.result.last is None
    np.testing.assert_array_equal(cell.result.f, eo.solve(WALL, "de", max_evals=300, runs=4).f)
