import codecs
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import evojax_opt as eo
from evojax_opt.studies import grid
from evojax_opt.studies.plan import plan_study

FILE = """\
runs = 30
seed = 0
max_evals = 100_000

[[problems]]
name = "classic/rastrigin"
dim = [30, 100]

[[algorithms]]
name = "de"
cr = [0.1, 0.9]
"""


def planned(**changes):
    study = {"max_evals": 100, "problems": {"name": "classic/sphere", "dim": 2}, "algorithms": "de"}
    return plan_study({key: v for key, v in {**study, **changes}.items() if v is not None}).cells


def described(cells):
    return [(str(cell), cell.runs, cell.settings) for cell in cells]


def test_lists_are_sweeps(tmp_path):
    (tmp_path / "a.toml").write_text(FILE)
    cells = plan_study(tmp_path / "a.toml").cells
    assert [(c.setup.problem.dim, c.setup.algorithm.cr, c.algorithm) for c in cells] == [
        (dim, cr, f"de cr={cr}") for dim in (30, 100) for cr in (0.1, 0.9)
    ]
    assert {(c.problem, c.runs, c.setup.stops.max_evals) for c in cells} == {
        ("classic/rastrigin", 30, 100_000)
    }


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + FILE.encode(),
        FILE.encode("utf-16"),
        FILE.encode("utf-16-be"),
        FILE.replace("\n", "\r\n").encode("utf-16-le"),
        FILE.replace("\n", "\r").encode(),
        FILE.upper().replace("\n", "\n\n").encode(),
        ("# señal\n" + FILE).encode("cp1252"),
    ],
)
def test_files_read_however_they_were_saved(tmp_path, saved):
    (tmp_path / "clean.toml").write_text(FILE)
    (tmp_path / "saved.toml").write_bytes(saved)
    clean, other = (plan_study(tmp_path / name).cells for name in ("clean.toml", "saved.toml"))
    assert described(other) == described(clean)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"runs = \n", "not valid TOML.*line 1"),
        (b"", "at least one"),
        (b"\x89PNG\0\0\0", "not a text file"),
        (b"#" * (4 * 2**20 + 1), "limit of 4 MiB"),
        (b"runs = " + b"[" * 10**5, "nested too deeply"),
        (b"a." * 10**5 + b"a = 1", "too many dots"),
        (b"version = 2", "upgrade"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_is_named(tmp_path, content, message):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(eo.InputError, match=f"a.toml.*{message}") as caught:
        plan_study(tmp_path / "a.toml")
    assert str(caught.value).count("a.toml") == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run": 3}, "unknown key 'run'; did you mean 'runs'"),
        ({"runs": "ten"}, "runs must be a whole number"),
        ({"runs": 0}, "runs must be at least 1"),
        ({"max_evals": None}, "give a budget"),
        ({"evals_per_dim": 5}, "not both"),
        ({"problems": "classic/spere"}, "did you mean 'classic/sphere'"),
        ({"problems": {"name": "classic/sphere", "dims": 3}}, "did you mean 'dim'"),
        ({"problems": {"name": "classic/sphere", "dim": []}}, "dim is an empty list"),
        ({"problems": {"name": "classic/sphere", "dim": 10**9}}, "dim .* at most 10,000,000"),
        ({"problems": {"dim": 3}}, "needs a name"),
        ({"algorithms": ["de", {"name": "de", "lable": "a"}]}, "algorithm 2: .*mean 'label'"),
        ({"algorithms": {"name": "de", "cr": [0.5, 2]}}, "cr must be between 0 and 1"),
        ({"algorithms": {"name": "de", "mutation": "bset"}}, "did you mean 'best'"),
        ({"algorithms": {"name": "de", "label": 3}}, "label must be text"),
        ({"algorithms": ["de", "de"]}, "listed twice"),
        ({"algorithms": {"name": lambda size=1: eo.DE(), "sze": 4}}, "did you mean 'size'"),
        ({"problems": lambda: 1 / 0}, "raised ZeroDivisionError"),
        ({"problems": lambda x: x}, "wrap an objective in a Problem"),
        ({"algorithms": {"name": "ga", "mutation": {"eta": 5}}}, "no mutation is chosen"),
        ({"algorithms": {"name": "cchtga", "pop_size": 5}}, "set inner.pop_size"),
        ({"max_evals": [1, 2], "algorithms": {"name": "de", "generations": 5}}, "overrides"),
        ({"algorithms": "nowhere:Thing"}, "cannot import"),
        ({"algorithms": {"name": "de", "pop_size": range(4, 10**6)}}, "over the limit of 20,000"),
        ({"runs": 10**6, "problems": {"name": "classic/sphere", "dim": 10**6}}, "memory"),
    ],
)
def test_a_mistake_names_its_key(changes, message):
    with pytest.raises(eo.InputError, match=message):
        planned(**changes)


def test_labels_hold_only_what_tells_cells_apart():
    algorithms = [
        {"name": "de", "f": 0.7, "mutation": ["rand", {"name": "best"}]},
        {"name": "de", "label": "<b>", "f": 0.7, "cr": [0, 1]},
        {"name": eo.DE(cr=0.2), "label": "=1+1"},
    ]
    assert [cell.algorithm for cell in planned(algorithms=algorithms)] == [
        *("de mutation=rand", "de mutation=best", "<b> cr=0", "<b> cr=1", "=1+1")
    ]


def test_a_problems_label_shows_an_option_but_not_a_budget_that_follows_the_dimension():
    small, large = {"dim": 2, "max_evals": 5}, {"dim": 3, "max_evals": 9, "shift": 1}
    cells = planned(problems=[{"name": "classic/sphere", **each} for each in (small, large)])
    assert [cell.problem for cell in cells] == ["classic/sphere", "classic/sphere shift=1"]


def test_dotted_options_are_applied_together():
    handler = {"constraints.weights": [[1, 2]], "constraints.levels": [[5]]}
    inner = {"inner.selection.size": 5, "inner.selection": "tournament", "inner": "ga"}
    algorithms = [{"name": "de", **handler, "constraints": "homaifar"}, {"name": "derg", **inner}]
    de, derg = (cell.setup.algorithm for cell in planned(algorithms=algorithms))
    assert (de.constraints.levels, derg.inner.selection.settings) == ((5,), {"size": 5})


def test_the_nearest_budget_wins():
    cells = planned(
        problems={"name": "classic/sphere", "dim": [2, 3], "evals_per_dim": 10},
        algorithms=["de", {"name": "de", "label": "short", "generations": 4, "runs": 2}],
    )
    assert [(cell.settings["stops"], cell.runs) for cell in cells] == [
        *(({"max_evals": 20}, 30), ({"generations": 4}, 2)),
        *(({"max_evals": 30}, 30), ({"generations": 4}, 2)),
    ]


def test_a_target_may_be_an_error_from_the_optimum():
    peak = eo.Problem(lambda x: x[0], [0], [2], maximize=True, optimum=2)
    cells = planned(problems=[peak, "classic/sphere"], target_error=0.5)
    assert [cell.setup.stops.target for cell in cells] == [1.5, 0.5]


def test_a_pattern_names_a_whole_suite():
    assert len(planned(problems={"name": "classic/*", "dim": 2})) == 15


def test_the_audit_adds_the_missing_half_of_each_pair():
    problems = [
        {"name": "classic/sphere", "dim": 2},
        {"name": "classic/ackley", "dim": 2, "shift": 5},
        eo.Problem(lambda x: x[0], [0], [1]),
    ]
    twins = planned(problems=problems, centre_bias=True)[3:]
    assert [(cell.twin_of, cell.moved) for cell in twins] == [
        *(("classic/sphere", True), ("classic/ackley", False))
    ]
    assert [bool(cell.setup.problem.evaluate([0, 0]).f > 1) for cell in twins] == [True, False]
    with pytest.raises(eo.InputError, match=re.escape("takes `shift`")):
        planned(problems=problems[2], centre_bias=True)


VALUES = st.lists(st.integers(), min_size=1, max_size=3, unique=True) | st.integers()
TABLES = st.recursive(VALUES, lambda inner: st.dictionaries(st.sampled_from("abc"), inner))


@given(st.dictionaries(st.sampled_from("abc"), TABLES).filter(lambda t: grid.count(t) < 500))
def test_every_combination_is_counted_and_gets_its_own_label(table):
    combinations = grid.combinations(table)
    labels = grid.labels([("x", None, each) for each in combinations])
    assert len(set(labels)) == len(combinations) == grid.count(table)
