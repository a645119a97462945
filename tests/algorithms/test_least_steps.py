import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo

WHOLE = np.arange(16) % 2 == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "decades"), [("cmaes", 6), ("bipop", 6), ("sep-cmaes", 6), ("lm-ma-es", 1)]
)
def test_a_strategy_moves_its_integers_to_the_end(name, decades):
    weights, centre = np.logspace(0, decades, 16), np.where(WHOLE, np.arange(16) // 2 % 2, 0.3)
    bounds = np.where(WHOLE, 0, -1), np.where(WHOLE, 1, 2)
    problem = eo.Problem(lambda x: jnp.sum(weights * (x - centre) ** 2), *bounds, integrality=WHOLE)
    assert np.sum(eo.solve(problem, name, max_evals=40_000, runs=8).f < 1e-6) >= 7
