"""A private folder of entries, which survives damage, kills and other processes."""

import contextlib
import dataclasses
import os
import re
import stat
import time
import zlib
from pathlib import Path

from evojax_opt.files.text import PARTIAL_SUFFIX, write_atomically

_ENTRY = re.compile(r".+-[0-9a-f]{64}-\w+")
_PARTIAL = re.compile(rf"\.[0-9a-f]{{32}}{re.escape(PARTIAL_SUFFIX)}")
# A younger partial file may belong to a process that is still writing it.
_ABANDONED_SECONDS = 3600


def make_private(path: Path) -> None:
    """Create the folder for this user alone. It raises if others can write to one that exists."""
    path.mkdir(0o700, parents=True, exist_ok=True)
    status = path.stat()
    is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or is_shared):
        raise PermissionError(f"other users can write to {path}")


@dataclasses.dataclass(frozen=True)
class CacheFolder:
    """Each entry is written whole, with no lock. Its time of change is that of its last use."""

    path: Path
    most_bytes: int

    def get(self, key: str) -> bytes | None:
        """The entry, unless it is missing, damaged or another key's."""
        try:
            content = zlib.decompress(self._entry(key).read_bytes())
        except (OSError, zlib.error):
            return None
        with contextlib.suppress(OSError):
            os.utime(self._entry(key))
        return content[len(key) :] if content.startswith(key.encode()) else None

    def put(self, key: str, value: bytes) -> None:
        content = zlib.compress(key.encode() + value, 1)
        if len(content) <= self.most_bytes:
            self._make_room(len(content))
            write_atomically(self._entry(key), content)

    def _make_room(self, needed: int) -> None:
        """Remove what killed processes left, and then the entries that were used longest ago."""
        entries, abandoned = {}, time.time() - _ABANDONED_SECONDS
        for file in self.path.iterdir():
            # Another process may have removed it.
            with contextlib.suppress(OSError):
                status = file.stat()
                if _ENTRY.fullmatch(file.name):
                    entries[file] = status
                elif _PARTIAL.fullmatch(file.name) and status.st_mtime < abandoned:
                    file.unlink()
        excess = needed + sum(status.st_size for status in entries.values()) - self.most_bytes
        for file in sorted(entries, key=lambda file: entries[file].st_mtime):
            if excess > 0:
                file.unlink(missing_ok=True)
                excess -= entries[file].st_size

    def _entry(self, key: str) -> Path:
        return self.path / f"{key}-cache"
