import math
import re

import numpy as np
import pytest

import evojax_suites as suites
from evojax_opt.errors import InputError
from evojax_opt.formulas.problem_file import parse_problem_file, read_problem_file

# Every key of version 1. Later releases must read this text as it stands.
VERSION_1 = """
version = 1
maximize = "gain - e"
algorithm = { name = "ga", selection.size = 3, mutation = { name = "gaussian" } }
max_evals = 1e3
runs = 2
seed = 7
equality_tolerance = 0.5
inequality_tolerance = 0.25

[variables]
x = ["-half", "2*pi"]
n = { type = "integer", bounds = [-1.5, 4] }
b = "binary"

[definitions]
gain = "twice + b"
twice = "x/half"
half = 0.5
e = 10

[constraints]
band = "0 <= x + n <= 4"
tie = "n == 2*b"
floor = "x >= 3"
"""
SMALL = 'minimize = "x"\n[variables]\nx = [0, 1]\n'


def test_version_1():
    model, algorithm, counts = parse_problem_file(VERSION_1)
    problem = model.problem
    assert problem.lower.tolist() == [-0.5, -1, 0]
    assert problem.upper.tolist() == [2 * math.pi, 4, 1]
    assert (problem.maximize, problem.integrality.tolist()) == (True, [False, True, True])
    assert algorithm == {"name": "ga", "selection.size": 3, "mutation": {"name": "gaussian"}}
    assert counts == {"max_evals": 1000, "runs": 2, "seed": 7}
    f, g, h, _ = problem.evaluate(x := [3, 4, 1])
    assert (f, g.tolist(), h.tolist()) == (-3, [-7, 3, 0], [2])
    checks = [(c.constraint.name, c.values, c.violation) for c in model.checks(x, g, h)]
    assert checks == [("band", [0, 7, 4], 2.75), ("tie", [4, 2], 1.5), ("floor", [3, 3], 0)]


def test_problem_7_of_gutierrez_garcia_agrees_with_the_suite():
    typed = parse_problem_file("""
        minimize = "(x₁ - 2)² + (x₂ - 1)²"
        constraints = ["x1 - 2*x2 + 1 = 0", "-x1^2/4 - x2^2 + 1 ≥ 0"]
        variables = { x1 = [-5, 5], x2 = [-5, 5] }
    """).model.problem
    ours, theirs = typed.evaluate([0.3, -1.9]), suites.get("gutierrez/p7").evaluate([0.3, -1.9])
    assert np.hstack(ours) == pytest.approx(np.hstack(theirs), rel=1e-14)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_from_a_word_processor(encoding, tmp_path):
    text = (
        "MAXIMISE = “año² ÷ 2”\r\nMax-Evals = 50\r\n[Variables]\r\n"
        '"año" = { Type = "Integer", BOUNDS = [\N{EN DASH}3,\xa01] }\r\n'
    )
    (path := tmp_path / "a.toml").write_bytes(text.encode(encoding))
    model, _, counts = read_problem_file(path)
    assert (model.named(model.problem.lower), counts) == ({"año": -3}, {"max_evals": 50})
    assert (model.problem.maximize, model.problem.evaluate([-3]).f) == (True, 4.5)


def test_an_accent_may_be_stored_apart_from_its_letter():
    model = parse_problem_file('minimize = "n\u0303"\nvariables."ñ" = [0, 1]').model
    assert (model.variables, model.unused) == (["ñ"], [])


def test_a_long_chain_of_definitions_that_double_is_not_expanded():
    lines = [f'a{i} = "(a{i + 1} + a{i + 1})/2"' for i in range(1500)]
    text = SMALL.replace('"x"', '"a0"') + "\n".join(["[definitions]", *lines, 'a1500 = "3*x"'])
    assert parse_problem_file(text).model.problem.evaluate([0.5]).f == 1.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "give one of minimize"),
        ('maximize = "x"\n' + SMALL, "give one of minimize"),
        ('Minimise = "x"\n' + SMALL, "given twice"),
        ('objective = "x"', "as minimize ="),
        ('minimize = "1"', "give a [variables] table"),
        ("version = 2\nnew = 1", "upgrade"),
        ("max_eval = 5\n" + SMALL, "did you mean 'max_evals'"),
        ("runs = 0\n" + SMALL, "runs must be at least 1"),
        ("minimize = x^2", "go in quotes\n    minimize = x^2\n               ^"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 100_000 + "a = 1", "too many dots"),
        ("a = " + "9" * 5000, "not valid TOML"),
        (SMALL + "y = [1, 0]", "variable y has bounds [1.0, 0.0]; put the lower one first"),
        (SMALL + "y = [0, 1, 2]", "[lower, upper]"),
        (SMALL + 'y = [0, "x"]', "cannot depend on a variable"),
        (SMALL + 'y = "binery"', "did you mean 'binary'"),
        (SMALL + 'y = { type = "binary", bounds = [0, 5] }', "is 0 or 1"),
        (SMALL + 'y = { type = "integer", bounds = [0.2, 0.8] }', "no integer between"),
        (SMALL + "y = { bound = [0, 1] }", "did you mean 'bounds'"),
        (SMALL + "a-b = [0, 1]", "cannot be a name"),
        (SMALL + 'x1 = [0, 1]\n"x₁" = [0, 1]', "x1 is given twice"),
        (SMALL + "".join(f"y{i} = [0, 1]\n" for i in range(2000)), "2,001 variables"),
        (SMALL + f"y = {['-' * 50_000 + '1'] * 2}", "over 100,000 numbers, names and signs"),
        (SMALL + "[definitions]\nx = 1", "both a variable and a definition"),
        (SMALL + '[definitions]\na = "b"\nb = "c"\nc = "a"', "itself: a -> b -> c -> a"),
        (SMALL + 'constraints = ["x <= 1", "x >= 0"]', "move it above"),
        (SMALL + 'constraints = ["x <= 1"]', "move it above"),
        (SMALL + "[definitions]\nseed = 3", "move it above"),
        (SMALL + '[constraints]\nalgorithm = "de"', "move it above"),
        (SMALL + '[algorithm]\nname = "de"\nruns = 3', "move it above"),
        ('constraints = ["x <= 1", 2]\n' + SMALL, "constraint 2 must be a formula in quotes"),
        ('algorithm = ["de"]\n' + SMALL, "one name"),
        ('algorithm = "os:getcwd"\n' + SMALL, "cannot import"),
        ('algorithm.inner.name = "os:getcwd"\n' + SMALL, "cannot import"),
    ],
    ids=lambda text: ascii(text[-30:]),
)
def test_mistakes(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_problem_file(text)
