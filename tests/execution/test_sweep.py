import jax
import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
import evojax_suites as suites
from support import compilations

GRID = {"cr": [0.1, 0.5, 0.9], "f": [0.4, 0.8]}
SHARED = {"dims": [2, 5], "evals_per_dim": 200, "runs": 4}


@pytest.mark.slow
def test_a_sweep_is_one_program_and_equals_solve():
    with compilations() as compiled:
        swept = eo.sweep("classic/ackley", eo.DE(pop_size=9), grid=GRID, seed=3, **SHARED)
    assert len(compiled) == 1
    assert swept.f.shape == (2, 3, 2, 4)
    problem, algorithm = suites.get("classic/ackley", dim=5), eo.DE(pop_size=9, cr=0.9, f=0.4)
    alone = eo.solve(problem, algorithm, max_evals=1000, runs=4, seed=3)
    assert swept.results[1].x[2, 0].tobytes() == alone.x.tobytes()
    rows = swept.to_frame().query("dim == 5 and `algorithm.cr` == 0.9 and `algorithm.f` == 0.4")
    assert (rows.f.tolist(), rows.run.tolist()) == (alone.f.tolist(), [0, 1, 2, 3])


@pytest.mark.slow
def test_a_user_can_jit_it(x64):
    def finals(rates, seed):
        grid = {**GRID, "cr": rates}
        return eo.sweep("classic/ackley", eo.DE(pop_size=9), grid=grid, seed=seed, **SHARED).f

    jitted = jax.jit(finals)(jnp.array(GRID["cr"]), 3)
    np.testing.assert_allclose(jitted, finals(GRID["cr"], 3), rtol=1e-4, atol=1e-9)


@pytest.mark.slow
def test_it_is_staged_under_jit_even_with_no_traced_input():
    lowered = jax.jit(lambda: eo.sweep("classic/sphere", "de", **SHARED).f).lower()
    assert lowered.out_info.shape == (2, 4)
    assert "stablehlo.while" in lowered.as_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"pop_size": [5, 9]}}, "shapes the program"),
        ({"grid": {"crr": [0.5]}}, "did you mean 'cr'"),
        ({"grid": {"cr": [0.5, 7]}}, "between 0 and 1"),
        ({"grid": {"cr": []}}, "list of numbers"),
        ({"dims": []}, "at least one Problem"),
    ],
)
def test_bad_grids(options, message):
    with pytest.raises(eo.InputError, match=message):
        eo.sweep("classic/sphere", "de", max_evals=10, **options)
