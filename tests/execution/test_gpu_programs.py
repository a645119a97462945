"""Programs compiled for a described A100. Nothing is run."""

import importlib.metadata
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from evojax_opt.core.algorithm import ALGORITHMS
from experiments.speed import hlo
from support import ROOT

MOST_LAUNCHES = {"de": 25, "ga": 35, "lshade": 60, "jso": 60, "cmaes": 60}
OTHERS = sorted(set(ALGORITHMS.entries) - set(MOST_LAUNCHES))
# `make test-all` puts the packages here. Beside JAX, they would complain in every process.
APART = str(Path(sys.prefix, "cuda-compiler"))


def compiled(*arguments):
    if not list(importlib.metadata.distributions(name="jax-cuda13-pjrt", path=[APART, *sys.path])):
        pytest.skip("jax-cuda13-pjrt and jax-cuda13-plugin are not installed")
    if not shutil.which("ptxas"):
        pytest.skip("ptxas, from the CUDA toolkit, is not on the path")
    command = [sys.executable, "-m", "experiments.speed.launches", "--json", *arguments]
    path = os.pathsep.join([APART, *filter(None, [os.environ.get("PYTHONPATH")])])
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=ROOT, env=os.environ | {"PYTHONPATH": path}
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_the_main_algorithms_keep_to_their_launches_and_memory():
    for name, found in compiled(*MOST_LAUNCHES).items():
        assert 10 < found["launches"] <= MOST_LAUNCHES[name], name
        assert found["inner loops"] == 0, name
        assert found["bytes"] < 100e6, name


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_every_other_algorithm_compiles(part):
    found = compiled(*OTHERS[part::4])
    assert list(found) == OTHERS[part::4]
    assert all(each["launches"] > 5 and each["bytes"] < 1e9 for each in found.values()), found


@pytest.mark.slow
def test_thirty_runs_of_a_network_fit():
    found = compiled("--network", "de", "lshade", "auto")
    assert all(1e7 < each["bytes"] < 8e9 for each in found.values()), found


PROGRAM = """
%test (p: f32[]) -> pred[] {
  ROOT %a = pred[] fusion(%p), kind=kLoop, calls=%fused
}
%two (p: f32[]) -> f32[] {
  %p = f32[] parameter(0)
  %a = f32[2]{0} fusion(%p), kind=kLoop, calls=%fused
  ROOT %b = (f32[], s32[]) custom-call(%a), custom_call_target="x"
}
%generation (p: f32[]) -> f32[] {
  %a = f32[] while(%p), condition=%test, body=%two, backend_config={"known_trip_count":{"n":"4"}}
  %b = f32[] conditional(%i, %a, %a), branch_computations={%test, %two}
  ROOT %c = f32[] while(%b), condition=%test, body=%two
}
%snapshot (p: f32[]) -> f32[] {
  %a = f32[] while(%p), condition=%test, body=%generation
  ROOT %b = f32[] copy(%a)
}
ENTRY %main (p: f32[]) -> f32[] {
  ROOT %a = f32[] while(%p), condition=%test, body=%snapshot
}
"""


def test_the_count_follows_loops_and_takes_the_dearer_branch():
    count = hlo.generation(PROGRAM)
    assert (count.launches, count.all_loops) == (1 + 4 * 3 + 2 + 3, 1)
