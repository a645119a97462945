"""Every awkward function through every entry point: the user's own value, or a refusal."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import awkward
import evojax_opt as eo
from awkward import CASES, CENTRE, NEED_A_TRACE, WAYS
from evojax_opt.execution import placement

QUICK = ("minimize", "solve")


def assert_true(name, x, f):
    np.testing.assert_allclose(x, CENTRE, atol=0.05)
    # Fresh, so that a jitted function has today's data.
    own = awkward.bowl if name == "stale_jit" else CASES[name].make()
    assert f == pytest.approx(float(own(jnp.asarray(x))), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "way"),
    [
        pytest.param(
            name,
            way,
            marks=[pytest.mark.xdist_group(name), *[pytest.mark.slow] * (way not in QUICK)],
        )
        for name in CASES
        for way in WAYS
        # Here the user makes the calls, and so gets the jitted function's old data.
        if (name, way) != ("stale_jit", "Optimizer")
    ],
)
def test_the_result_is_that_of_the_users_function(name, way, monkeypatch):
    # A tuning would start workers for each step of each race.
    monkeypatch.setattr(placement, "usable_cores", lambda: 1)
    cost, refusal = CASES[name].make(), CASES[name].refusal
    if refusal and way in NEED_A_TRACE:
        with pytest.raises(eo.InputError, match=refusal):
            awkward.found(cost, way)
    else:
        assert_true(name, *awkward.found(cost, way))
    # No tracer is left in the function's state.
    assert np.isfinite(cost(jnp.zeros(2)))
    assert not any(isinstance(a, jax.core.Tracer) for a in jax.tree.leaves(vars(cost).get("log")))


def in_a_fresh_process(cache, *arguments, python=sys.executable, **environment):
    environment = os.environ | {"EVOJAX_OPT_CACHE": str(cache)} | environment
    command = [python, awkward.__file__, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["linear_algebra", "cut_off", "guarded_loop"])
def test_a_second_process_gives_the_same_from_the_real_cache(name, tmp_path):
    ways = "solve", "minimize", "differential_evolution", "study"
    first = in_a_fresh_process(tmp_path, name, *ways)
    entries = {path: path.stat().st_ino for path in tmp_path.glob("programs/*")}
    assert in_a_fresh_process(tmp_path, name, *ways) == first
    assert entries == {path: path.stat().st_ino for path in tmp_path.glob("programs/*")} != {}
    for x, f in first:
        assert_true(name, x, f)


@pytest.mark.slow
def test_with_the_packages_in_the_users_own_site(tmp_path):
    site = tmp_path / "lib" / "python{}.{}".format(*sys.version_info) / "site-packages"
    site.parent.mkdir(parents=True)
    site.symlink_to(Path(jax.__file__).parents[1])
    options = {"python": sys._base_executable, "PYTHONUSERBASE": str(tmp_path)}
    for x, f in in_a_fresh_process(tmp_path / "cache", "cached_grid", *WAYS, **options):
        assert_true("cached_grid", x, f)
