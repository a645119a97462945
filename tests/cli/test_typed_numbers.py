"""A thousands dot in a count is refused, wherever it was typed."""

import pytest

from evojax_opt.cli import arguments
from evojax_opt.cli.main import main
from evojax_opt.core.suites import get_problem
from evojax_opt.errors import InputError
from evojax_opt.formulas.problem_file import parse_problem_file
from evojax_opt.studies.plan import plan_study

FORMULAS = 'minimize = "x"\nvariables.x = [0, 100.000]\n'


def cell(tmp_path, top="max_evals = 500", problem='name = "classic/sphere"', option='name = "de"'):
    (tmp_path / "a.toml").write_text(f"{top}\n[[problems]]\n{problem}\n[[algorithms]]\n{option}")
    return plan_study(tmp_path / "a.toml").cells[0]


@pytest.mark.parametrize(
    ("place", "text", "message"),
    [
        ("top", "max_evals=100.000", "max_evals = 100.000 is ambiguous.* as 100000 or 100$"),
        ("top", "evals_per_dim = 2.500", "evals_per_dim = 2.500 is ambiguous.* as 2500$"),
        ("top", "generations = [5, 1.000]", "generations = 1.000"),
        ("top", "generations = 5\nruns = 1.000", "runs = 1.000"),
        ("top", "generations = 5\nseed = +1.000", "seed = 1.000"),
        ("problem", 'name = "classic/sphere"\ndim = [2, 10.000]', "dim = 10.000"),
        ("problem", 'name = "cec2006/g06"\ndim = 2.000', "dim = 2.000"),
        ("problem", 'name = "tsp/random"\ninstance = 1.000', "instance = 1.000"),
        ("option", 'name = "de"\npop_size = 10.000', "pop_size = 10.000"),
        ("option", 'name = "ga"\nselection = { name = "tournament", size = [2.000] }', "size = 2"),
    ],
)
def test_in_a_study(tmp_path, place, text, message):
    with pytest.raises(InputError, match=message):
        cell(tmp_path, **{place: text})


def test_numbers_with_one_reading_are_kept(tmp_path):
    top = "max_evals = 3e5\ngenerations = 1_000\nruns = 100.0\nseed = 0.000\ntarget = 1.500"
    found = cell(tmp_path, top, option='name = "de"\ncr = 0.900\nf = 1.000')
    assert found.settings["stops"] == {"max_evals": 300_000, "generations": 1000, "target": 1.5}
    algorithm = found.setup.algorithm
    assert (found.runs, found.seed, algorithm.cr, algorithm.f) == (100, 0, 0.9, 1)


def test_in_a_formula_file():
    assert parse_problem_file(FORMULAS).model.problem.upper.tolist() == [100]
    with pytest.raises(InputError, match=r"max_evals = 20\.000 is ambiguous"):
        parse_problem_file(FORMULAS + "max_evals = 20.000")


def test_the_hints_of_a_users_factory_say_what_is_a_count():
    def factory(items: int = 1, scale=1):
        return get_problem("classic/sphere", dim=int(items + scale))

    assert get_problem(factory, scale=arguments.value("2.000")).dim == 3
    with pytest.raises(InputError, match=r"items = 2\.000 is ambiguous"):
        get_problem(factory, items=arguments.value("2.000"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--max-evals 100.000", "max_evals = 100.000 is ambiguous"),
        ("--max-evals 1.000.000", "in digits alone, as 1000000"),
        ("--max-evals 100,000", "in digits alone, as 100000"),
        ("--set pop_size=1.000", "pop_size = 1.000 is ambiguous"),
        ("--set pop_size=[20,10.000]", "pop_size = 10.000 is ambiguous"),
    ],
)
def test_on_the_command_line(flags, message, capsys):
    assert main(["run", "--problem", "classic/sphere", "--dim", "2", *flags.split()]) == 2
    assert message in capsys.readouterr().err
