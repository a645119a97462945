"""Reading text as people really save it, and writing files that are whole or absent."""

import contextlib
import errno
import math
import os
import re
import stat
import uuid
from pathlib import Path
from typing import Any

from evojax_opt.errors import InputError, brief
from evojax_opt.files.archives import unpacked

PARTIAL_SUFFIX = ".partial"
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


class WriteError(OSError):
    """A file could not be written, for example because the disk is full."""


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{name} must be a path, got {brief(value)}")
    return Path(value).expanduser()


def read_text(path: Path, *, limit_mib: int) -> str:
    """The text of a user's file in UTF-8, -16, -32 or Windows-1252, with plain line ends.

    A gzip file is unpacked, and the limit holds both before and after.
    """
    limit = limit_mib * 2**20
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit_mib} MiB")
    data = unpacked(path, data, limit_mib)
    # A run that reads no file, as `check-device` makes, must not need it.
    import charset_normalizer

    # The library's threshold and ranking are made for prose. They would refuse some formulas,
    # and take a short table with one accent for Chinese. All our formats are mostly ASCII.
    matches = charset_normalizer.from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    # It merges readings of equal hash, and Windows-1252 and UTF-16 can give the same.
    readings = (str(each).lstrip("\ufeff") for one in matches for each in (one, *one.submatch))
    text = max(readings, key=_ascii_share, default="\0")
    if "\0" in text or not _ascii_share(text):
        raise InputError(f"{path} is not a text file in a known encoding; save it as UTF-8")
    return re.sub(r"\r+\n?", "\n", text).replace("\xa0", " ")


def _ascii_share(text: str) -> float:
    """The share of the characters that are ASCII, other than NUL."""
    return (len(text.encode("ascii", "ignore")) - text.count("\0")) / len(text) if text else 1.0


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace the file in one step, so that a crash or a full disk leaves the old one whole.

    A symbolic link is followed, and an existing file keeps its permissions.
    """
    target = Path(os.path.realpath(path))
    partial = target.parent / f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        kept = _permissions(target)
        # Set at creation, since whoever opens the file can still read it after a chmod.
        mode = 0o666 if kept is None else kept
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if kept is not None:
            # The umask may have cleared some bits. Some file systems refuse to set any.
            with contextlib.suppress(OSError):
                partial.chmod(kept)
        partial.replace(target)
    except OSError as error:
        reason = f"cannot write {path}: {error.strerror}. What was written before is intact"
        raise WriteError(error.errno, reason) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _permissions(path: Path) -> int | None:
    """Those of the file that is to be replaced, if there is one."""
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return None
    # A link may lead to a device or a pipe, which the rename would destroy.
    if not stat.S_ISREG(mode) and not stat.S_ISDIR(mode):
        raise OSError(errno.EINVAL, "Not a regular file")
    return stat.S_IMODE(mode)
