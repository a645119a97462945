"""How processes share a store. They speak only through locks, which end with their holder."""

import contextlib
import shutil
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock

from evojax_opt.errors import InputError


def _taken(path: Path) -> filelock.BaseFileLock | None:
    """The lock, unless someone else holds it. Any thread may release it."""
    lock = filelock.FileLock(path, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        return None
    return lock


class Claims:
    """The work that this process has taken. Without a folder, nobody else can ask for any."""

    def __init__(self, folder: Path | None) -> None:
        self.is_shared, self._folder = folder is not None, folder
        self._held: dict[str, filelock.BaseFileLock] = {}
        self._guard = threading.Lock()

    def take(self, name: str) -> bool:
        with self._guard:
            if self._folder is None or name in self._held:
                return True
            if (lock := _taken(self._folder / name)) is not None:
                self._held[name] = lock
            return lock is not None

    def release(self, name: str) -> None:
        with self._guard:
            if (lock := self._held.pop(name, None)) is not None:
                lock.release()

    def release_all(self) -> None:
        for name in list(self._held):
            self.release(name)


class Team:
    """The processes that run one study in a folder. None leads, and any may come or die.

    Args:
        study: the same for processes that may work together, or None to work alone.
    """

    def __init__(self, path: Path, study: str | None) -> None:
        self._path, self._folder = path, path / ".evojax-opt-locks"
        self._gate = filelock.FileLock(path / ".evojax-opt.lock")
        self._prefix = f"process-{study or uuid.uuid4().hex}-"
        self._presence: filelock.BaseFileLock | None = None
        self.claims = Claims(None if study is None else self._folder)

    def _others(self) -> Iterator[str]:
        for path in self._folder.glob("process-*"):
            if (lock := _taken(path)) is None:
                yield path.name
            else:
                lock.release()

    @contextlib.contextmanager
    def joining(self) -> Iterator[bool]:
        """Yields whether this process is the first. The others wait outside meanwhile."""
        with self._gate:
            other = next(self._others(), None)
            if other is None:
                shutil.rmtree(self._folder, ignore_errors=True)
            elif not other.startswith(self._prefix):
                raise InputError(
                    f"another process is running another study in {self._path}, or has another "
                    "version or kind of device; wait, or use another folder"
                )
            self._folder.mkdir(exist_ok=True)
            yield other is None
            self._presence = _taken(self._folder / f"{self._prefix}{uuid.uuid4().hex}")

    @contextlib.contextmanager
    def concluding(self, *, is_final: bool) -> Iterator[bool]:
        """Yields whether what is done at the end is still to do.

        After a failure it is not `is_final`, since another process may yet make those runs.
        """
        with self._gate:
            mark = self._folder / "concluded"
            yield not mark.exists()
            if is_final:
                mark.mkdir(exist_ok=True)

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        self.claims.release_all()
        if self._presence is None:
            return
        self._presence.release()
        # Whoever is inside will tidy up.
        with contextlib.suppress(filelock.Timeout), self._gate.acquire(timeout=0):
            if next(self._others(), None) is None:
                shutil.rmtree(self._folder, ignore_errors=True)
