"""A folder of compiled programs that survives damage, kills and other processes.

The files are JAX's: KEY-cache holds a compressed program, and KEY-atime its last use. JAX writes
them in place under a lock, and never replaces an entry. Here each is written whole, with no lock.
"""

import contextlib
import dataclasses
import importlib
import os
import re
import time
import warnings
import zlib
from pathlib import Path

from evojax_opt.files.text import PARTIAL_SUFFIX, write_atomically

_ENTRY = re.compile(r"(.+-[0-9a-f]+)-cache")
_STAMP = re.compile(r"(.+-[0-9a-f]+)-atime")
_PARTIAL = re.compile(rf"\.[0-9a-f]{{32}}{re.escape(PARTIAL_SUFFIX)}")
# A younger partial file may belong to a process that is still writing it.
_ABANDONED_SECONDS = 3600
_ZSTANDARD_MARK = b"\x28\xb5\x2f\xfd"


@dataclasses.dataclass
class CacheFolder:
    path: Path
    # None for no limit. Then nothing is evicted, and so no use is recorded.
    most_bytes: int | None
    # Whether to say, once, that an entry could not be written.
    warns: bool = True

    def get(self, key: str) -> bytes | None:
        """The entry if it is whole. A damaged one is removed."""
        try:
            content = self._entry(key).read_bytes()
        except OSError:
            return None
        if not _is_whole(content):
            self._remove(key)
            return None
        self._record_use(key)
        return content

    def put(self, key: str, value: bytes) -> None:
        """Replaces any entry, since JAX compiles only what it could not load."""
        if self.most_bytes is not None:
            if len(value) > self.most_bytes:
                return
            self._evict_to(self.most_bytes - len(value))
        try:
            write_atomically(self._entry(key), value)
        except OSError as error:
            if self.warns:
                self.warns = False
                reason = getattr(error.__cause__, "strerror", error)
                warnings.warn(f"cannot keep programs in {self.path}: {reason}", stacklevel=1)
        else:
            self._record_use(key)

    def tidy(self) -> None:
        """Clear what killed processes left, and check entries that changed since their last use."""
        for file in self._files():
            with contextlib.suppress(OSError):
                if self._is_abandoned(file):
                    file.unlink()
        if self.most_bytes is not None:
            for key, status in self._entries().items():
                if status.st_mtime > self._last_use(key):
                    self.get(key)
            self._evict_to(self.most_bytes)

    def _is_abandoned(self, file: Path) -> bool:
        if _PARTIAL.fullmatch(file.name):
            return time.time() - file.stat().st_mtime > _ABANDONED_SECONDS
        stamp = _STAMP.fullmatch(file.name)
        return stamp is not None and not self._entry(stamp[1]).exists()

    def _entries(self) -> dict[str, os.stat_result]:
        found = {}
        for file in self._files():
            if entry := _ENTRY.fullmatch(file.name):
                # Another process may have evicted it.
                with contextlib.suppress(OSError):
                    found[entry[1]] = file.stat()
        return found

    def _evict_to(self, room: int) -> None:
        sizes = {key: status.st_size for key, status in self._entries().items()}
        excess = sum(sizes.values()) - room
        if excess > 0:
            for key in sorted(sizes, key=self._last_use):
                self._remove(key)
                if (excess := excess - sizes[key]) <= 0:
                    break

    def _record_use(self, key: str) -> None:
        if self.most_bytes is not None:
            with contextlib.suppress(OSError):
                self._stamp(key).write_bytes(time.time_ns().to_bytes(8, "little"))

    def _last_use(self, key: str) -> float:
        """By the file's own time. Its content is there for JAX, and may be damaged."""
        try:
            return self._stamp(key).stat().st_mtime
        except OSError:
            return 0

    def _remove(self, key: str) -> None:
        for file in (self._entry(key), self._stamp(key)):
            with contextlib.suppress(OSError):
                file.unlink()

    def _files(self) -> list[Path]:
        try:
            return list(self.path.iterdir())
        except OSError:
            return []

    def _entry(self, key: str) -> Path:
        return self.path / f"{key}-cache"

    def _stamp(self, key: str) -> Path:
        return self.path / f"{key}-atime"


def _is_whole(content: bytes) -> bool:
    """Whether it unpacks. JAX packs with Zstandard where that is installed, or else with zlib."""
    unpack = zlib.decompress
    if content.startswith(_ZSTANDARD_MARK):
        for name in ("zstandard", "compression.zstd"):
            with contextlib.suppress(ImportError):
                unpack = importlib.import_module(name).decompress
    try:
        return bool(unpack(content))
    except Exception:
        return False
