"""Exact repeats, true results, scoped precision and flat memory."""

import hashlib
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.execution import program, scheduler
from evojax_opt.xla import options
from support import assert_same_runs, python

pytestmark = [pytest.mark.usefixtures("as_released"), pytest.mark.xdist_group(__name__)]

PROBLEM = suites.get("classic/rastrigin", dim=300)

DIGEST = """
import hashlib, os, sys
if sys.argv[1] == "one":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import evojax_opt as eo, evojax_suites as suites
r = eo.solve(suites.get("classic/rastrigin", dim=300), "de", max_evals=4000, runs=30, seed=5)
print(hashlib.sha256(r.x.tobytes() + r.f.tobytes() + r.history.mean.tobytes()).hexdigest())
"""


def solve(runs, **options):
    return eo.solve(PROBLEM, "de", max_evals=4000, runs=runs, seed=5, **options)


@pytest.fixture
def no_programs(monkeypatch):
    monkeypatch.setattr(program, "_programs", type(program._programs)())


@pytest.mark.parametrize("cores", ["one", "all"])
@pytest.mark.slow
def test_another_process_repeats_every_bit(cores):
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("this platform cannot pin a process to a core")
    here = solve(30)
    digest = hashlib.sha256(here.x.tobytes() + here.f.tobytes() + here.history.mean.tobytes())
    assert python(DIGEST, cores).strip() == digest.hexdigest()


@pytest.mark.parametrize("runs", [1, 7])
def test_run_i_is_the_same_whatever_runs_is(runs):
    all_runs = solve(30)
    assert_same_runs(solve(runs), all_runs, slice(runs))
    assert len(set(all_runs.f)) == 30


def test_pauses_change_nothing(monkeypatch):
    unbroken = solve(2)
    for compiled in program._programs.values():
        compiled.pace = 1
    monkeypatch.setattr(scheduler, "next_pace", lambda *_: 1)
    assert_same_runs(solve(2), unbroken)


def test_the_tuned_program_agrees_with_the_pure_one(x64):
    pure = eo.run(PROBLEM, "de", jax.random.fold_in(jax.random.key(5), 2), max_evals=4000)
    tuned = solve(3)
    np.testing.assert_allclose(tuned.x[2], pure.x, atol=1e-9)
    for ours, theirs in zip(tuned.history, pure.history, strict=True):
        np.testing.assert_allclose(ours[2], theirs, rtol=1e-9)


def test_options_that_xla_refuses_fall_back(monkeypatch, no_programs):
    monkeypatch.setitem(options._CPU_OPTIONS, "xla_no_such_option", True)
    assert solve(1).evals.tolist() == [4000]


MATRIX = np.random.default_rng(0).normal(size=(6, 400))


def _many_operations(x):
    scanned = jax.lax.scan(lambda total, v: (0.5 * total + v, total), 0.0, x)[1]
    scattered = x.at[jnp.array([0, 2, 2])].add(1)
    return jnp.sum(scanned * scattered) + abs(jnp.exp(1j * x).sum()) + x @ MATRIX[:, :6] @ x


@pytest.mark.parametrize(
    "objective", [_many_operations, lambda x: jnp.sort(x)[2], lambda x: jnp.sum((x @ MATRIX) ** 2)]
)
@pytest.mark.slow
def test_f_is_the_objective_at_x_whatever_it_is_made_of(objective):
    problem = eo.Problem(objective, [-5] * 6, 5)
    result = eo.solve(problem, "de", max_evals=500)
    assert result.f[0] == pytest.approx(problem.evaluate(result.x[0]).f, rel=1e-12)


def test_golden_results():
    """Only additions and comparisons decide these, so they hold on any CPU."""
    problem = suites.get("classic/schwefel-2.21", dim=4)
    result = eo.solve(problem, eo.DE(pop_size=8), max_evals=200, runs=3, seed=42)
    assert result.evals_to_best.tolist() == [197, 178, 199]
    np.testing.assert_allclose(
        result.f, [34.79171120216874, 14.00018562004513, 12.441176186593092], rtol=1e-10
    )


@pytest.mark.slow
def test_importing_and_solving_leave_jax_as_it_was():
    code = """
import jax
from jax._src import xla_bridge
before = dict(jax.config.values)
import evojax_opt as eo, evojax_suites as suites
problems = [suites.get(name) for name in suites.names() if name.startswith("classic")]
assert not xla_bridge.backends_are_initialized()
print(eo.solve(problems[1], eo.DE(), max_evals=100).x.dtype, jax.numpy.ones(1).dtype)
assert before == dict(jax.config.values)
"""
    assert python(code).split() == ["float64", "float32"]


def test_float32_on_request():
    result = eo.solve(suites.get("classic/sphere", dim=3), "de", max_evals=99, dtype="float32")
    assert result.x.dtype == result.history.best.dtype == np.float32


@pytest.mark.slow
def test_memory_does_not_grow_with_the_budget():
    code = """
import psutil, resource, evojax_opt as eo, evojax_suites as suites
problem = suites.get("classic/rastrigin", dim=10)
for budget in (10**3, 10**7):
    eo.solve(problem, "de", max_evals=budget, runs=2)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, psutil.Process().memory_info().rss)
"""
    small, large = np.array(python(code).split(), float).reshape(2, 2)
    # One number an evaluation would add 160 MB, and one population a generation 1.6 GB.
    assert (large < 1.03 * small).all()


def test_constants_first_used_in_float32_keep_their_digits_in_float64(key):
    weights = np.array([1 / 3, 1 / 7])
    objective = jax.jit(lambda x: weights @ x + jnp.sum(weights * x))
    objective(np.ones(2, np.float32))
    problem = eo.Problem(objective, [1, 1], [1, 1])
    exact = pytest.approx(20 / 21, rel=1e-15)
    assert eo.solve(problem, "de", max_evals=1).f[0] == exact
    assert eo.run(problem, "de", key, max_evals=1).f == pytest.approx(20 / 21, rel=1e-6)
    assert problem.evaluate([1, 1]).f == exact


@pytest.mark.slow
def test_a_problem_still_held_by_a_float32_program_solves_in_float64(key):
    problem = suites.get("classic/sphere", dim=3, shift=1)
    held = jax.jit(lambda key: eo.run(problem, "de", key, max_evals=60))
    assert held(key).f.dtype == np.float32
    result = eo.solve(problem, "de", max_evals=60)
    assert result.f[0] == pytest.approx(problem.evaluate(result.x[0]).f, rel=1e-14)
