import pytest

import fuzzing


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 15), marks=pytest.mark.slow)])
@pytest.mark.slow
def test_solve_gives_the_values_of_real_calls(seeds):
    assert fuzzing.failures(seeds) == []
