"""A dear objective, in chunks and on several cores or devices."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
from evojax_opt.core.problem import Benchmark
from evojax_opt.execution import footprint, placement, program
from evojax_opt.kernels import lanes
from support import assert_same_runs, python

pytestmark = pytest.mark.xdist_group(__name__)
needs_cores = pytest.mark.skipif(placement.usable_cores() < 2, reason="this machine has one core")
TIMES = np.linspace(0, 1, 100_000)


def misfit(x, numpy=jnp):
    return numpy.mean((x[0] * TIMES**2 + x[1] * TIMES - 1) ** 2)


DEAR = eo.Problem(misfit, [-3, -3], 3, inequalities=lambda x: x[0] + 1)


@pytest.fixture
def exchanges(monkeypatch):
    seen, exchange = [], lanes.Meeting.exchange

    def watched(meeting, number, *others):
        seen.append(number)
        return exchange(meeting, number, *others)

    monkeypatch.setattr(lanes.Meeting, "exchange", watched)
    return seen


def on_cores(count, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(placement, "usable_cores", lambda: count)
        return eo.solve(*arguments, max_evals=150, **options)


@needs_cores
@pytest.mark.parametrize("algorithm", ["de", "cmaes"])
def test_two_cores_share_one_run_and_give_its_bits(algorithm, exchanges):
    alone = on_cores(1, DEAR, algorithm)
    assert exchanges == []
    assert_same_runs(on_cores(2, DEAR, algorithm), alone)
    assert exchanges.count(0) == exchanges.count(1) > 2
    assert_same_runs(alone, on_cores(2, DEAR, algorithm, runs=3), slice(1))
    assert alone.f[0] == pytest.approx(misfit(alone.x[0], np), rel=1e-12)
    assert alone.g[0, 0] == alone.x[0, 0] + 1


@needs_cores
def test_lanes_that_fall_out_of_step_cost_nothing_but_time(monkeypatch):
    alone, exchange = on_cores(1, DEAR, "de"), lanes.Meeting.exchange
    used = next(reversed(program._programs.values()))
    monkeypatch.setattr(used, "may_spread", True)
    monkeypatch.setattr(
        lanes.Meeting, "exchange", lambda self, n, words, _: exchange(self, n, words, bytes(n))
    )
    assert_same_runs(on_cores(2, DEAR, "de"), alone)
    assert not used.may_spread


@needs_cores
def test_an_objective_that_calls_python_is_not_run_twice(exchanges):
    calls = []

    def counted(x):
        jax.debug.callback(calls.append, x[0])
        return misfit(x)

    on_cores(2, Benchmark(counted, [-3, -3], 3), "de")
    assert (len(calls), exchanges) == (150, [])


SEVERAL_DEVICES = """
import json, sys, jax, jax.numpy as jnp, numpy as np
import evojax_opt as eo
from evojax_opt.kernels import lanes

jax.config.update("jax_num_cpu_devices", 4)
seen, exchange = set(), lanes.Meeting.exchange
lanes.Meeting.exchange = lambda self, n, *rest: seen.add(n) or exchange(self, n, *rest)
times = np.linspace(0, 1, 200_000)
noisy = lambda x, key: jnp.mean((x[0] * times - 1) ** 2) + jax.random.uniform(key) * x[1]
problem = eo.Problem(noisy, [0, 0], 3, noisy=True)
solved = lambda **more: eo.solve(problem, "de", max_evals=150, runs=3, runs_at_once=2, **more).f
print(json.dumps([solved().tolist(), sorted(seen), solved(device="cpu:0").tolist()]))
"""


@pytest.mark.slow
def test_spare_devices_share_batches_of_runs():
    shared, used_lanes, alone = json.loads(python(SEVERAL_DEVICES))
    assert (shared, used_lanes) == (alone, [0, 1])


@pytest.mark.slow
def test_a_batch_narrows_until_its_compiled_program_fits(monkeypatch):
    problem = eo.Problem(lambda x: jnp.sort(x[0] * TIMES)[9] + x[1], [0, 0], 1)
    eo.solve(problem, eo.DE(pop_size=4), max_evals=4, runs_at_once=4)
    wide = next(reversed(program._programs.values()))
    monkeypatch.setattr(footprint, "memory_limit", lambda: wide.footprint * 3 // 4)
    result = eo.solve(problem, eo.DE(pop_size=4), max_evals=4, runs=3, runs_at_once=8)
    assert next(reversed(program._programs.values())).tile.width == 2
    np.testing.assert_allclose(result.f, result.x @ [TIMES[9], 1])


def test_the_memory_of_the_users_own_batch_does_not_grow_with_its_runs():
    def most_rows_at_once(runs):
        keys = jax.random.split(jax.random.key(0), runs)
        mapped = jax.vmap(lambda key: eo.run(DEAR, eo.DE(pop_size=64), key, max_evals=99).f)
        text = jax.jit(mapped).trace(keys).lower(lowering_platforms=("cuda",)).as_text()
        return max(rows for rows in range(1, 65) if f"<{runs}x{rows}x100000x" in text)

    assert most_rows_at_once(2000) == 1 < most_rows_at_once(2) < 64
