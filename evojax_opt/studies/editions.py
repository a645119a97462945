"""Stored runs are a claim about code that no trace shows. This checks it before they are reused.

Where they no longer hold, the problem or the algorithm is a new *edition* under its name. Whatever
cell shows that, it goes for all the cells of that problem or algorithm.
"""

import collections
import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from evojax_opt.execution.external import external_run
from evojax_opt.execution.result import History
from evojax_opt.files.records import digest
from evojax_opt.storage.cell_folder import CellFolder
from evojax_opt.storage.store import Store
from evojax_opt.studies.plain_calls import Answers, answering
from evojax_opt.studies.plan import PlannedCell
from evojax_opt.studies.witnesses import draws_agree, draws_of, hides_code, still_hold, witness_of

# The start of a run shows most edits of an optimiser, and is tried before the whole.
_START = 1000
Definition = Mapping[str, Any]


def with_editions(store: Store, definitions: Mapping[PlannedCell, Any]) -> dict[PlannedCell, Any]:
    stored = functools.cache(lambda: store.records(lambda damage: None))
    editions: dict[PlannedCell, Definition] = {}
    rivals = collections.defaultdict(list)
    for cell, definition in definitions.items():
        if hides_code(cell):
            if (name := f"edition in {store.path}") not in cell.forms:
                cell.forms[name] = _of_problem(cell, definition["problem"], store, stored)
            definition = {**definition, "problem": cell.forms[name]}
        editions[cell] = definition
        if cell.is_external:
            rivals[digest({key: definition.get(key) for key in ("algorithm", "label")})].append(
                cell
            )
    for cells in rivals.values():
        editions |= _of_rival({cell: editions[cell] for cell in cells}, store)
    return editions


def _of_problem(
    cell: PlannedCell, edition: str, store: Store, stored: Callable[[], Mapping[str, Any]]
) -> str:
    """The first whose stored cells, of this study or of any earlier one, all still hold."""

    def holds(name: str, record: Mapping[str, Any]) -> bool:
        if record.get("draws") and not draws_agree(
            record["draws"], draws_of(cell) or record["draws"]
        ):
            return False
        runs, settings = (
            store.folder(name).read_runs(math.inf, _ignore),
            record["entry"]["settings"],
        )
        then = dataclasses.replace(cell, settings=settings, seed=settings["seed"])
        return not runs.numbers.size or still_hold(then, runs)

    def of_edition() -> list[tuple[str, Any]]:
        wanted = edition, cell.settings["dtype"]
        pairs = stored().items()
        return [
            p for p in pairs if tuple(map(p[1]["definition"].get, ("problem", "dtype"))) == wanted
        ]

    while not all(holds(*pair) for pair in of_edition()):
        edition = digest({"after": edition})
    return edition


def _of_rival(cells: dict[PlannedCell, Definition], store: Store) -> dict[PlannedCell, Definition]:
    def changed() -> PlannedCell | None:
        tried = ((cell, limit) for limit in (_START, math.inf) for cell in cells)
        folders = {cell: store.folder(digest(definition)) for cell, definition in cells.items()}
        return next((c for c, limit in tried if not _repeats(c, folders[c], limit)), None)

    first = None
    while (cell := changed()) is not None:
        first, edition = first or cell, digest({"after": cells[cell].get("edition")})
        cells = {each: {**definition, "edition": edition} for each, definition in cells.items()}
    if first is not None:
        _warn_if_unrepeatable(first)
    return cells


def _ignore(damage: Exception) -> None:
    """The study sets a damaged file aside when it comes to that cell."""


def _history(cell: PlannedCell, run: int, limit: float) -> History | None:
    """None if the run fails, which the study will then report."""
    with answering([Answers(cell)], 1), contextlib.suppress(Exception):
        return external_run(cell.traced, cell.seed, run, limit).history
    return None


def _repeats(cell: PlannedCell, folder: CellFolder, limit: float) -> bool:
    """Whether the longest stored run comes again, up to this many evaluations."""
    runs = folder.read_runs(math.inf, _ignore)
    if not runs.numbers.size or (limit < math.inf and runs.arrays["evals"].max() <= limit):
        return True
    place = runs.arrays["evals"].argmax()
    evals, best = (runs.arrays[f"history.{name}"][place] for name in ("evals", "best"))
    if (again := _history(cell, runs.numbers[place], limit)) is None:
        return False
    # A stored result may have been moved off an edge, by round-off.
    is_same = (again.evals == evals) & np.isclose(again.best, best, 1e-7, 0, equal_nan=True)
    return bool(is_same[evals < limit].all())


def _warn_if_unrepeatable(cell: PlannedCell) -> None:
    first, second = (_history(cell, 0, _START) for _ in range(2))
    if first and second and not np.array_equal(first.best, second.best, equal_nan=True):
        cause = "it does not draw every random number from its seed"
        if hides_code(cell) and witness_of(cell).is_noisy:
            cause = "the problem has noise that no seed repeats"
        warnings.warn(
            f"the stored runs of {cell.algorithm} cannot be checked on {cell.problem}, since "
            f"{cause}; so they are computed anew",
            stacklevel=1,
        )
