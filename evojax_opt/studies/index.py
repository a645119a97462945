"""Opening a store for a study: its cells' folders, and the index that lists them."""

import warnings
from collections.abc import Mapping
from typing import Any

from evojax_opt.files import records
from evojax_opt.storage.cell_folder import CellFolder
from evojax_opt.storage.store import Store
from evojax_opt.studies.definition import entry_of, tile_width
from evojax_opt.studies.editions import with_editions
from evojax_opt.studies.failures import describe
from evojax_opt.studies.outside import save_outside
from evojax_opt.studies.plan import Plan, PlannedCell
from evojax_opt.studies.witnesses import draws_of

Folders = dict[PlannedCell, CellFolder]


def open_store(
    store: Store,
    plan: Plan,
    definitions: Mapping[PlannedCell, Any],
    failures: Mapping[PlannedCell, BaseException],
) -> Folders:
    """What the first process of a study does."""
    store.tidy()
    stored = store.records(lambda error: error.set_aside("is written anew if the study needs it"))
    folders = make_folders(store, stored, definitions)
    if others := stored.keys() - {folder.path.name for folder in folders.values()}:
        warnings.warn(
            f"{len(others)} stored cell(s) in {store.path} have other settings or code. They are "
            "kept, but not reused or reported. To see them, run "
            f"`evojax-opt report {store.path} --everything`",
            stacklevel=5,
        )
    save_outside(store.path, plan.outside)
    write_index(store, plan, folders, failures)
    for cell, folder in folders.items():
        folder.narrow_checkpoints(tile_width(cell))
    return folders


def listed_folders(store: Store, plan: Plan) -> Folders:
    """Those that the first process has chosen."""
    entries = zip(plan.cells, records.read_record(store.index, "study")["cells"], strict=True)
    return {cell: store.folder(entry["folder"]) for cell, entry in entries if entry["folder"]}


def make_folders(
    store: Store, stored: Mapping[str, Any], definitions: Mapping[PlannedCell, Any]
) -> Folders:
    definitions = with_editions(store, definitions)
    folders = store.folders(stored, definitions)
    for cell, folder in folders.items():
        if not folder.record.exists():
            record = {"definition": definitions[cell], "entry": entry_of(cell)}
            draws = {"draws": found} if (found := draws_of(cell)) else {}
            records.write_record(folder.record, "cell", record | draws)
    return folders


def write_index(
    store: Store, plan: Plan, folders: Folders, failures: Mapping[PlannedCell, BaseException]
) -> None:
    cells = [
        {
            **entry_of(cell),
            "folder": folders[cell].path.name if cell in folders else None,
            "failure": describe(failures[cell]) if cell in failures else None,
        }
        for cell in plan.cells
    ]
    index = {
        "title": plan.title,
        "error_floor": plan.error_floor or 0.0,
        "error_floor_is_set": plan.error_floor is not None,
        "protocol": plan.protocol,
        "reference": plan.reference,
        "cells": cells,
        "notes": plan.notes,
        "has_outside": bool(plan.outside),
    }
    records.write_record(store.index, "study", index)
