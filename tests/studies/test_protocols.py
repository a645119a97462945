import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
from evojax_opt.analysis.protocols import PROTOCOLS
from evojax_opt.studies.plan import plan_study

pytestmark = pytest.mark.filterwarnings("ignore:.*optimum")


def planned(protocol, **keys):
    pytest.importorskip("minionpy")
    return plan_study({"protocol": protocol, "algorithms": "de", **keys})


@pytest.mark.parametrize(
    ("name", "functions", "runs", "budgets"),
    [
        ("CEC 2017", 29, 51, {10: 100_000, 30: 300_000, 50: 500_000, 100: 1_000_000}),
        ("cec2022", 12, 30, {10: 200_000, 20: 1_000_000}),
        ("cec2024", 29, 25, {30: 300_000}),
    ],
)
def test_one_key_sets_the_whole_competition(name, functions, runs, budgets):
    plan = planned(name)
    assert len(plan.cells) == functions * len(budgets)
    assert "cec2017/f2" not in {cell.problem for cell in plan.cells}
    assert (plan.error_floor, plan.notes) == (1e-8, [])
    for cell in plan.cells:
        stops, problem = cell.setup.stops, cell.given
        assert (cell.runs, stops.max_evals) == (runs, budgets[problem.dim])
        assert stops.checkpoints[-1] == stops.max_evals
        above = np.nextafter(stops.target, np.inf)
        assert stops.target - problem.optimum <= 1e-8 < above - problem.optimum


def test_the_checkpoints_are_those_of_the_reports():
    assert PROTOCOLS["cec2017"].checkpoints(10, 100_000)[:6] == [1000, 2000, 3000, 5000, 1e4, 2e4]
    powers = PROTOCOLS["cec2022"].checkpoints(10, 200_000)
    assert (len(powers), powers[:2], powers[::5]) == (16, [200, 316], [200, 2000, 20_000, 200_000])
    assert PROTOCOLS["cec2024"].checkpoints(30, 300_000) == list(range(300, 300_001, 300))


def test_a_departure_is_allowed_and_noted():
    plan = planned("cec2017", problems={"name": "cec2017/f5", "dim": 10}, runs=3, max_evals=500)
    assert [cell.runs for cell in plan.cells] == [3]
    assert plan.notes == [
        "The study departs from the protocol cec2017 in: the number of runs, the budget."
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"protocol": "cec2071"}, "cec2017"),
        ({"problems": {"name": "classic/sphere", "dim": 7}}, "no budget for D = 7"),
        ({"problems": eo.Problem(jnp.sum, [0] * 10, 1)}, "needs a known optimum"),
        ({"problems": {"name": "classic/sphere", "dim": 10}, "reference": "ed"}, "reference"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(eo.InputError, match=message):
        plan_study({"protocol": "cec2017", "algorithms": "de", **keys})


SMALL = {"problems": {"name": "classic/sphere", "dim": 10}, "runs": 2, "max_evals": 2000}


@pytest.mark.slow
def test_a_built_in_descent_pays_for_differences():
    free, ruled = (
        eo.study({**SMALL, "algorithms": "cauchy", "generations": 1, **keys}).cells[0].result
        for keys in ({}, {"protocol": "cec2017"})
    )
    # A gradient is charged as 4 evaluations; differences take at least one for each variable.
    assert (ruled.evals - free.evals >= 10 - 4).all()


class Peeking(eo.Algorithm):
    def init(self, key, evaluator):
        return evaluator(evaluator.sample(key, 1))

    def step(self, key, state, evaluator):
        return evaluator(state.x - jax.vmap(jax.grad(evaluator.problem.objective))(state.x) / 2)


def test_a_users_own_autodiff_is_refused():
    assert eo.study({**SMALL, "algorithms": Peeking()}).cells[0].result.f.max() == 0
    with pytest.raises(eo.InputError, match="black box"):
        eo.study({**SMALL, "algorithms": Peeking(), "protocol": "cec2017"})
