"""Damage to the compilation cache is mended, and blocks nothing."""

import errno
import os
import subprocess
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import filelock
import pytest

from evojax_opt.files.cache_folder import CacheFolder

KEY, OTHER, THIRD = (f"jit_f-{digit * 64}" for digit in "abc")
PROGRAM = zlib.compress(bytes(range(256)))
DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: b"\xff" * len(content),
    "one bit": lambda content: content[:99] + bytes([content[99] ^ 1]) + content[100:],
    "truncated zstandard": lambda content: b"\x28\xb5\x2f\xfd\x20",
}
# Prints how many of its programs came from the cache.
COMPILING = """
import sys, jax, numpy as np
from jax._src import compilation_cache
from evojax_opt.cli.cache import enable_compilation_cache

if sys.argv[2] == "changed":
    get = compilation_cache.LRUCache.get
    compilation_cache.LRUCache.get = lambda self, key, novelty=None: get(self, key)
if sys.argv[2] == "missing":
    usual = compilation_cache.__dict__.pop("LRUCache")
    compilation_cache.get_file_cache = lambda path: (usual(path, max_size=-1), path)
enable_compilation_cache()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
events = []
jax.monitoring.register_event_listener(lambda event, **details: events.append(event))
for size in range(int(sys.argv[1])):
    assert int(jax.jit(lambda x: x.sum() + 1)(np.ones(size))) == size + 1
print(events.count("/jax/compilation_cache/cache_hits"))
"""


def compiling(folder, programs, private_api="usual", variable="EVOJAX_OPT_CACHE"):
    """The number of programs that were loaded, and the complaints."""
    done = subprocess.run(
        [sys.executable, "-c", COMPILING, str(programs), private_api],
        env={**os.environ, "EVOJAX_OPT_CACHE": "", variable: str(folder)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout), "compilation cache" in done.stderr


def names(folder):
    return {file.name for file in folder.iterdir()}


def age(file, seconds):
    os.utime(file, (time.time() - seconds,) * 2)


@pytest.mark.parametrize(
    ("private_api", "variable"),
    [
        ("usual", "EVOJAX_OPT_CACHE"),
        ("usual", "JAX_COMPILATION_CACHE_DIR"),
        ("changed", "EVOJAX_OPT_CACHE"),
        ("missing", "EVOJAX_OPT_CACHE"),
    ],
)
@pytest.mark.slow
def test_half_written_entries_are_replaced_and_block_no_other(tmp_path, private_api, variable):
    assert compiling(tmp_path, 3, private_api, variable) == (0, False)
    empty, truncated, _ = tmp_path.glob("*-cache")
    empty.write_bytes(b"")
    truncated.write_bytes(truncated.read_bytes()[:100])
    for stamp in tmp_path.glob("*-atime"):
        stamp.unlink()
    with filelock.FileLock(tmp_path / ".lockfile"):
        assert compiling(tmp_path, 4, private_api, variable) == (1, False)
        assert compiling(tmp_path, 4, private_api, variable) == (4, False)


@pytest.mark.slow
def test_an_entry_that_unpacks_but_does_not_load_is_replaced(tmp_path):
    compiling(tmp_path, 1)
    [entry] = tmp_path.glob("*-cache")
    entry.write_bytes(PROGRAM)
    assert compiling(tmp_path, 1) == (0, True)
    assert compiling(tmp_path, 1) == (1, False)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_a_miss(tmp_path, damage):
    folder = CacheFolder(tmp_path, 10_000)
    folder.put(KEY, DAMAGE[damage](PROGRAM))
    assert folder.get(KEY) is None
    assert not names(tmp_path)


def test_the_entry_used_longest_ago_goes_whatever_its_stamp_holds(tmp_path):
    folder = CacheFolder(tmp_path, 2 * len(PROGRAM))
    for key, seconds in ((KEY, 200), (OTHER, 100)):
        folder.put(key, PROGRAM)
        (tmp_path / f"{key}-atime").write_bytes(b"\xff" * 30)
        age(tmp_path / f"{key}-atime", seconds)
    folder.get(KEY)
    folder.put(THIRD, PROGRAM)
    assert [folder.get(key) for key in (KEY, OTHER, THIRD)] == [PROGRAM, None, PROGRAM]


def test_tidying_removes_only_what_a_killed_process_left(tmp_path):
    abandoned, under_way = (f".{digit * 32}.partial" for digit in "01")
    kept = {under_way, "my-cache", "thesis.partial", f"{KEY}-cache"}
    for name in {*kept, abandoned, f"{OTHER}-atime", f"{THIRD}-cache"}:
        (tmp_path / name).write_bytes(PROGRAM if name == f"{KEY}-cache" else b"half")
        age(tmp_path / name, 0 if name == under_way else 10**6)
    CacheFolder(tmp_path, 10_000).tidy()
    assert names(tmp_path) == {*kept, f"{KEY}-atime"}


def test_a_full_disk_gives_one_warning_and_leaves_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    folder = CacheFolder(tmp_path, 10_000)
    with pytest.warns(UserWarning, match="cannot keep programs in .*: No space left"):
        folder.put(KEY, PROGRAM)
    folder.put(OTHER, PROGRAM)
    assert not names(tmp_path)


def test_users_of_one_folder_see_whole_entries_or_none(tmp_path):
    program = zlib.compress(os.urandom(200_000))

    def use(key):
        folder, seen = CacheFolder(tmp_path, 2 * len(program)), set()
        for _ in range(20):
            folder.tidy()
            folder.put(key, program)
            seen.add(folder.get(key))
        return seen

    with ThreadPoolExecutor(4) as pool:
        seen = set().union(*pool.map(use, [KEY, KEY, OTHER, THIRD]))
    assert seen - {None} == {program}
