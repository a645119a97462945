"""Against the reference values, and the definitions written again term by term."""

import json

import jax
import numpy as np
import pytest

import evojax_suites as suites
from evojax_opt.errors import InputError
from support import reference, traced_code

DIMS = (100, 500, 1000)


def span(first, last, step=1):
    return list(range(first, last + 1, step))


def printed_objective(k, d):
    """The squared variables and the linked pairs, numbered from 1."""
    q, m = d // 20, d // 50
    free, starts = span(d // 10 + 1, 6 * d // 10) + span(7 * d // 10 + 1, d), (0, 6 * d // 10)
    if k == 1:
        return span(1, d), []
    if k == 2:
        blocks = span(0, d - 50, 50)
        squares = [o + j for o in blocks for j in span(1, 5) + span(11, 50)]
        return squares, [(o + j, o + j + 1) for o in blocks for j in span(6, 9)]
    if k == 3:
        blocks = span(0, d - 100, 100)
        squares = [o + j for o in blocks for j in span(6, 50) + span(56, 100)]
        return squares, [(o + j, o + j + 50) for o in blocks for j in span(1, 5)]
    if k == 4:
        heads = span(1, q - 1) + span(q + 1, 2 * q - 1) + span(q, q + m - 1)
        return free, [(o + i, o + i + 1) for o in starts for i in heads]
    if k == 5:
        chains = [(o + i, o + i + 2) for o in starts for i in span(1, 2 * q - 2)]
        return free, chains + [(o + i, o + i + 1) for o in starts for i in span(1, m)]
    return [], [(i, i + 2) for i in span(1, d - 2)] + [(i, i + 1) for i in span(1, d - 9, 10)]


def printed_constraints(d):
    g1 = [o + j for o in span(0, d - 100, 100) for j in span(26, 30)]
    offsets = {100: [50], 500: [50, 450], 1000: [50, 450, 850]}[d]
    g2 = [(o + j, o + j + 1) for o in offsets for j in (1, 2)]
    g3 = {100: [(10, 90)], 500: [(10, 490), (16, 496)], 1000: [(10, 890), (16, 896), (22, 902)]}[d]
    return [(g1, []), ([], g2), ([], g3)]


def printed(number, d):
    k, c = divmod(number - 1, 3)
    return [printed_objective(k + 1, d), *printed_constraints(d)[: c + 1]]


def value(terms, point):
    squares, links = terms
    x = [None, *point]
    rosenbrock = sum(100 * (x[a] ** 2 - x[b]) ** 2 + (x[a] - 1) ** 2 for a, b in links)
    return sum(x[i] ** 2 for i in squares) + rosenbrock


def pinned(number, d):
    """Every term at its own least point, the constraints' last."""
    x = np.zeros(d + 1)
    for squares, links in printed(number, d):
        x[squares] = 0
        x[[i for link in links for i in link]] = 1
    return x[1:]


# Problems share their functions, so each compiles once for each size.
_apply = jax.jit(lambda function, x: function(x))


def f_and_g(problem, x):
    with jax.enable_x64(True):
        return [float(_apply(problem.objective, x)), *_apply(problem.inequalities, x).tolist()]


@pytest.fixture(scope="module")
def entries():
    return json.loads(reference("benchmarks/sayed18.json").read_text())["problems"]


@pytest.mark.slow
def test_reference_values(entries):
    assert len(entries) == 54
    for entry in entries:
        name, dim = f"sayed/f{entry['id']}", entry["dim"]
        problem = suites.get(name, dim=dim)
        assert problem.optimum == entry["best_known"]
        relaxed = suites.get(name, dim=dim, inequality_tolerance=1e-4)
        assert relaxed.optimum == entry["best_known_tol"]
        points = {"half": np.full(dim, 0.5), "two_sin": 2 * np.sin(np.arange(1, dim + 1))}
        for probe, x in points.items():
            known = entry["probes"][probe]
            assert f_and_g(problem, x) == pytest.approx([known["f"], *known["g"]], rel=1e-13)


def test_reference_group_sizes(entries):
    for entry in entries:
        found = suites.known_groups(f"sayed/f{entry['id']}", dim=entry["dim"])
        known = entry["groups_with_constraints"]
        assert sorted(map(len, found.groups)) == sorted(known["nonseparable_group_sizes"])
        assert len(found.separable) == known["separable_variables"]


@pytest.mark.parametrize("dim", DIMS)
@pytest.mark.parametrize("number", range(1, 19))
def test_values_and_interactions_follow_the_definitions(number, dim):
    name, functions = f"sayed/f{number}", printed(number, dim)
    x = np.random.default_rng(number).uniform(-2, 2, dim)
    found = f_and_g(suites.get(name, dim=dim), x)
    assert found == pytest.approx([value(terms, x) for terms in functions], rel=1e-13)
    for constraints, counted in [(True, functions), (False, functions[:1])]:
        pairs = {(a - 1, b - 1) for _, links in counted for a, b in links}
        matrix = suites.known_groups(name, dim=dim, constraints=constraints).interactions
        assert set(zip(*matrix.nonzero(), strict=True)) == pairs | {(b, a) for a, b in pairs}


@pytest.mark.parametrize(
    ("number", "dim"),
    [(number, dim) for number in range(1, 16) for dim in DIMS if number < 10 or dim == 100],
)
def test_the_optimum_is_reached_where_no_constraint_breaks_a_chain(number, dim):
    problem = suites.get(f"sayed/f{number}", dim=dim)
    f, *g = f_and_g(problem, pinned(number, dim))
    assert (f, set(g)) == (problem.optimum, {0})


@pytest.mark.parametrize("dim", DIMS)
@pytest.mark.parametrize("double", [False, True])
def test_compiled_constraints_are_exactly_zero_whatever_the_other_variables(dim, double):
    x = np.random.default_rng(0).uniform(-100, 100, (7, dim + 1))
    for squares, links in printed_constraints(dim):
        x[:, squares] = 0
        x[:, [i for link in links for i in link]] = 1
    with jax.enable_x64(double):
        g = jax.jit(jax.vmap(suites.get("sayed/f18", dim=dim).inequalities))(x[:, 1:])
    assert np.asarray(g).tolist() == [[0, 0, 0]] * 7


@pytest.mark.parametrize("number", range(3, 19, 3))
def test_programs_are_shared_and_only_slice(number):
    problem, again = (suites.get(f"sayed/f{number}", dim=1000) for _ in range(2))
    assert traced_code(problem) == traced_code(again)
    program = str(jax.make_jaxpr(jax.vmap(problem.evaluate))(np.zeros((2, 1000))))
    assert "slice" in program
    assert not any(slow in program for slow in ("gather", "dynamic_slice", "sort"))


def test_the_box_may_start_at_0():
    usual, positive = suites.get("sayed/f6"), suites.get("sayed/f6", lower=0)
    assert (set(positive.lower), set(positive.upper), positive.optimum) == ({0}, {100}, 4)
    assert set(usual.lower) == {-100}
    with pytest.raises(ValueError, match="lower must be between -100 and 0"):
        suites.get("sayed/f6", lower=0.5)


def test_the_tolerance_applies_to_each_constraint_and_selects_the_optimum():
    problems = [suites.get("sayed/f3", inequality_tolerance=t) for t in (0, 1e-4, 1e-3)]
    assert [problem.optimum for problem in problems] == [5, 4.87861, None]
    x = pinned(3, 100)
    x[[25, 52, 89]] += [0.009, 0.0009, 0.0009]
    assert [problem.evaluate(x).violation for problem in problems] == pytest.approx([243e-6, 0, 0])


def test_defaults():
    problem = suites.get("sayed/f1")
    assert (problem.name, problem.dim, problem.inequality_tolerance) == ("sayed/f1", 100, 0)
    assert (set(problem.lower), set(problem.upper)) == ({-100}, {100})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": 200}, "100, 500 or 1000, got 200"),
        ({"dim": 0}, "100, 500 or 1000, got 0"),
        ({"dim": "big"}, "whole number"),
        ({"inequality_tolerance": -1}, "at least 0"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        suites.get("sayed/f1", **options)
