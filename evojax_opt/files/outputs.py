"""Writing into a user's folder, where only the files that we wrote and nobody edited are ours."""

import hashlib
import itertools
import re
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath

from evojax_opt.files.text import write_atomically

MANIFEST = ".evojax-opt-files"
_WRITERS = 8
_LINE = re.compile(r"^([0-9a-f]{64})  (.+)$", re.MULTILINE)


class OutputFolder:
    """A folder with a manifest, which lists the checksum and the name of each file written."""

    def __init__(self, path: Path, manifest: str = MANIFEST) -> None:
        self._path, self._manifest = path, path / manifest
        text = self._manifest.read_text("utf-8", "replace") if self._manifest.is_file() else ""
        self._written = set(_LINE.findall(text))

    def _is_ours(self, name: str) -> bool:
        file = self._path / name
        return file.is_file() and (_digest(file.read_bytes()), name) in self._written

    def free_name(self, name: str, content: bytes) -> str:
        """This name or, if the user has a file there, one such as `runs.new.csv`."""
        path = PurePosixPath(name)
        numbers = itertools.chain([""], itertools.count(2))
        others = (str(path.with_stem(f"{path.stem}.new{number}")) for number in numbers)
        for free in itertools.chain([name], others):
            file = self._path / free
            if not file.is_file() or self._is_ours(free) or file.read_bytes() in (content, b""):
                break
        if free != name:
            warnings.warn(
                f"{self._path / name} is your file, or you have edited it, so it stays as it is; "
                f"the new one is {PurePosixPath(free).name}",
                stacklevel=2,
            )
        return free

    def write(self, files: Mapping[str, bytes]) -> None:
        """The names must be free."""
        current = {(_digest(content), name) for name, content in files.items()}
        # Listed before they are written, so that an interruption leaves no file unaccounted for.
        self._list(self._written | current)
        # A competition has a file for each cell, and each write waits for the disk.
        with ThreadPoolExecutor(_WRITERS) as pool:
            list(pool.map(write_atomically, (self._path / name for name in files), files.values()))
        self._list({entry for entry in self._written if entry[1] not in files} | current)

    def remove_all_but(self, names: Iterable[str]) -> None:
        """Of our own files. A manifest may come from anyone, so only those inside the folder."""
        others = {name for _, name in self._written}.difference(names)
        for name in others:
            if self._path.resolve() in (self._path / name).resolve().parents and self._is_ours(
                name
            ):
                (self._path / name).unlink()
        self._list({entry for entry in self._written if entry[1] not in others})

    def _list(self, entries: set[tuple[str, str]]) -> None:
        self._written = entries
        write_atomically(self._manifest, "".join(f"{d}  {name}\n" for d, name in sorted(entries)))


def write_output(path: Path, content: bytes) -> Path:
    """Write to this path, or beside it if the user has a file there. Returns where."""
    folder = OutputFolder(path.parent)
    name = folder.free_name(path.name, content)
    folder.write({name: content})
    return path.with_name(name)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
