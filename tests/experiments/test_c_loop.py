"""The C loop is a fair limit only if it does the same work."""

import numpy as np
import pytest
from scipy import stats

from experiments.speed import c_loop, differential
from experiments.speed.workload import UnavailableError, Workload


@pytest.mark.parametrize("function", ["rosenbrock", "rastrigin"])
def test_it_has_our_objective_and_ends_as_our_de_does(function):
    work = Workload(function, dim=9, generations=40)
    try:
        library = c_loop.compiled(work)
    except UnavailableError as error:
        pytest.skip(str(error))
    x = np.random.default_rng(0).uniform(work.problem.lower, work.problem.upper)
    assert library.objective(x) == pytest.approx(work.numpy_objective(x), rel=1e-13)
    ours, theirs = (differential.CONTENDERS[name](work)() for name in ("evojax_opt", "C loop"))
    assert ours[1] == theirs[1]
    assert stats.mannwhitneyu(ours[0], theirs[0]).pvalue > 0.01
