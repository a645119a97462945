"""A study's results from outside: read when it is planned, and kept in its store."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from evojax_opt.analysis.comparison import Cell, Reported
from evojax_opt.core.milestones import Marks
from evojax_opt.errors import InputError, within
from evojax_opt.execution.result import History
from evojax_opt.files import records
from evojax_opt.files.records import DamagedError
from evojax_opt.interchange.outside import published
from evojax_opt.interchange.outside.cells import KNOWN, result_of
from evojax_opt.interchange.outside.entries import Notes, StudyProblem
from evojax_opt.interchange.outside.joining import joined
from evojax_opt.interchange.outside.request import Request, parse_request
from evojax_opt.interchange.outside.sources import file_source

FILE_NAME = "outside.npz"
_KIND = "outside"
_CELL_FIELDS = (
    "problem",
    "algorithm",
    "optimum",
    "success_tolerance",
    "settings",
    "coarse",
    "source",
    "gave_f",
)
_PARTS = {"history": History, "hits": Marks}


@dataclasses.dataclass(frozen=True)
class Outside:
    """Runs and statistics under the study's problem labels, and what a reader should know."""

    cells: tuple[Cell, ...] = ()
    reported: tuple[Reported, ...] = ()
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.cells or self.reported or self.notes)


def read_results(
    tables: list[dict[str, Any]],
    folder: Path,
    problems: Sequence[StudyProblem],
    algorithms: Collection[str],
) -> Outside:
    """What the `[[results]]` tables name. `algorithms` are the labels that the study has taken."""
    taken = {label.casefold() for label in algorithms}

    def labelled(name: str) -> str:
        numbered = (f"{name} (outside {number})" for number in itertools.count(2))
        choices = itertools.chain([name, f"{name} (outside)"], numbered)
        label = next(choice for choice in choices if choice.casefold() not in taken)
        taken.add(label.casefold())
        return label

    found: list[Cell | Reported] = []
    remarks: list[str] = []
    for number, table in enumerate(tables, 1):
        with within(f"results {number}" if len(tables) > 1 else "results"):
            for name, new, notes in _read(parse_request(table), folder, problems, labelled):
                found += new
                remarks += [f"{name}: {sentence}" for sentence in notes.sentences()]
    return Outside(
        tuple(record for record in found if isinstance(record, Cell)),
        tuple(record for record in found if isinstance(record, Reported)),
        tuple(dict.fromkeys(remarks)),
    )


def _read(
    request: Request, folder: Path, problems: Sequence[StudyProblem], labelled: Callable[[str], str]
) -> Iterator[tuple[str, list[Cell | Reported], Notes]]:
    """The name, the records and the notes of each source."""
    if request.files:
        notes = Notes()
        source = file_source(request, folder, problems, notes)
        yield source.name, joined(source, request, problems, notes, labelled), notes
    names = dict.fromkeys(map(published.entrant_named, request.published))
    if request.label and len(names) > 1:
        raise InputError("label names one algorithm; give each its own [[results]] table")
    for name in names:
        notes = Notes()
        source = published.published_source(name, notes)
        found = joined(source, request, problems, notes, labelled)
        yield found[0].algorithm, found, notes


def save_outside(store_path: Path, outside: Outside) -> None:
    """Earlier results stay in the folder, since their sources may be gone."""
    if not outside:
        return
    # The runs of all cells share each array, since a zip file of many small ones is slow.
    pieces: dict[str, list[np.ndarray]] = {}
    described = []
    for cell in outside.cells:
        parts = [part for part in _PARTS if getattr(cell.result, part) is not None]
        arrays = {"run": np.array(cell.runs), **{key: getattr(cell.result, key) for key in KNOWN}}
        for part in parts:
            arrays |= {f"{part}.{k}": v for k, v in getattr(cell.result, part)._asdict().items()}
        for key, array in arrays.items():
            pieces.setdefault(key, []).append(array)
        shape = {"dim": cell.dim, "runs": len(cell.runs), "maximize": cell.result.maximize}
        described.append({key: getattr(cell, key) for key in _CELL_FIELDS} | shape | {"has": parts})
    content = {
        "cells": described,
        "reported": [dataclasses.asdict(reported) for reported in outside.reported],
        "notes": outside.notes,
    }
    path, arrays = store_path / FILE_NAME, {k: np.concatenate(v) for k, v in pieces.items()}
    try:
        if (stored := _checksum(*records.read_archive(path, _KIND))) == _checksum(content, arrays):
            return
        path.replace(path.with_stem(f"{path.stem}-{stored}"))
    except DamagedError as error:
        error.set_aside("is written anew")
    except FileNotFoundError:
        pass
    records.write_archive(path, _KIND, content, arrays)


def _checksum(content: dict[str, Any], arrays: dict[str, np.ndarray]) -> str:
    return records.digest({"content": content, **arrays})


def load_outside(
    store_path: Path, on_damage: Callable[[DamagedError], None], *, everything: bool = False
) -> Outside:
    """With `everything`, also the results that only earlier studies named."""
    latest = _loaded(store_path / FILE_NAME, on_damage)
    files = store_path.glob(f"{Path(FILE_NAME).stem}-{'[0-9a-f]' * 16}.npz") if everything else ()
    newest_first = sorted(files, key=lambda path: -path.stat().st_mtime)
    found: dict[tuple[str, int, str], Cell | Reported] = {}
    for outside in (latest, *(_loaded(path, on_damage) for path in newest_first)):
        listed: tuple[Cell | Reported, ...] = (*outside.cells, *outside.reported)
        for record in listed:
            found.setdefault((record.problem, record.dim, record.algorithm), record)
    cells = tuple(record for record in found.values() if isinstance(record, Cell))
    reported = tuple(record for record in found.values() if isinstance(record, Reported))
    return Outside(cells, reported, latest.notes)


def _loaded(path: Path, on_damage: Callable[[DamagedError], None]) -> Outside:
    try:
        content, arrays = records.read_archive(path, _KIND)
        try:
            return _restored(content, arrays)
        except (KeyError, TypeError, ValueError) as error:
            raise DamagedError(path) from error
    except DamagedError as error:
        on_damage(error)
    except FileNotFoundError:
        pass
    return Outside()


def _restored(content: dict[str, Any], arrays: dict[str, np.ndarray]) -> Outside:
    def take(key: str, runs: int) -> np.ndarray:
        taken, arrays[key] = np.split(arrays[key], [runs])
        if len(taken) < runs:
            raise ValueError(f"{key} is too short")
        return taken

    cells = []
    for entry in content["cells"]:
        runs = entry["runs"]
        known: dict[str, Any] = {key: take(key, runs) for key in KNOWN}
        for part in entry["has"]:
            kind: Any = _PARTS[part]
            known[part] = kind._make(take(f"{part}.{key}", runs) for key in kind._fields)
        described = (entry[key] for key in ("problem", "algorithm", "dim", "maximize"))
        cells.append(
            Cell(
                **{key: entry[key] for key in _CELL_FIELDS},
                result=result_of(*described, **known),
                runs=tuple(take("run", runs).tolist()),
            )
        )
    reported = tuple(Reported(**entry) for entry in content["reported"])
    return Outside(tuple(cells), reported, tuple(content["notes"]))
