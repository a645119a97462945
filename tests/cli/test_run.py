import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.cli.main import main

pytestmark = [pytest.mark.usefixtures("as_released"), pytest.mark.xdist_group(__name__)]

RUN = ["run", "--problem", "classic/sphere", "--dim", "3", "--runs", "2"]


@pytest.mark.slow
def test_json_holds_what_solve_returns(capsys):
    assert main([*RUN, "--max-evals", "1e3", "--set", "cr=0.1", "--seed", "4", "--json"]) == 0
    records = json.loads(capsys.readouterr().out)
    problem = suites.get("classic/sphere", dim=3)
    result = eo.solve(problem, eo.DE(cr=0.1), max_evals=1000, runs=2, seed=4)
    expected = {"problem": "classic/sphere", "dim": 3, "algorithm": "de", "run": 1, "evals": 1000}
    expected |= {"f": result.f[1], "x": result.x[1].tolist(), "violation": 0, "feasible": True}
    assert len(records) == 2
    assert records[1].items() >= expected.items()


def test_the_summary_table(capsys):
    assert main([*RUN, "--max-evals", "1000"]) == 0
    printed = capsys.readouterr().out
    for word in ("best", "median", "mean", "deviation", "worst", "100%", "1,000", "compile"):
        assert word in printed


def test_list(capsys):
    assert main(["list"]) == 0
    printed = capsys.readouterr().out
    assert "classic/rastrigin (classic/f2)" in printed
    assert "cr=0.9" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rnu"], "did you mean 'run'"),
        (["run"], "--problem"),
        ([*RUN, "--max-eval", "5"], "did you mean '--max-evals'"),
        ([*RUN, "--max-evals", "many"], "max_evals must be a whole number"),
        ([*RUN, "--set", "cr"], "name=value"),
        ([*RUN, "--set", "cr=2"], "between 0 and 1"),
        ([*RUN, "--algorithm", "dee"], "did you mean 'de'"),
        (["run", "--problem", "classic/sphear"], "did you mean 'classic/sphere'"),
    ],
)
def test_a_mistake_exits_with_status_2(capsys, arguments, message):
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""


@pytest.mark.slow
def test_ctrl_c_stops_an_endless_run_whose_program_is_then_on_disk(tmp_path):
    # A test runner started in the background hands down a Ctrl-C that is ignored.
    in_a_terminal = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('evojax_opt', run_name='__main__')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", in_a_terminal, *RUN, "--max-evals", "1e15"],
        env={**os.environ, "EVOJAX_OPT_CACHE": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            while process.poll() is None and not list(tmp_path.glob("programs/program-*")):
                time.sleep(0.1)
            compiled_at = psutil.Process(process.pid).cpu_times().user
            while psutil.Process(process.pid).cpu_times().user < compiled_at + 1:
                time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            complaint = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, complaint) == (130, "evojax-opt: interrupted\n")
