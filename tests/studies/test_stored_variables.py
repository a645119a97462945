import json
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

import evojax_opt as eo
from evojax_opt.cli.main import main
from evojax_opt.core.domain import of_variables
from evojax_opt.core.space_records import described, restored
from evojax_opt.interchange.points import point_of, values_of

RUNS = {"algorithms": "de", "runs": 2, "max_evals": 1500}


def cost(x):
    return (jnp.log10(x["rate"]) + 5) ** 2 + (x["far"] - 300) ** 2 / 1e4 + x["how"](0.0)


def mixed():
    kinds = {"rate": eo.Real(1e-9, 1, log=True), "far": eo.Real(0, None)}
    return eo.Problem(cost, {**kinds, "how": eo.Choice([jnp.cos, jnp.sin, jnp.exp])})


@pytest.mark.slow
def test_a_study_hands_back_real_values(tmp_path, capsys):
    [cell] = eo.study({"problems": mixed(), **RUNS}, out=tmp_path / "s").cells
    [loaded] = eo.load_study(tmp_path / "s").cells
    assert (cell.dim, cell.result.x["how"].tolist()) == (3, [jnp.sin] * 2)
    assert (loaded.dim, loaded.result.x["how"].tolist()) == (3, ["sin"] * 2)
    assert loaded.result.x["rate"] == pytest.approx([1e-5] * 2, rel=0.2)
    assert loaded.result.x["rate"].tolist() == cell.result.x["rate"].tolist()

    flags = "--runs", "2", "--max-evals", "1500", "--out", str(tmp_path / "s"), "--json"
    assert main(["run", "--problem", f"{__name__}:mixed", *flags]) == 0
    record, _ = json.loads(capsys.readouterr().out)
    rate, far = cell.result.x["rate"][0], cell.result.x["far"][0]
    assert record["x"] == [rate, far, "sin"]
    assert record["variables"] == {"rate": rate, "far": far, "how": "sin"}


@pytest.mark.parametrize(("options", "x"), [([7, 0.5], [100, 0.5]), (["a", "b"], [])])
def test_an_export_has_real_values_or_none(options, x, tmp_path):
    kinds = {"z": eo.Real(100, 100, log=True), "k": eo.Choice(options)}
    problem = eo.Problem(lambda x: x["z"] + (x["k"] == options[0]), kinds)
    eo.study({"problems": problem, **RUNS, "max_evals": 50}, out=tmp_path / "s")
    assert main(["export", str(tmp_path / "s"), "--format", "ioh", "--out", f"{tmp_path}/e"]) == 0
    [index] = (tmp_path / "e").rglob("*.json")
    assert json.loads(index.read_text())["scenarios"][0]["runs"][0]["best"]["x"] == x


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(stored cell|calls back)")
def test_runs_are_not_reused_for_options_in_another_order(tmp_path):
    for options in (["a", "bb", "ccc"], ["ccc", "a", "bb"]):
        kinds = {"u": eo.Real(0, 1), "k": eo.Choice(options)}
        problem = eo.Problem(lambda x: math.sqrt(x["u"]) + len(x["k"]), kinds)
        [cell] = eo.study({"problems": problem, **RUNS, "max_evals": 60}, out=tmp_path).cells
        assert cell.result.x["k"].tolist() == ["a", "a"]


def logarithmic():
    return eo.Problem(sum, [eo.Real(0, 1), eo.Real(1, 9, log=True)])


def test_a_landscape_never_shows_logarithms(tmp_path, capsys):
    flags = "--problem", f"{__name__}:logarithmic", "--out", str(tmp_path / "a.png")
    assert main(["landscape", *flags]) == 2
    assert "variable x[1] is logarithmic" in capsys.readouterr().err


class Pair(NamedTuple):
    b: object
    a: object


def test_any_tree_is_stored():
    pair = Pair(eo.Integer(1, None, log=True), eo.Choice([(1, 2), None]))
    space = of_variables({"w": [eo.Real(np.zeros((1, 2)), 9), (pair,)], 3: eo.Real()}).space
    stored = restored(json.loads(json.dumps(described(space), allow_nan=False)))
    vectors = np.array([[4, 5, math.log(20), 0, -1]])
    for x in (space.values(vectors), stored.values(vectors)):
        assert point_of(x, 0) == {"w": [[[4, 5]], [{"b": 20, "a": [1, 2]}]], "3": -1}
        assert values_of(x, 0) == [4, 5, 20, [1, 2], -1]
