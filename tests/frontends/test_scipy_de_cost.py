"""The CPU time around a cheap Python objective, as a share of SciPy's. `pytest -s` shows it."""

import time

import numpy as np
import pytest
import scipy.optimize

from evojax_opt.frontends.scipy_de import exchange
from evojax_opt.frontends.scipy_de.interface import differential_evolution

pytestmark = pytest.mark.slow


@pytest.mark.usefixtures("as_released")
@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("updating", ["immediate", "deferred"])
@pytest.mark.parametrize("dim", [2, 10, 40])
def test_it_costs_no_more_than_scipys(dim, updating, constrained):
    exchange._program.cache_clear()
    limit = scipy.optimize.NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 1)
    options = {"updating": updating, "constraints": [limit] * constrained, "seed": 1}
    options |= {"polish": False, "tol": 0, "maxiter": min(40, 400 // dim)}

    def seconds_a_generation(function):
        began = time.process_time()
        found = function(lambda x: x @ x, [(-5, 5)] * dim, **options)
        return (time.process_time() - began) / (1 + found.nit)

    both = differential_evolution, scipy.optimize.differential_evolution
    ours, theirs = np.min([[seconds_a_generation(each) for each in both] for _ in range(6)], axis=0)
    print(f"\n{dim=} {updating=} {constrained=}: {ours / theirs:.2f}", end=" ")
    print(f"of SciPy's {1e6 * theirs / (15 * dim):.0f} us a trial")
    assert ours <= theirs
