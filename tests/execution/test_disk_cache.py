"""Programs that a library call keeps on disk for later processes."""

import json
import os
import stat

import pytest

from evojax_opt.execution import disk_cache
from support import python

SCRIPT = """
import json, sys, jax, evojax_opt as eo
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
if sys.argv[2:]:
    jax.config.update("jax_threefry_partitionable", False)
centre = float(sys.argv[1])
found = eo.minimize(lambda x: (x[0] - centre) ** 2, [(-5, 5)], method="de", max_evals=2000)
print(json.dumps([found.x[0], sum("/jax/core/compile" in name for name in events)]))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EVOJAX_OPT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "programs"


def solved(*arguments):
    """The answer, and how often anything was traced, lowered or compiled."""
    return json.loads(python(SCRIPT, *map(str, arguments)))


def test_a_second_process_traces_nothing_and_calls_its_own_function(folder):
    first, again, other = solved(1), solved(1), solved(2)
    assert first[1] > 0
    assert again == [first[0], 0]
    assert other == [pytest.approx(2), 0]
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


@pytest.mark.slow
def test_a_damaged_entry_is_replaced(folder):
    first = solved(1)
    [entry] = folder.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert solved(1) == first
    assert solved(1) == [first[0], 0]


@pytest.mark.slow
def test_a_setting_that_changes_the_draws_has_its_own_entry(folder, monkeypatch):
    solved(1)
    cached = solved(1, "other draws")
    monkeypatch.setenv("EVOJAX_OPT_CACHE", "off")
    assert solved(1, "other draws")[0] == cached[0]


@pytest.mark.slow
@pytest.mark.parametrize("place", ["off", "file/cache"])
def test_it_works_without_a_folder(place, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EVOJAX_OPT_CACHE", place)
    assert solved(1)[0] == pytest.approx(1)
    assert os.listdir(tmp_path) == ["file"]


def test_a_folder_that_others_can_write_to_is_not_read(folder, monkeypatch):
    read = []
    monkeypatch.setattr(disk_cache.CacheFolder, "get", lambda _, name: read.append(name))
    disk_cache.load("program-1", None)
    folder.chmod(0o777)
    disk_cache.load("program-2", None)
    assert read == ["program-1"]
