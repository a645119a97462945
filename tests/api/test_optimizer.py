import re

import numpy as np
import pytest

import evojax_opt as eo
from evojax_opt.files import records
from evojax_opt.storage import migrations
from support import ROOT

pytestmark = pytest.mark.xdist_group("minimize")
BOX = [(-5, 5)] * 2


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2


def limits(x):
    return np.array([2 * x[1] - x[0] - 2, x[0] + 2 * x[1] - 6])


def go_on(optimizer, constrained=True):
    asked = []
    while not optimizer.done:
        asked.append(x := optimizer.ask())
        optimizer.tell(bowl(x.T), limits(x.T).T if constrained else None)
    return np.concatenate(asked)


def constrained():
    return eo.Optimizer(BOX, inequalities=2, x0=[0, 0], max_evals=400)


def test_it_asks_for_the_points_that_minimize_evaluates():
    called = []
    below = {"type": "ineq", "fun": lambda x: -limits(x)}
    theirs = eo.minimize(lambda x: called.append(x) or bowl(x), BOX, below, [0, 0], max_evals=400)
    optimizer = constrained()
    assert go_on(optimizer).tolist() == np.array(called).tolist()
    ours = optimizer.result()
    assert (ours.fun, ours.nfev, ours.success) == (theirs.fun, 400, True)
    assert ours.fun == pytest.approx(0.8)
    with pytest.raises(eo.InputError, match="nothing more to ask"):
        optimizer.ask()


@pytest.mark.slow
def test_a_loaded_optimizer_goes_on_as_the_saved_one_does(tmp_path):
    saved, asked, told_by_file = constrained(), [], {}

    def save(name):
        saved.save(tmp_path / name)
        told_by_file[name] = len(asked)

    while not saved.done:
        x, batch = saved.ask(), len(asked)
        if batch in (1, 4, 37):
            save(f"{batch} waiting")
        saved.tell(bowl(x.T), limits(x.T).T)
        asked.append(x)
        if batch in (1, 4, 37):
            save(f"{batch} told")
    assert len(told_by_file) == 6
    for name, told in told_by_file.items():
        loaded = eo.Optimizer.load(tmp_path / name)
        assert go_on(loaded).tolist() == np.concatenate(asked[told:]).tolist(), name
        assert loaded.result().x.tolist() == saved.result().x.tolist(), name


def test_a_file_of_version_1_opens_and_finishes():
    optimizer = eo.Optimizer.load(ROOT / "tests/api/version_1.npz")
    before = optimizer.result()
    assert (before.nfev, before.fun) == (100, bowl(before.x))
    assert len(go_on(optimizer, constrained=False)) == 900
    assert optimizer.result().fun < before.fun


def assert_it_holds_the_whole_state(optimizer, path):
    _, saved = records.read_archive(path, "optimizer")
    assert optimizer.ask().tolist() == saved["asked"].tolist()
    held = {np.asarray(array).tobytes() for array in optimizer._driver.search.run.bridge.state}
    # Ask and tell keeps no history.
    gone = r"history|snapshots"
    kept = [key for key in saved if re.match(rf"state\.0\.(?!{gone})", key)]
    assert len(kept) > 10
    assert [key for key in kept if saved[key].tobytes() not in held] == []


@pytest.mark.parametrize("name", ["lshade", "cmaes", "cooperative"])
def test_a_state_of_the_first_release_goes_on_from_the_points_that_were_waiting(name):
    """These files must never be regenerated."""
    path = ROOT / f"tests/api/saved_by_first_release/{name}.npz"
    assert_it_holds_the_whole_state(optimizer := eo.Optimizer.load(path), path)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(bowl(x.T), x[:, 0] - 3)
    np.testing.assert_allclose(optimizer.result().x, [1, 2.5], atol=0.05)


@pytest.mark.parametrize(
    "kind", ["", "_unconstrained", "_integers", "_bits", "_restarted", "_wide", "_wide_free"]
)
@pytest.mark.slow
def test_auto_of_the_first_release_hands_its_members_to_todays(kind, tmp_path):
    def tell(optimizer):
        x = optimizer.ask()
        f = ((x - np.linspace(1, 2.5, x.shape[1])) ** 2).sum(axis=1)
        optimizer.tell(f, {"_wide": x[:, :12] - 3, "": x[:, 0] - 3}.get(kind))
        return x.tolist()

    path = ROOT / f"tests/api/saved_by_first_release/auto{kind}.npz"
    optimizer, (record, saved) = eo.Optimizer.load(path), records.read_archive(path, "optimizer")
    before = optimizer.result()
    assert (before.nfev, before.fun) == (record["evals"], saved["best.values"][0])
    search = optimizer._driver.search
    members = search.run.setup.seeds if search.model is None else search.model.points[1:]
    assert np.isfinite(members[:, 0]).any()
    assert tell(optimizer) == saved["asked"].tolist()
    optimizer.save(tmp_path / "again")
    again = eo.Optimizer.load(tmp_path / "again")
    assert [tell(again) for _ in range(6)] == [tell(optimizer) for _ in range(6)]


@pytest.mark.parametrize(
    ("name", "end"),
    [
        ("equality", [1.7, 1.8]),
        ("unasked", [2.01651937, 2.08772236]),
        ("earlier", [1, 2.50014579]),
        ("noisy", [1.00108228, 2.49941872]),
    ],
)
def test_a_file_of_version_2_ends_where_its_own_release_did(name, end):
    """These files must never be regenerated. Their equality keeps its tolerance of 1e-4."""
    path = ROOT / f"tests/api/saved_by_second_release/{name}.npz"
    optimizer, (_, saved) = eo.Optimizer.load(path), records.read_archive(path, "optimizer")
    if name != "unasked":
        assert optimizer.ask().tolist() == saved["asked"].tolist()
    while not optimizer.done:
        x = optimizer.ask()
        h = 1e-3 * (x[:, 0] - x[:, 1]) if name in ("equality", "unasked") else None
        optimizer.tell(bowl(x.T), h=h)
    found = optimizer.result()
    np.testing.assert_allclose(found.x, end, atol=1e-6)
    assert (found.fun, found.nfev) == (bowl(found.x), 200 if name == "noisy" else 400)
    assert ("fresh draws" in found.message) == (name == "noisy")


def write_as_version_1(path, record, arrays):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(records._LATER_VERSIONS, "optimizer", 1)
        records.write_archive(path, "optimizer", record, arrays)


def edited(tmp_path, change):
    record, arrays = records.read_archive(ROOT / "tests/api/version_1.npz", "optimizer")
    change(record, arrays)
    write_as_version_1(tmp_path / "edited", record, arrays)
    return tmp_path / "edited"


def test_a_state_that_no_longer_fits_keeps_its_best_point_and_its_budget(tmp_path):
    path = edited(tmp_path, lambda _, arrays: arrays.pop("state.0.search.population.x"))
    with pytest.warns(UserWarning, match="starts again from its best"):
        optimizer = eo.Optimizer.load(path)
    best = optimizer.result().x
    asked = go_on(optimizer, constrained=False)
    assert optimizer.result().fun < bowl(best)
    assert (len(asked), optimizer.result().nfev) == (900, 1000)


def test_a_file_cannot_name_code_to_import(tmp_path):
    path = edited(tmp_path, lambda record, _: record["settings"]["method"].update(name="os:getcwd"))
    with pytest.raises(eo.InputError, match="pass it as `method`"):
        eo.Optimizer.load(path)
    assert eo.Optimizer.load(path, method="de").result().nfev == 100


def test_damaged_and_missing_files_are_named(tmp_path):
    (tmp_path / "cut").write_bytes((ROOT / "tests/api/version_1.npz").read_bytes()[:999])
    for name, message in (("cut", "cut is damaged"), ("absent", "cannot read")):
        with pytest.raises(eo.InputError, match=message):
            eo.Optimizer.load(tmp_path / name)


def test_a_wrong_answer_loses_nothing_and_nan_ranks_last():
    optimizer = eo.Optimizer(BOX, method="de", max_evals=1000)
    with pytest.raises(eo.InputError, match="call ask first"):
        optimizer.tell([1])
    x = optimizer.ask()
    for answer in ([[1.0] * 49], [[1.0] * 50, np.ones((50, 1))], ["text"]):
        with pytest.raises(eo.InputError, match="must"):
            optimizer.tell(*answer)
    assert optimizer.ask().tolist() == x.tolist()
    optimizer.tell([np.nan] * 49 + [7])
    assert (optimizer.result().fun, optimizer.result().x.tolist()) == (7, x[-1].tolist())


def test_a_derg_that_was_saved_before_it_had_a_choice_keeps_its_collaborators():
    record = {"settings": {"method": {"name": "derg"}, "max_evals": 9}, "status": 0}
    record, _ = migrations.current_optimizer(record | {"evals": 0, "generations": 0}, {}, 1)
    assert record["settings"]["method"] == {"name": "derg", "collaborators": "best"}
