"""Stored runs are a claim about code that no trace shows. This checks it before they are reused."""

import contextlib
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from evojax_opt.execution.external import external_run
from evojax_opt.execution.result import History
from evojax_opt.files import records
from evojax_opt.files.records import DamagedError, digest
from evojax_opt.storage.cell_folder import CellFolder, StoredRuns
from evojax_opt.storage.store import Store
from evojax_opt.studies.plain_calls import Answers, answering
from evojax_opt.studies.plan import PlannedCell
from evojax_opt.studies.witnesses import draws_agree, draws_of, hides_code, still_hold

# The start of a run shows most edits of an optimiser. For the rest, one run is repeated whole.
_START = 1000


def with_editions(store: Store, definitions: Mapping[PlannedCell, Any]) -> dict[PlannedCell, Any]:
    """Where stored runs no longer hold, the problem or the algorithm is another of that name."""
    editions: dict[PlannedCell, Any] = {}
    repeated_whole: set[str] = set()
    for cell, definition in definitions.items():
        while part := _changed(cell, store.folder(digest(definition)), definition, repeated_whole):
            definition = {**definition, part: digest({"after": definition.get(part)})}
        editions[cell] = definition
    return editions


def _changed(
    cell: PlannedCell, folder: CellFolder, definition: Mapping[str, Any], repeated_whole: set[str]
) -> str | None:
    """The key of the definition that no longer says what made the folder's runs."""
    if not (hides_code(cell) or cell.is_external):
        return None
    runs = folder.read_runs(math.inf, lambda damage: None)
    if hides_code(cell):
        # A checkpoint has no final point to evaluate again, but the draws speak for it too.
        with contextlib.suppress(FileNotFoundError, DamagedError):
            stored = records.read_record(folder.record, "cell").get("draws")
            if stored and not draws_agree(stored, draws_of(cell) or stored):
                return "problem"
        if runs.numbers.size and not still_hold(cell, runs):
            return "problem"
    if cell.is_external and runs.numbers.size:
        version = digest({key: definition.get(key) for key in ("algorithm", "edition")})
        is_short = runs.arrays["evals"].max() <= _START
        limits = [_START] if is_short or version in repeated_whole else [_START, math.inf]
        if not all(_repeats(cell, runs, limit) for limit in limits):
            _warn_if_unseeded(cell)
            return "edition"
        repeated_whole |= set() if is_short else {version}
    return None


def _history(cell: PlannedCell, run: int, limit: float) -> History | None:
    """None if the run fails, which the study will then report."""
    with answering([Answers(cell)], 1), contextlib.suppress(Exception):
        return external_run(cell.traced, cell.seed, run, limit).history
    return None


def _repeats(cell: PlannedCell, runs: StoredRuns, limit: float) -> bool:
    """Whether the longest stored run comes again, up to this many evaluations."""
    place = runs.arrays["evals"].argmax()
    evals, best = (runs.arrays[f"history.{name}"][place] for name in ("evals", "best"))
    if (again := _history(cell, runs.numbers[place], limit)) is None:
        return False
    # A stored result may have been moved off an edge, by round-off.
    is_same = (again.evals == evals) & np.isclose(again.best, best, 1e-7, 0, equal_nan=True)
    return bool(is_same[evals <= limit].all())


def _warn_if_unseeded(cell: PlannedCell) -> None:
    first, second = (_history(cell, 0, _START) for _ in range(2))
    if first and second and not np.array_equal(first.best, second.best, equal_nan=True):
        warnings.warn(
            f"{cell} does not repeat from its seed, so its stored runs cannot be checked and it "
            "is computed anew; draw every random number from the seed that the function is given",
            stacklevel=1,
        )
