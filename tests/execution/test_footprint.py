"""Runs that do not fit in memory end with a message, and those that barely fit take turns."""

import contextlib
import subprocess
import sys
import threading

import jax.numpy as jnp
import pytest

import evojax_opt as eo
from evojax_opt.cli import list_command
from evojax_opt.cli.main import main
from evojax_opt.execution import footprint, placement, scheduler
from support import COMMAND

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")

# One point needs 8 GiB, and the run has 4 once the checks have passed.
FAILING_ALLOCATION = """
import resource, sys, jax, jax.numpy as jnp, psutil
import evojax_opt as eo
from evojax_opt.execution import footprint

jax.config.update("jax_num_cpu_devices", 2)
jax.jit(abs)(0)
footprint.memory_limit = lambda: 2**50
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**32, -1))
problem = eo.Problem(lambda x: jnp.sort(jnp.outer(x, x), axis=0).sum(), [0] * 2**15, 1)
for device in ("cpu:0", "cpu"):
    try:
        eo.solve(problem, eo.DE(pop_size=8), max_evals=8, runs=2, device=device)
    except MemoryError as error:
        print(isinstance(error, eo.InputError), error)
"""


@on_linux
@pytest.mark.slow
def test_a_failed_allocation_is_explained_on_one_device_and_on_several():
    command = [sys.executable, "-c", FAILING_ALLOCATION]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.stdout.count("True memory ran out") == 2, done.stderr


@on_linux
@pytest.mark.slow
def test_the_command_refuses_a_run_beyond_its_ulimit():
    typed = "run --problem classic/sphere --max-evals 400 --dim 1000000 --set pop_size=200"
    limited = ["sh", "-c", 'ulimit -v 6000000; exec "$@"', "sh", *COMMAND, *typed.split()]
    done = subprocess.run(limited, capture_output=True, text=True, timeout=200)
    assert done.returncode == 2
    assert "of memory" in done.stderr


def test_the_command_explains_a_failed_allocation_anywhere(monkeypatch, capsys):
    monkeypatch.setattr(list_command, "execute", lambda options: bytearray(2**62))
    assert main(["list"]) == 2
    assert capsys.readouterr().err.startswith("evojax-opt: error: memory ran out; lower")


@pytest.mark.slow
def test_the_arrays_inside_an_objective_count(monkeypatch):
    monkeypatch.setattr(footprint, "memory_limit", lambda: 2**22)
    problem = eo.Problem(lambda x: jnp.sort(jnp.outer(x, x), axis=0).sum(), [0] * 1000, 1)
    with pytest.raises(eo.InputError, match=r"one run needs [\d.]+ MiB .* only 4.0 MiB"):
        eo.solve(problem, eo.DE(pop_size=8), max_evals=8)


@pytest.mark.parametrize("fit_together", [True, False])
def test_runs_take_turns_only_if_they_must(monkeypatch, fit_together):
    monkeypatch.setattr(placement, "usable_cores", lambda: 2)
    problem = eo.Problem(lambda x: x @ x, [-1, -1], 1)
    eo.solve(problem, "de", max_evals=100)
    monkeypatch.setattr(footprint, "memory_limit", lambda: 2**40 if fit_together else 1)
    both = threading.Barrier(2, timeout=60 if fit_together else 0.3)
    run_tiles, met = scheduler._Scheduler._run_tile, []

    def meeting(*arguments):
        with contextlib.suppress(threading.BrokenBarrierError):
            met.append(both.wait())
        run_tiles(*arguments)

    monkeypatch.setattr(scheduler._Scheduler, "_run_tile", meeting)
    assert eo.solve(problem, "de", max_evals=100, runs=2).evals.tolist() == [100, 100]
    assert bool(met) == fit_together
