"""The entries of the files and folders that a `[[results]]` table names."""

import os
from collections.abc import Sequence
from pathlib import Path

from evojax_opt.errors import InputError, brief
from evojax_opt.files.archives import plain_stem
from evojax_opt.interchange.outside.coco_logs import coco_entries
from evojax_opt.interchange.outside.csv_results import read_csv
from evojax_opt.interchange.outside.entries import Entry, Heading, Notes, StudyProblem
from evojax_opt.interchange.outside.ioh_logs import ioh_entries, ioh_records, is_ioh_index
from evojax_opt.interchange.outside.joining import Source
from evojax_opt.interchange.outside.log_files import MOST_RUNS, LogFolder
from evojax_opt.interchange.outside.request import LONGEST_LABEL, Request


def file_source(
    request: Request, folder: Path, problems: Sequence[StudyProblem], notes: Notes
) -> Source:
    paths = [Path(os.path.realpath(folder / name)) for name in request.files]
    if len(set(paths)) < len(paths):
        raise InputError("file names the same file twice; remove one")
    entries = []
    for name, path in zip(request.files, paths, strict=True):
        if not os.path.exists(path):
            raise InputError(f"cannot find {brief(name)}; it was looked for at {path}")
        if path.is_dir() or _is_index(path):
            entries += _log_entries(path, request, problems, notes)
        else:
            entries += read_csv(folder / name, request, notes)
    names = [Path(os.path.abspath(folder / name)).name for name in request.files]
    shown = ", ".join(names)
    return Source(shown, shown, plain_stem(Path(names[0]))[:LONGEST_LABEL], entries)


def _is_index(path: Path) -> bool:
    return is_ioh_index(path) or path.suffix.lower() == ".info"


def _log_entries(
    path: Path, request: Request, problems: Sequence[StudyProblem], notes: Notes
) -> list[Entry]:
    folder = LogFolder(path if path.is_dir() else path.parent)
    files = folder.files() if path.is_dir() else [path]
    records = ioh_records(folder, files)
    entries = []
    homes: dict[Heading, Path] = {}
    for index in sorted({*filter(_is_index, files), *records}):
        if index in records:
            found = ioh_entries(folder, index, records[index], request, problems, notes)
        else:
            found = coco_entries(folder, index, notes)
        for heading in {entry.heading for entry in found}:
            home = homes.setdefault(heading, index)
            # Loggers have a default name, so two experiments of one name may be two algorithms.
            if home.parent != index.parent and request.selects(request.filled(heading)):
                if request.label is None:
                    raise InputError(
                        f"{folder.shown(home)} and {folder.shown(index)} both have runs of "
                        f"{brief(heading.algorithm)} on the same problem. Give each folder its own "
                        "[[results]] table or, if they are one algorithm, pool them with a label"
                    )
                notes.add("Runs on the same problem in several folders are pooled.")
        entries += found
        if len(entries) > MOST_RUNS:
            raise InputError(f"{path.name} has more than the limit of {MOST_RUNS:,} runs")
    if not entries:
        raise InputError(
            f"{path.name} lists no runs that ended, in IOHprofiler_*.json files or in COCO's "
            "*.info files; name a folder of such logs, or a CSV file"
        )
    return entries
