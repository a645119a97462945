import os
from unittest.mock import Mock

import loky
import pytest

from evojax_opt.execution import placement


@pytest.fixture(autouse=True)
def uncounted():
    placement._count_cores.cache_clear()
    yield
    placement._count_cores.cache_clear()


def test_a_quota_is_respected_and_read_once(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(loky, "cpu_count", count := Mock(return_value=3))
    assert [placement.usable_cores(), placement.usable_cores()] == [3, 3]
    assert count.call_count == 1


def test_a_change_of_affinity_is_followed(monkeypatch):
    before = placement.usable_cores()
    with monkeypatch.context() as patch:
        patch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
        assert placement.usable_cores() == 1
    assert placement.usable_cores() == before
