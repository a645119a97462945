"""The package loads on first use, and is whole whichever module is imported first."""

import pickle

import pytest

import evojax_opt as eo
from evojax_opt.constraints.handler import HANDLERS
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.decomposition.grouping import GROUPINGS
from evojax_opt.operators.crossover import CROSSOVERS
from support import python


@pytest.mark.slow
def test_importing_sets_no_hook_and_names_load_on_first_use():
    python("""
import signal, sys
hooks = lambda: (signal.getsignal(signal.SIGINT), sys.excepthook, sys.unraisablehook)
before = hooks()
import evojax_opt as eo, evojax_opt.cli.main
assert not hasattr(eo, "__wrapped__") and "jax" not in sys.modules
assert eo.algorithms.DE is eo.DE and eo.operators.selection.tournament
assert hooks() == before
""")


@pytest.mark.parametrize(
    "code", ["from evojax_opt import *; solve, __version__", "assert 'solve' in dir(eo)"]
)
def test_names_are_listed_before_any_is_used(code):
    python(f"import evojax_opt as eo\n{code}")


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="'evojax_opt' has no attribute 'solver'"):
        eo.solver  # noqa: B018


@pytest.mark.parametrize(
    ("module", "name", "catalog"),
    [
        ("core.algorithm", "ALGORITHMS", ALGORITHMS),
        ("constraints.handler", "HANDLERS", HANDLERS),
        ("decomposition.grouping", "GROUPINGS", GROUPINGS),
        ("operators.crossover", "CROSSOVERS", CROSSOVERS),
    ],
)
@pytest.mark.slow
def test_a_catalog_is_full_when_imported_alone(module, name, catalog):
    printed = python(f"from evojax_opt.{module} import {name}; print(*{name}.entries)")
    assert printed.split() == list(catalog.entries)


def test_a_worker_finds_algorithms_by_name():
    code = "import pickle, sys; print(pickle.loads(bytes.fromhex(sys.argv[1]))('lshade'))"
    printed = python(code, pickle.dumps(eo.get_algorithm).hex())
    assert printed.strip() == str(eo.get_algorithm("lshade"))
