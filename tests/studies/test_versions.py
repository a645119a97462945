"""Runs of unlike code are never pooled."""

import jax
import numpy as np
import pytest

import evojax_opt as eo
from evojax_opt.studies.plan import plan_study
from evojax_opt.studies.runner import run_plan

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*stored cell"),
    pytest.mark.xdist_group(__name__),
]

CALLBACK = """
import jax, numpy as np, evojax_opt as eo
WEIGHTS = np.array([{weight}, 1])
def helper(x): return {offset}  # {remark}
def simulate(x): return np.float32(WEIGHTS @ x + helper(x))
shape = jax.ShapeDtypeStruct((), np.float32)
problem = eo.Problem(
    lambda x: jax.pure_callback(simulate, shape, x, vmap_method="sequential"), [0, 0], [1, 1]
)
"""
CLIMBER = """
import jax, evojax_opt as eo
class Climber(eo.AskTell):
    def ask_first(self, key, evaluator): return evaluator.sample(key, 4)
    def tell_first(self, key, batch, evaluator): return batch
    def ask(self, key, state, evaluator):
        return evaluator.best + {step} * jax.random.normal(key, state.x.shape), state
    def tell(self, key, state, batch, evaluator): return batch
"""


def defined(source, name, **values):
    space = {"__name__": __name__}
    exec(source.format(**values), space)
    return space[name]


def studied(folder, problems, algorithms="de", **settings):
    study = {"problems": problems, "algorithms": algorithms, "max_evals": 60, "runs": 2, **settings}
    return run_plan(plan_study(study), folder, progress=False)


@pytest.mark.slow
def test_an_edit_behind_a_callback_gives_new_runs(tmp_path):
    def with_code(weight=1, offset=100, remark=""):
        problem = defined(CALLBACK, "problem", weight=weight, offset=offset, remark=remark)
        return studied(tmp_path, problem, dtype="float32")

    assert with_code().computed_runs == with_code(weight=2).computed_runs == 2
    assert with_code(offset=200).comparison.cells[0].result.f.min() >= 200
    assert with_code(remark="only a comment").computed_runs == 0


def test_large_data_and_derivatives_tell_cells_apart(tmp_path):
    def problem(last, slope):
        data = np.append(np.ones(999), last)
        f = jax.custom_jvp(lambda x: (data * x[0]).sum())
        f.defjvp(lambda x, t: (f(*x), slope * t[0][0]))
        return eo.Problem(f, [0], [1])

    edits = [(1, 1.0), (2, 1.0), (2, 3.0), (1, 1.0)]
    assert [studied(tmp_path, problem(*edit)).computed_runs for edit in edits] == [2, 2, 2, 0]


def test_a_new_revision_keeps_the_old_runs_apart(tmp_path, monkeypatch):
    sphere, restarts = {"name": "classic/sphere", "dim": 2}, {"name": "restart", "inner": "de"}
    studied(tmp_path, sphere, ["de", restarts])
    monkeypatch.setattr(eo.DE, "revision", eo.DE.revision + 1, raising=False)
    assert studied(tmp_path, sphere, ["de", restarts]).computed_runs == 4
    labels = [cell.algorithm for cell in eo.load_study(tmp_path, everything=True).cells]
    assert labels[:2] == ["de", "restart"]
    assert len(set(labels)) == 4


@pytest.mark.slow
def test_each_version_of_a_problem_has_a_row_and_each_of_an_algorithm_one_label(tmp_path):
    def version(step, offset):
        edited = eo.Problem(lambda x: x @ x + offset, [-1] * 2, 1, name="edited")
        same = eo.Problem(lambda x: abs(x).sum(), [-1] * 2, 1, name="same")
        climber = {"name": defined(CLIMBER, "Climber", step=step)(), "label": "climber"}
        studied(tmp_path, [edited, same], ["de", climber])

    version(0.1, 100.0), version(0.2, 100.0), version(0.2, 0.0)
    frame = eo.load_study(tmp_path, everything=True).to_frame()
    rows = frame.groupby("problem")
    assert sorted(name.split()[0] for name in rows.groups) == ["edited", "edited", "same"]
    assert (rows.f.max() - rows.f.min()).max() < 50
    [old] = set(frame.algorithm) - {"de", "climber"}
    assert frame[frame.algorithm == old].problem.nunique() == 2
