import csv
import json
import subprocess
import time

import numpy as np
import pytest

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.cli.main import main
from support import COMMAND, assert_same_runs

pytestmark = [pytest.mark.usefixtures("as_released"), pytest.mark.xdist_group(__name__)]

LONG = """
runs = 3
max_evals = 4_000_000
checkpoint_seconds = 0

[[problems]]
name = "classic/rastrigin"
dim = 30

[[algorithms]]
name = "de"
cr = [0.8, 0.9]
"""
OWN_CODE = """
import jax.numpy as jnp
import evojax_opt as eo
import evojax_suites as suites

def valley(dim, Depth):
    return eo.Problem(lambda x: jnp.sum(x * x) - Depth, [-1] * dim, [1] * dim)

def Greedy(cr=0.5):
    return eo.DE(cr=cr, mutation="best")
"""
OWN_STUDY = """
runs = 2
generations = 40
problems = [{name = "own_code:valley", dim = 2, Depth = 3}]
algorithms = [{name = "own_code:Greedy", label = "a_b%", cr = [0.5, 0.9]}]
"""
RUN = ["run", "--problem", "classic/sphere", "--dim", "3", "--max-evals", "600", "--runs", "2"]


@pytest.mark.slow
def test_a_study_killed_at_several_moments_resumes_bit_for_bit(tmp_path):
    (file := tmp_path / "long.toml").write_text(LONG)
    out = tmp_path / "out"
    command = [*COMMAND, "study", file, "--out", out, "--no-report"]
    for moment in ("study.json", "cells/*/checkpoint-*", "cells/*/runs-*"):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None and not list(out.glob(moment)):
                time.sleep(0.005)
            process.kill()
        assert process.returncode != 0
        assert len(eo.load_study(out).to_frame()) < 6
    resumed, unbroken = eo.study(file, out=out), eo.study(file)
    assert len(resumed.cells) == 2
    for ours, theirs in zip(resumed.cells, unbroken.cells, strict=True):
        assert_same_runs(ours.result, theirs.result)


@pytest.mark.slow
def test_own_code_beside_the_file_from_dry_run_to_report(tmp_path, capsys):
    (tmp_path / "own_code.py").write_text(OWN_CODE)
    (tmp_path / "own.toml").write_text(OWN_STUDY)
    out = tmp_path / "out"
    command = ["study", str(tmp_path / "own.toml"), "--out", str(out)]
    assert main([*command, "--dry-run"]) == 0
    assert "2 cells, 4 runs" in capsys.readouterr().out
    assert not out.exists()

    assert main([*command, "--json"]) == 0
    records = json.loads(capsys.readouterr().out)
    assert [record["f"] for record in records] == pytest.approx([-3] * 4, abs=1e-6)
    with (out / "runs.csv").open(encoding="utf-8-sig") as file:
        rows = [(row["algorithm"], float(row["f"])) for row in csv.DictReader(file)]
    assert rows == [(record["algorithm"], record["f"]) for record in records]

    (out / "report.html").unlink()
    assert main(["report", str(out)]) == 0
    assert "a_b% cr=0.9" in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "labels"),
    [
        ("--set cr=[0.1,0.9]", ["de cr=0.1", "de cr=0.9"]),
        ("--algorithm de --set cr=0.1 --algorithm de --set f=0.7", ["de cr=0.1", "de f=0.7"]),
        ("--set f=0.7 --algorithm de --set cr=0.1 --algorithm de", ["de cr=0.1", "de"]),
    ],
)
def test_run_with_several_algorithms_is_a_small_study(capsys, flags, labels):
    assert main([*RUN, *flags.split()]) == 0
    ranking = capsys.readouterr().out.partition("ranking")[2]
    assert all(label in ranking for label in labels)


def test_an_error_that_f_would_hide_has_a_column(capsys):
    command = "run --problem cec2008/f1 --dim 2 --algorithm de --runs 3 --max-evals 2500"
    assert main(command.split()) == 0
    _, header, _, row, *_ = capsys.readouterr().out.splitlines()
    problem = suites.get("cec2008/f1", dim=2)
    error = np.median(eo.solve(problem, "de", runs=3, max_evals=2500).error)
    assert header.endswith("median error")
    assert row.split()[2] == "-450"
    assert float(row.split()[-1]) == pytest.approx(error, rel=0.01)
    assert error > 0


def test_a_folder_without_a_study_is_a_mistake(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "holds no study" in capsys.readouterr().err
