"""Where output goes: a picture's file, and a report's folder, which may hold other files too."""

import contextlib
import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from evojax_opt.core.errors import InputError, brief
from evojax_opt.core.files import as_path, write_atomically

STILL_SUFFIXES = (".png", ".pdf", ".svg")
MANIFEST = ".report-files"
_LINE = re.compile(r"^([0-9a-f]{64})  ((?:tables|figures)/[a-z-]+\.[a-z]+)$", re.MULTILINE)


def checked_picture_path(value: Any, suffixes: Sequence[str] = STILL_SUFFIXES) -> Path:
    path = as_path("path", value)
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"the file's name must end in one of {', '.join(suffixes)}, got {brief(path.name)}"
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    return path


def replace_report(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write the files, and remove those of an earlier report that nobody has edited since."""
    manifest = folder / MANIFEST
    earlier = (
        set(_LINE.findall(manifest.read_text("ascii", "replace"))) if manifest.exists() else set()
    )
    current = {(_digest(content), name) for name, content in files.items()}
    # Listed before they are written, so that an interrupted report leaves no file unaccounted for.
    write_atomically(manifest, _listing(earlier | current))
    for digest, name in earlier:
        with contextlib.suppress(FileNotFoundError, IsADirectoryError):
            if name not in files and _digest((folder / name).read_bytes()) == digest:
                (folder / name).unlink()
    for name, content in files.items():
        write_atomically(folder / name, content)
    write_atomically(manifest, _listing(current))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _listing(entries: Iterable[tuple[str, str]]) -> str:
    return "".join(f"{digest}  {name}\n" for digest, name in sorted(entries))
