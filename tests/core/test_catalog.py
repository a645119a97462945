import jax
import pytest

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.operators import bounds, differential


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: eo.get_algorithm("dee"), "did you mean 'de'"),
        (lambda: eo.DE(popsize=5), "did you mean 'pop_size'"),
        (lambda: eo.DE(mutation="bets"), "did you mean 'best'"),
        (lambda: eo.DE(mutation=bounds.clip), "unknown DE mutation 'clip'"),
        (lambda: eo.DE(cr=1.5), "cr must be between 0 and 1, got 1.5"),
        (lambda: eo.DE(cr="high"), "cr must be a finite number"),
        (lambda: eo.DE(f=float("nan")), "f must be a finite number"),
        (lambda: eo.DE(pop_size=5.5), "whole number"),
        (lambda: eo.DE(pop_size=True), "whole number"),
        (lambda: eo.DE(pop_size=10**400), "at most 1,000,000"),
        (lambda: eo.DE(constraints=3), "is no constraint handler"),
        (lambda: eo.get_algorithm("no_such_module:thing"), "cannot import"),
        (lambda: suites.get("rastrigin"), "did you mean 'classic/rastrigin'"),
        (lambda: suites.get("classic/sphere", dims=3), "did you mean 'dim'"),
        (lambda: suites.get("classic/rosenbrock", dim=1), "at least 2"),
    ],
)
def test_mistakes_name_their_cause(make, message):
    with pytest.raises(eo.InputError, match=message):
        make()


def test_a_part_is_the_same_by_name_function_or_import_path():
    by_name = eo.DE(mutation="Current_To_Best")
    assert by_name == eo.DE(mutation=differential.current_to_best)
    assert by_name == eo.DE(mutation="evojax_opt.operators.differential:current_to_best")
    assert by_name != eo.DE()


def test_rates_are_leaves_and_sizes_are_static():
    assert jax.tree.leaves(eo.DE(f=0.25, cr=1)) == [0.25, 1.0]
    assert jax.tree.structure(eo.DE(f=0.25)) == jax.tree.structure(eo.DE())
    assert jax.tree.structure(eo.DE(pop_size=9)) != jax.tree.structure(eo.DE())
