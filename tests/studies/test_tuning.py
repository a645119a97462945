"""Iterated racing: its statistics, its search on made-up scores, and `tune` itself."""

import tomllib

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.cli.commands import dispatch
from evojax_opt.storage import cell_folder
from evojax_opt.studies.plan import plan_study
from evojax_opt.studies.tuning import racing
from evojax_opt.studies.tuning.outcome import Tuning
from evojax_opt.studies.tuning.ranges import MOST_SIZES, ranges_of
from evojax_opt.studies.tuning.tuning_file import read_tuning_file
from support import compilations

pytestmark = pytest.mark.xdist_group("tuning")
TRAIN = {"name": "classic/rastrigin", "dim": 10, "shift": [1, 2]}
TEST = {"name": ["classic/schwefel-2.26", "classic/griewank"], "dim": 10, "shift": 3}
RATES = {"f": (0.1, 1), "cr": (0, 1)}


def test_a_candidate_is_behind_by_conovers_least_difference():
    ranks = stats.rankdata(np.random.default_rng(3).normal([0, 0.3, 1, 2.5], 1, (12, 4)), axis=1)
    # That difference is Fisher's, from a two-way analysis of variance on the ranks.
    residuals = ranks - ranks.mean(axis=0) - ranks.mean(axis=1, keepdims=True) + ranks.mean()
    least = stats.t.ppf(0.975, 33) * np.sqrt(2 * np.sum(residuals**2) / 33 / 12)
    expected = ranks.mean(axis=0) - ranks.mean(axis=0).min() > least
    assert 0 < expected.sum() < 3
    assert racing.behind(ranks).tolist() == expected.tolist()


def test_equal_candidates_are_seldom_dropped():
    noise = np.random.default_rng(0).normal(size=(400, 8, 5))
    assert np.mean([racing.behind(stats.rankdata(each, axis=1)).any() for each in noise]) < 0.08


def raced(loss, options, budget, seed=0):
    asked = []

    def run(pairs):
        asked.extend((repr(each), instance) for each, instance in pairs)
        return [(loss(each, instance),) for each, instance in pairs]

    tuner = racing.Tuner(ranges_of(eo.DE(), options), lambda _: True, run, budget, seed)
    return tuner.best(None)[0].settings, asked, tuner


def test_it_finds_the_best_of_noisy_scores_of_any_scale():
    random = np.random.default_rng(1)

    def loss(each, instance):
        true = (each["f"] - 0.7) ** 2 + (each["cr"] - 0.2) ** 2 + 0.1 * (each["pop_size"] != 30)
        return 1000.0 ** (instance % 7) * (true + 0.01 * random.normal())

    best, *_ = raced(loss, {**RATES, "pop_size": eo.Choice([10, 30, 90])}, 2000)
    assert best == pytest.approx({"f": 0.7, "cr": 0.2, "pop_size": 30}, abs=0.08)


@settings(max_examples=25)
@given(st.integers(0, 400), st.integers(0, 99), st.sampled_from([0, 1]), st.booleans())
@pytest.mark.slow
def test_it_keeps_to_its_budget_and_repeats_no_run(spare, seed, noise, is_small):
    options = {"pop_size": (4, 6)} if is_small else RATES
    random, budget = np.random.default_rng(seed), racing.least_budget(len(options)) + spare
    _, asked, tuner = raced(lambda *_: noise * random.normal(), options, budget, seed)
    assert 0 < len(set(asked)) == len(asked) == tuner.spent <= budget


def test_a_size_has_few_values_among_which_are_its_ends_and_its_default():
    [sizes] = ranges_of(eo.DE(), {"pop_size": eo.Integer(10, 1280, log=True)}).values()
    assert sizes.steps == (10, 20, 40, 50, 80, 160, 320, 640, 1280)
    random = np.random.default_rng(0)
    assert len({sizes.anywhere(random) for _ in range(200)}) == MOST_SIZES + 1


@pytest.mark.slow
def test_tuned_rates_beat_the_defaults_on_unseen_problems_and_share_one_program(tmp_path):
    eo.study({"problems": TRAIN, "algorithms": "de", "max_evals": 100, "runs": 1})
    with compilations() as compiled:
        eo.tune("de", RATES, TRAIN, budget=150, max_evals=15_000, out=tmp_path)
    assert compiled == []
    found = eo.tune("de", RATES, TRAIN, TEST, budget=150, max_evals=15_000, out=tmp_path)
    assert [check.verdict for check in found.checks] == ["better", "better"]
    assert len(eo.load_study(tmp_path / "races").cells) > 1
    for check, table in zip(found.checks, TEST["name"], strict=True):
        problem = suites.get(table, dim=10, shift=3)
        tuned, untuned = (
            eo.solve(problem, each, max_evals=15_000, runs=30).error
            for each in (found.algorithm, "de")
        )
        assert (check.tuned, check.untuned) == pytest.approx(np.median([tuned, untuned], axis=1))
        assert check.tuned < check.untuned


@pytest.mark.slow
def test_it_goes_on_where_it_was_stopped(tmp_path, monkeypatch):
    def tune(out):
        return eo.tune("de", RATES, TRAIN, budget=100, max_evals=1000, out=out)

    whole, stored, add_runs = tune(None), [], cell_folder.CellFolder.add_runs

    def counted(folder, *runs):
        if len(stored) == 45:
            stored.append(None)
            raise KeyboardInterrupt
        stored.append(folder.path.name)
        return add_runs(folder, *runs)

    monkeypatch.setattr(cell_folder.CellFolder, "add_runs", counted)
    with pytest.raises(KeyboardInterrupt):
        tune(tmp_path)
    assert tune(tmp_path).elites == whole.elites
    assert len(set(stored)) == len(stored) == whole.runs + 1


def test_a_maximum_is_tuned_upward():
    hill = eo.Problem(lambda x: 5 - jnp.sum(x**2), [-5] * 4, [5] * 4, maximize=True)
    found = eo.tune("de", {"f": eo.Choice([1.9, 0.4])}, hill, budget=40, max_evals=1500)
    assert found.settings == {"f": 0.4}


@pytest.mark.parametrize(
    "algorithm",
    [
        eo.DE(cr=1e-5, mutation="best", constraints={"name": "homaifar", "weights": [1, 2, 3, 4]}),
        eo.get_algorithm("de-locos", **{"outer.f": 0.25, "grouping": None, "revive": False}),
        eo.GA(selection={"name": "tournament", "size": 5}, mutation_rate=0.5),
    ],
    ids=["de", "de-locos", "ga"],
)
def test_what_it_prints_builds_the_same_algorithm_in_a_study(algorithm):
    fields = {"elites": (), "runs": 0, "candidates": 0, "checks": (), "comparison": None}
    pasted = tomllib.loads(str(Tuning(algorithm=algorithm, settings={}, **fields)))
    [cell] = plan_study({**pasted, "problems": "cec2006/g06", "max_evals": 10}).cells
    assert cell.setup.algorithm == algorithm


FILE = """
Algorithm = { name = "memetic", outer.pop_size = 10 }
budget = 100
max-evals = 300

[options]
outer.CR = [0, 1]
local_share = { low = 0.01, high = 1, log = true }
local = ["hooke-jeeves"]
every = { choices = [1, 5] }

[[train]]
name = "classic/sphere"
dim = 2
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_as_people_save_it(tmp_path, encoding):
    (tmp_path / "t.toml").write_bytes(FILE.replace("\n", "\r\n").encode(encoding))
    request = read_tuning_file(tmp_path / "t.toml")
    assert request.algorithm == {"name": "memetic", "outer.pop_size": 10}
    assert request.options == {
        "outer.cr": [0, 1],
        "local_share": eo.Real(0.01, 1, log=True),
        "local": ["hooke-jeeves"],
        "every": eo.Choice([1, 5]),
    }


def test_the_command_prints_and_keeps_the_settings(tmp_path, capsys):
    text = 'algorithm = "de"\nbudget = 40\nmax_evals = 500\noptions.cr = [0, 1]\ntest_runs = 5\n'
    problems = 'train = { name = "classic/rastrigin", dim = 10, shift = 1 }\n'
    (tmp_path / "t.toml").write_text(
        text + problems + problems.replace("train", "test")[:-4] + "2}"
    )
    assert dispatch(["tune", str(tmp_path / "t.toml"), "--out", str(tmp_path / "out")]) == 0
    assert (tmp_path / "out/tuned.toml").read_text() in capsys.readouterr().out
    assert [len(cell.runs) for cell in eo.load_study(tmp_path / "out/check").cells] == [5, 5]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"options": {"crr": (0, 1)}}, "did you mean 'cr'"),
        ({"options": {"cr": (0, 2)}}, "range of cr: cr must be between 0 and 1"),
        ({"options": {"cr": (1, 0)}}, "must be under its highest"),
        ({"options": {"cr": [0.1, 0.5, 0.9]}}, "use Choice"),
        ({"options": {"cr": eo.Real(0, 1, log=True)}}, "must start above 0"),
        ({"options": {"mutation": ["rand", "bset"]}}, "did you mean 'best'"),
        ({"options": {"mutation": ["rand", "rand"]}}, "listed twice"),
        ({"options": {}}, "a range for each option"),
        ({"budget": 20}, "need a budget of 72 runs"),
        ({"train": []}, "at least one problem"),
        ({"test": {**TRAIN, "shift": 2}}, "in both train and test"),
        ({"max_evals": None}, "give a budget"),
    ],
)
def test_mistakes_are_explained_before_any_run(changes, message, tmp_path):
    arguments = {"options": RATES, "train": TRAIN, "max_evals": 100, "out": tmp_path, **changes}
    with pytest.raises(eo.InputError, match=message):
        eo.tune("de", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_problems_without_a_finite_value_are_named():
    nowhere = eo.Problem(lambda x: jnp.log(-1 - x @ x), [-5, -5], [5, 5], name="nowhere")
    small = {"options": {"cr": (0, 1)}, "budget": 36, "max_evals": 100}
    with pytest.raises(eo.InputError, match=r"nowhere.*nothing was tuned"):
        eo.tune("de", train=nowhere, **small)
    with pytest.warns(UserWarning, match=r"nowhere.*learnt nothing"):
        eo.tune("de", train=[nowhere, {**TRAIN, "shift": 1}], **small)
    in_one = eo.Problem(lambda x: x @ x, [-5], [5], name="nowhere")
    with pytest.warns(UserWarning, match=r"\['nowhere \(D = 2\)'\].*learnt nothing"):
        eo.tune("de", train=[nowhere, in_one], **small)


def test_a_parts_name_keeps_the_options_that_were_fixed_for_it():
    algorithm = eo.DE(constraints={"name": "static", "weight": 3})
    [span] = ranges_of(algorithm, {"constraints": ["static", "feasibility"]}).values()
    assert span.values == [algorithm.constraints, eo.DE().constraints]
