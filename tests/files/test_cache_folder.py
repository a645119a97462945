"""Damage to the cache's folder is mended, and blocks nothing."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from evojax_opt.files.cache_folder import CacheFolder

KEY, OTHER, THIRD = (f"program-{digit * 64}" for digit in "abc")
PROGRAM = os.urandom(1000)
DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: b"\xff" * len(content),
    "one bit": lambda content: content[:99] + bytes([content[99] ^ 1]) + content[100:],
}


def age(file, seconds):
    os.utime(file, (time.time() - seconds,) * 2)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_a_miss(tmp_path, damage):
    folder, file = CacheFolder(tmp_path, 10_000), tmp_path / f"{KEY}-cache"
    folder.put(KEY, PROGRAM)
    assert folder.get(KEY) == PROGRAM
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert folder.get(KEY) is None


def test_an_entry_under_another_name_is_a_miss(tmp_path):
    folder = CacheFolder(tmp_path, 10_000)
    folder.put(KEY, PROGRAM)
    (tmp_path / f"{KEY}-cache").rename(tmp_path / f"{OTHER}-cache")
    assert folder.get(OTHER) is None


def test_the_entry_used_longest_ago_goes(tmp_path):
    folder = CacheFolder(tmp_path, 2500)
    for key, seconds in ((KEY, 200), (OTHER, 100)):
        folder.put(key, PROGRAM)
        age(tmp_path / f"{key}-cache", seconds)
    folder.get(KEY)
    folder.put(THIRD, PROGRAM)
    assert [folder.get(key) for key in (KEY, OTHER, THIRD)] == [PROGRAM, None, PROGRAM]


def test_only_what_a_killed_process_left_is_removed(tmp_path):
    abandoned, under_way = (f".{digit * 32}.partial" for digit in "01")
    kept = {under_way, "my-cache", "thesis.partial"}
    for name in {*kept, abandoned}:
        (tmp_path / name).write_bytes(PROGRAM)
        age(tmp_path / name, 0 if name == under_way else 10**6)
    CacheFolder(tmp_path, 1500).put(KEY, PROGRAM)
    assert set(os.listdir(tmp_path)) == {*kept, f"{KEY}-cache"}


def test_users_of_one_folder_see_whole_entries_or_none(tmp_path):
    program = os.urandom(200_000)

    def use(key):
        folder, seen = CacheFolder(tmp_path, 500_000), set()
        for _ in range(20):
            folder.put(key, program)
            seen.add(folder.get(key))
        return seen

    with ThreadPoolExecutor(4) as pool:
        seen = set().union(*pool.map(use, [KEY, KEY, OTHER, THIRD]))
    assert seen - {None} == {program}
