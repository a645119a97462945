"""What 985f7b1 stored opens whole. Its files must never be regenerated."""

import shutil

import jax
import numpy as np
import pytest

import evojax_opt as eo
from evojax_opt.studies.plan import plan_study
from evojax_opt.studies.runner import run_plan
from support import ROOT

STORE = ROOT / "tests/studies/second_release"


def test_every_run_opens():
    found = eo.load_study(STORE)
    assert [len(cell.result.f) for cell in found.cells] == [2] * 6
    plain = found.result("plain", "de")
    np.testing.assert_allclose(plain.f, np.hypot(plain.x[:, 0] - 1, plain.x[:, 1]))
    assert plain.history.best.shape == (2, 101)


@pytest.mark.slow
@pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="another JAX traces differently")
def test_only_the_plain_function_is_computed_anew_and_its_old_runs_are_kept(tmp_path):
    folder = shutil.copytree(STORE, tmp_path / "store")
    with pytest.warns(UserWarning, match="stored cell"):
        outcome = run_plan(plan_study(folder / "study.toml"), folder, progress=False)
    assert outcome.computed_runs == 2
    assert len(eo.load_study(folder, everything=True).cells) == 7
