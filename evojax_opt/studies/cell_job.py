"""The runs of a cell as a job that stores what it finishes, and checkpoints the rest."""

import dataclasses
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from evojax_opt.execution.result import Result
from evojax_opt.execution.scheduler import Job
from evojax_opt.execution.tile import Tile
from evojax_opt.files.text import WriteError
from evojax_opt.storage.cell_folder import CellFolder
from evojax_opt.studies.plain_problems import Plain

# Quick runs are stored in batches, since each file costs a disk flush.
_BATCH_SECONDS = 1.0


@dataclasses.dataclass(eq=False)
class CellJob(Job):
    folder: CellFolder
    checkpoint_seconds: float
    plain: Plain | None = None
    on_progress: Callable[["CellJob", range, float], None] = lambda job, runs, amount: None

    def __post_init__(self) -> None:
        self.error: Exception | None = None
        # Why its plain functions gave no values. A run then ends early, and must not be kept.
        self.halted_by: Exception | None = None
        self.left = len(self.runs)
        self._lock = threading.RLock()
        self._checkpoints = self.folder.checkpoints()
        self._tile: Tile | None = None
        self._finished: dict[int, Result] = {}
        self._finished_since = 0.0
        # For each tile under way: when it was last saved, and its state if newer than that.
        self._under_way: dict[range, tuple[float, Sequence[Any] | None]] = {}

    def resume(self, runs: range, tile: Tile) -> list[np.ndarray] | None:
        with self._lock:
            self._tile = tile
            self._under_way[runs] = time.monotonic(), None
            if self._checkpoints and self.folder.checkpoint(runs.start) in self._checkpoints:
                return self.folder.load_checkpoint(runs, tile)
        return None

    def advanced(self, runs: range, state: Sequence[Any], shares: np.ndarray) -> None:
        if self.halted_by is not None:
            raise self.halted_by
        with self._lock:
            saved_at, _ = self._under_way.pop(runs)
            if (shares < 1).any():
                self._under_way[runs] = saved_at, state
                if time.monotonic() - saved_at >= self.checkpoint_seconds:
                    self._checkpoint(runs)
            self._store_if_due()
        self.on_progress(self, runs, shares.mean() * sum(run in self.runs for run in runs))

    def finished(self, run: int, results: list[Result]) -> None:
        with self._lock:
            if not self._finished:
                self._finished_since = time.monotonic()
            [self._finished[run]] = results
            self.left -= 1
            self._store_if_due()

    def failed(self, error: Exception) -> None:
        if isinstance(error, WriteError):
            raise error
        self.error = error

    def save(self) -> None:
        """Store everything that is not yet on disk."""
        with self._lock:
            self._store()
            for runs in self._under_way:
                self._checkpoint(runs)

    def _checkpoint(self, runs: range) -> None:
        _, state = self._under_way[runs]
        if state is not None and self._tile is not None:
            self.folder.save_checkpoint(runs, self._tile, state)
            self._checkpoints.add(self.folder.checkpoint(runs.start))
            self._under_way[runs] = time.monotonic(), None

    def _store_if_due(self) -> None:
        waited = time.monotonic() - self._finished_since
        if not self.left or waited >= min(_BATCH_SECONDS, self.checkpoint_seconds):
            self._store()

    def _store(self) -> None:
        if not self._finished:
            return
        self.folder.add_runs(self._finished)
        if self._checkpoints:
            for spent in self._checkpoints.intersection(
                map(self.folder.checkpoint, self._finished)
            ):
                spent.unlink(missing_ok=True)
        self._finished = {}
        if not self.left:
            self._tile = None
