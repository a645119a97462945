"""The command for someone who has a GPU, run on a CPU."""

import dataclasses
import functools
import os
import subprocess
import time

import pytest

from evojax_opt.cli.main import main
from evojax_opt.diagnostics import checks, processes
from evojax_opt.execution import placement
from support import COMMAND, python

pytestmark = pytest.mark.xdist_group(__name__)
SHORT = "check-device --device cpu --algorithms de --objectives cheap --dtypes float32 --runs 40"


@pytest.mark.slow
def test_it_checks_the_batch_forms_and_prints_the_times():
    mapped = os.environ | {placement.MAP_VARIABLE: "1"}
    done = subprocess.run([*COMMAND, *SHORT.split()], capture_output=True, text=True, env=mapped)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "| de | cheap | yes | yes | yes | yes | yes |" in done.stdout
    rows = [line.split(" | ") for line in done.stdout.splitlines() if "| evojax_opt |" in line]
    assert [row[5] for row in rows] == ["40", "32"]
    assert all(float(row[6].replace(",", "")) > 0 and row[7] == "yes |" for row in rows)


def test_each_broken_promise_is_seen(monkeypatch):
    sound, other = (checks.findings("de", "cheap", "cpu", seed)() for seed in (0, 1))

    def broken(*findings):
        return [name for name, holds in checks.verdicts(*findings).items() if not holds]

    assert broken(sound, sound, other) == []
    assert broken(sound, other, other._replace(f=2 * other.f)) == ["repeats", "like a CPU"]
    solve = checks.solve

    def faulty(*arguments, runs, seed, **options):
        result = solve(*arguments, runs=runs, seed=runs, **options)
        return dataclasses.replace(result, f=result.f + 1e-4, evals=result.evals - 1)

    monkeypatch.setattr(checks, "solve", faulty)
    wrong = checks.findings("de", "cheap", "cpu")()
    assert broken(wrong, wrong, other) == ["true f", "exact budget", "ignores runs"]


def task(function, *arguments):
    """One whose work is this call."""
    return functools.partial(functools.partial, function, *arguments)


@pytest.mark.slow
def test_a_task_that_crashes_raises_or_hangs_costs_only_its_own_answer(monkeypatch):
    monkeypatch.setattr(processes, "_SECONDS_A_TURN", 3)
    dies, hangs = functools.partial(os._exit, 7), task(time.sleep, 1000)
    tasks = [dies, task(abs, -1), task(os._exit, 9), task(int, "x"), hangs, task(abs, -2)]
    found = list(processes.answers(tasks, 4, time.monotonic() + 1000))
    assert [getattr(each, "cause", each) for each in found] == [
        "its process died with status 7",
        1,
        "its process died with status 9",
        "ValueError: invalid literal for int() with base 10: 'x'",
        "it did not end in time",
        2,
    ]
    assert list(processes.answers([hangs], 1, 0)) == [processes.Failure("no time was left")]


def test_an_absent_device_is_explained(capsys, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    assert main(["check-device", "--device", "tpu"]) == 2
    assert "no tpu device" in capsys.readouterr().err


@pytest.mark.slow
def test_it_needs_none_of_the_libraries_for_stores_and_reports():
    script = """
import sys
absent = "charset_normalizer filelock ipyopt jinja2 matplotlib pandas PIL pylatexenc rich"
sys.modules.update(dict.fromkeys(absent.split()))
from evojax_opt.cli.main import main
from evojax_opt.diagnostics import checks, processes, timings
print(main(["check-device", "--device", "tpu"]), checks.findings("de", "cheap", "cpu")().true_f)
"""
    assert python(script).split() == ["2", "True"]
