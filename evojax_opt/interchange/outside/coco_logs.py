"""COCO's `.info`, `.dat` and `.tdat` files. In its old and new formats alike, the first column
counts evaluations and the third is the least error so far."""

import functools
import re
from pathlib import Path

import numpy as np

from evojax_opt.errors import InputError, brief, within
from evojax_opt.interchange.outside.entries import Entry, Heading, Notes, Run
from evojax_opt.interchange.outside.log_files import LogFolder, first_point, read_rows, trail_of

_LONGEST_HEADER = 4096
_SETTING = re.compile(r"""\b(\w+)\s*=\s*(?:'(.*?)'(?=\s*(?:,|$))|"(.*?)"|([^,]*))""")
_RUN = re.compile(r"([0-9]{1,9})(?:\s*:\s*([0-9]{1,18})\s*\|\s*(\S+))?")
_OPTIMUM = re.compile(r"Fopt \(([-+]?[0-9]+\.?[0-9]*(?:e[-+]?[0-9]+)?)\)")
_BEST_ERROR = 2
_FIRST_COORDINATE = 5


def coco_entries(folder: LogFolder, index: Path, notes: Notes) -> list[Entry]:
    # For each data file, its runs in order. A run that never ended has no count.
    listed: dict[Path, list[tuple[Heading, int | None]]] = {}
    heading = data = None
    for number, line in enumerate(folder.text(index).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("%"):
            continue
        with within(f"{folder.shown(index)}, line {number}"):
            if "=" in line.partition(",")[0] and ".dat" not in line.partition(",")[0]:
                heading, data = _heading(line[:_LONGEST_HEADER]), None
                continue
            for item in filter(None, map(str.strip, line.split(","))):
                if heading and item.lower().endswith(".dat"):
                    data = folder.named_by(index, item)
                elif heading and data and (run := _RUN.fullmatch(item)):
                    evals = int(run[2]) if run[2] else None
                    runs = listed.setdefault(data, [])
                    runs.append((heading._replace(instance=int(run[1])), evals))
                else:
                    raise InputError(f"{brief(item)} is not part of a COCO index")
    entries = []
    for data, runs in listed.items():
        logs = _Logs(folder, data, len(runs))
        for number, (heading, evals) in enumerate(runs):
            place = f"{folder.shown(data)}, run {number + 1}"
            if evals is None:
                notes.add("Runs that never ended are left out: {}.", place)
            else:
                read = functools.partial(logs.run, number, evals, heading.dim or 0)
                entries.append(Entry(heading, place, read))
    return entries


def _heading(line: str) -> Heading:
    settings = {key.lower(): "".join(value).strip() for key, *value in _SETTING.findall(line)}
    function, dim = settings.get("funcid", ""), settings.get("dim", "")
    if not all(re.fullmatch("[0-9]{1,9}", number) for number in (function, dim)):
        raise InputError("it lacks funcId or DIM; only COCO's logs of one objective can be read")
    if "maximization" in settings:
        raise InputError("it is in IOHprofiler's old format; only that with .json files is read")
    suite = settings.get("suite") or ("bbob" if int(function) <= 24 else "bbob-noisy")
    return Heading(f"f{int(function)}", suite, int(dim), algorithm=settings.get("algid") or None)


class _Logs:
    """A `.dat` file, with rows at targets, and any `.tdat` beside it, with rows at set budgets."""

    def __init__(self, folder: LogFolder, path: Path, runs: int) -> None:
        self._folder, self._path, self._runs = folder, path, runs

    @functools.cached_property
    def _files(self) -> list[list[tuple[str, str]]]:
        timed = self._path.with_suffix(".tdat")
        paths = [self._path, timed] if timed.exists() else [self._path]
        files = [self._folder.blocks(path) for path in paths]
        for path, blocks in zip(paths, files, strict=True):
            if len(blocks) != self._runs:
                raise InputError(
                    f"the index lists {self._runs} runs, but {path.name} has {len(blocks)}"
                )
        return files

    def run(self, number: int, evals: int, dim: int) -> list[Run]:
        pairs = np.concatenate([read_rows(file[number][1], _BEST_ERROR) for file in self._files])
        trail = trail_of(pairs, maximize=False)
        header, rows = self._files[0][number]
        optimum = _OPTIMUM.search(header)
        run = Run(
            float(trail.best[-1]),
            "error",
            evals=max(evals, int(pairs[:, 0].max())),
            trail=trail,
            optimum=float(optimum[1]) if optimum else None,
            point=first_point(rows, _BEST_ERROR, _FIRST_COORDINATE, dim),
        )
        return [run]
