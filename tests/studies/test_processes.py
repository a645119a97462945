"""A study on several processes that share a folder."""

import re
import subprocess
import sys
import time

import psutil
import pytest

import evojax_opt as eo
from evojax_opt.storage.store import Store
from support import ROOT, assert_same_runs

pytestmark = [pytest.mark.usefixtures("as_released"), pytest.mark.xdist_group(__name__)]

STUDY = """
runs = 8
max_evals = 3000
checkpoint_seconds = 0
problems = [{name = "classic/rastrigin", dim = 10}]
algorithms = [{name = "de", cr = [0.1, 0.9]}]
"""
# The command, with runs that wait until both processes have one. It may then hang, half done.
COMMAND = """
import os, pathlib, sys, time
from evojax_opt.cli.main import entry_point
from evojax_opt.execution import scheduler
from evojax_opt.studies.cell_job import CellJob

fate, marks, advanced = sys.argv.pop(1), pathlib.Path(sys.argv.pop(1)), CellJob.advanced

def in_company(job, runs, state, shares):
    advanced(job, runs, state, shares)
    (marks / str(os.getpid())).touch()
    while fate == "hangs" or len(list(marks.iterdir())) < 2:
        time.sleep(0.05)

if fate == "hangs":
    scheduler.next_pace = lambda *_: 1
scheduler.placement.threads_per_device = lambda devices: 2
CellJob.advanced = in_company
entry_point()
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "marks").mkdir()
    started = []

    def process(fate):
        command = [sys.executable, "-c", COMMAND, fate, "marks", "study", "study.toml", "--out=out"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield process
    for each in started:
        each.kill()
        each.communicate()


def assert_as_on_one_process(folder):
    out = folder / "out"
    shared, alone = eo.load_study(out), eo.study(folder / "study.toml")
    assert len(shared.cells) == 2
    assert not shared.notes
    for ours, theirs in zip(shared.cells, alone.cells, strict=True):
        assert_same_runs(ours.result, theirs.result)
    assert len((out / "runs.csv").read_text().splitlines()) == 17
    assert not list(out.glob("cells/*/checkpoint-*"))


@pytest.mark.slow
def test_two_processes_make_the_store_and_report_of_one(start, tmp_path):
    processes = [start("lives"), start("lives")]
    printed = [each.communicate(timeout=200)[0] for each in processes]
    assert [each.returncode for each in processes] == [0, 0], printed
    counts = [int(re.search(r"(\d+) (new )?runs (stored )?in", text)[1]) for text in printed]
    assert sum(counts) == 16
    assert 0 not in counts
    assert sorted("report:" in text for text in printed) == [False, True]
    assert_as_on_one_process(tmp_path)


@pytest.mark.slow
def test_the_first_process_may_be_killed_and_none_listens_on_a_port(start, tmp_path):
    first, deadline = start("hangs"), time.monotonic() + 200

    def wait_for(pattern):
        while not any(tmp_path.glob(pattern)):
            assert time.monotonic() < deadline
            time.sleep(0.1)

    wait_for("marks/*")
    second = start("lives")
    wait_for("out/cells/*/runs-*")
    assert not [s for each in (first, second) for s in psutil.Process(each.pid).net_connections()]
    assert any(tmp_path.glob("out/cells/*/checkpoint-*"))
    first.kill()
    printed = second.communicate(timeout=200)[0]
    assert second.returncode == 0, printed
    assert "16 new runs" in printed
    assert_as_on_one_process(tmp_path)


def test_a_claim_is_one_process_s_until_it_leaves(tmp_path):
    store = Store(tmp_path)
    with store.team("same") as second:
        with store.team("same") as first:
            with first.joining() as is_first:
                assert is_first
            with second.joining() as is_first:
                assert not is_first
            assert [team.claims.take("a") for team in (first, second)] == [True, False]
            with pytest.raises(eo.InputError, match="another study"), store.team("other").joining():
                pass
        assert second.claims.take("a")
    assert not any(path.is_dir() for path in tmp_path.iterdir())


def test_the_manual_keeps_slurm_from_ending_the_job():
    page = (ROOT / "docs/devices.md").read_text("utf-8")
    commands = re.findall(r"^srun (.*) evojax-opt ", page, re.MULTILINE)
    assert commands
    assert all("--no-kill --wait=0 --kill-on-bad-exit=0" in command for command in commands)
    assert "#SBATCH --no-kill" in page
