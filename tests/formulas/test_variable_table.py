import math
import re

import numpy as np
import pytest

from evojax_opt.errors import InputError
from evojax_opt.formulas.problem_file import parse_problem_file

INF = math.inf
METALS = '{ options.tin = { rho = 7, e = "2*half" }, options."Ti 6" = { e = 3, rho = 4 } }'


def model_of(variables, objective="0"):
    text = f'minimize = "{objective}"\ndefinitions.half = 0.5\n[variables]\n{variables}'
    return parse_problem_file(text).model


@pytest.mark.parametrize(
    ("typed", "lower", "upper"),
    [
        ("[0, inf]", 0, INF),
        ("[-inf, +inf]", -INF, INF),
        ('["\N{MINUS SIGN}∞", " Infinity"]', -INF, INF),
        ("[-1e308, 1e308]", -1e308, 1e308),
        ('{ Upper = "half" }', -INF, 0.5),
        ("{ min = 1, max = 2 }", 1, 2),
        ('{ type = "integer", lower = 0.5 }', 1, INF),
        ('"integer"', -INF, INF),
        ('"real"', -INF, INF),
        ("{}", -INF, INF),
    ],
)
def test_open_sides(typed, lower, upper):
    model = model_of(f"y = {typed}")
    assert (*model.problem.lower, *model.problem.upper, model.start) == (lower, upper, None)


def test_a_definition_called_inf_keeps_its_value():
    text = 'minimize = "y"\nvariables.y = ["-inf", "inf"]\ndefinitions.inf = 9'
    problem = parse_problem_file(text).model.problem
    assert (*problem.lower, *problem.upper) == (-9, 9)


@pytest.mark.parametrize("padding", ["", " + 0*a" * 150], ids=["unrolled", "looped"])
def test_formulas_see_real_values(padding):
    model = model_of(
        f"m = {METALS}\nk = {{ options = [3, 0.5, -2] }}\na = {{ lower = 1e-3, log = true }}",
        "1000*m.rho + 100*m.e + 10*m.tin + k/a" + padding,
    )
    assert (model.problem.unordered.tolist(), model.unused) == ([False, True, False], [])
    for m, k, named, f in [(0, 2, ["tin", -2], 7109.5), (1, 0, ["Ti 6", 3], 4300.75)]:
        x = model.problem.decode(np.array([m, k, math.log(4)]))
        assert list(model.named(x).values()) == [*named, pytest.approx(4)]
        assert model.problem.evaluate(x).f == pytest.approx(f)


def test_variables_without_a_start_get_one():
    some = 'a = { x0 = "6*half" }\nb = [2, 4]\nc = [0, inf]\nn = "binary"\n'
    assert model_of(some).start == [3, 3, 1, 0]
    more = 'd = { bounds = [1, 100], log = true }\nk = { options = ["u", "v"], start = "v" }'
    model = model_of(some + more)
    assert list(model.named(model.start).values()) == [3, 3, 1, 0, pytest.approx(10), "v"]


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("[0, nan]", "cannot be nan"),
        ("[inf, inf]", "no number between"),
        ("[inf, 0]", "lower one first"),
        ("5", "{ start = 1 }"),
        ("[1, 2, 5]", "{ options = [...] }"),
        ("{ bounds = [0, 1], lower = 0 }", "either bounds"),
        ("{ min = 0, lower = 0 }", "given twice"),
        ("{ bounds = [0, 1], log = true }", "lower bound above 0"),
        ("{ log = true }", "lower bound above 0"),
        ('{ lower = 1, log = "yes" }', "true or false"),
        ("{ lower = 1, start = 0 }", "its start, 0.0, must be"),
        ("{ start = inf }", "finite number"),
        ('{ start = "inf" }', "its start, inf, must be"),
        ('{ start = "y" }', "cannot depend on a variable"),
        ('{ type = "integer", start = 0.5 }', "its start is 0.5"),
        ('"choice"', "needs options"),
        ("{ options = [] }", "needs options"),
        ("{ options = [1, 1.0] }", "given twice"),
        ("{ options = [1, nan] }", "finite number"),
        ("{ options = [true, false] }", "finite number"),
        ('{ options = [1, "a"] }', "all numbers or all names"),
        ('{ options = [""] }', "1 to 100 characters"),
        ("{ options = [{ a = 1 }] }", "by name"),
        (f"{{ options = {list(range(2001))} }}", "2,001 options"),
        ("{ options = [1, 2], log = true }", "leave out log"),
        ('{ options = [1, 2], type = "real" }', "leave out type"),
        ("{ options = [1, 2], start = 3 }", "not one of its options"),
        ("{ options = { a = 1 } }", "name its constants"),
        ("{ options = { a = { p = 1 }, b = {} } }", "'b' has no p, which 'a' has"),
        ("{ options = { a = { a = 1 } } }", "both an option and a constant"),
        ("{ options = { a = { p-q = 1 } } }", "cannot be a name"),
        ('{ options = { a = { p = "y.a" } } }', "cannot depend on a variable"),
    ],
    ids=lambda text: text[:40],
)
def test_a_mistake_names_its_variable(typed, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        model_of(f"y = {typed}")
    assert re.search(r"(variable|of) y\b", str(caught.value))


@pytest.mark.parametrize(
    ("formula", "message"),
    [("if(m == tin, 1, 2)", "such as m.rho, or m.tin, which is 1"), ("m.rh", "mean 'm.rho'")],
)
def test_a_name_is_not_a_number(formula, message):
    with pytest.raises(InputError, match=re.escape(message)):
        model_of(f"m = {METALS}", formula)
