"""Running a study: compute the runs that its folder does not hold yet."""

import contextlib
import dataclasses
import os
import re
import sysconfig
import traceback
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax

from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.errors import InputError, suggests_keywords, within
from evojax_opt.execution import placement
from evojax_opt.execution.cluster import ALONE, Team
from evojax_opt.execution.placement import Devices
from evojax_opt.execution.progress import progress_bar
from evojax_opt.execution.result import Result
from evojax_opt.execution.scheduler import Timing, execute
from evojax_opt.files import records
from evojax_opt.files.records import DamagedError
from evojax_opt.report.comparison import Comparison
from evojax_opt.storage.cell_folder import CellFolder, environment
from evojax_opt.storage.store import Store, given_or_temporary
from evojax_opt.studies.cell_job import CellJob
from evojax_opt.studies.definition import (
    UsersCodeError,
    define,
    entry_of,
    tile_width,
    with_editions,
)
from evojax_opt.studies.loading import load
from evojax_opt.studies.outside import save_outside
from evojax_opt.studies.plain_calls import answering
from evojax_opt.studies.plan import Plan, PlannedCell, plan_study
from evojax_opt.studies.witnesses import hides_code, witness_of

_OPEN = "open"


@dataclasses.dataclass(frozen=True)
class Outcome:
    comparison: Comparison
    failures: int
    computed_runs: int
    timing: Timing


@suggests_keywords
def study(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    device: Any = None,
    progress: bool = False,
) -> Comparison:
    """Run a study, or the part of it that `out` does not hold yet.

    A cell that fails gives a warning and a note in the result; the other cells go on.

    Args:
        source: a study file, or a mapping with the same keys. In a mapping, a `Problem` or an
            algorithm may stand wherever its name could.
        out: the folder of the result store. Without one, nothing is kept.
        device: as in `solve`. The cells are shared among the devices.
        progress: show cells and time left on standard error.

    Examples:
        >>> problems = [{"name": "classic/sphere", "dim": 2}]
        >>> algorithms = [{"name": "de", "cr": [0.1, 0.9]}]
        >>> found = study(dict(problems=problems, algorithms=algorithms, runs=5, max_evals=500))
        >>> found.to_frame().groupby("algorithm").size().to_dict()
        {'de cr=0.1': 5, 'de cr=0.9': 5}
    """
    return run_plan(plan_study(source), out, device=device, progress=progress).comparison


def check_cells(plan: Plan) -> tuple[dict[PlannedCell, Any], dict[PlannedCell, BaseException]]:
    """Each cell's definition, or else what its problem or algorithm raised when traced."""
    definitions, failures = {}, {}
    for cell in plan.cells:
        try:
            with within(cell):
                definitions[cell] = define(cell)
        except UsersCodeError as error:
            failures[cell] = error.__cause__ or error
    first = next(iter(failures.values()), None)
    if not definitions and isinstance(first, InputError):
        raise first
    return definitions, failures


def run_plan(
    plan: Plan, out: Any, *, progress: bool, device: Any = None, team: Team = ALONE
) -> Outcome:
    """Run a study alone, or lead a team: do a share, and then whatever the others left undone."""
    devices = placement.devices(device)
    with jax.default_device(devices[0]), contextlib.ExitStack() as stack:
        definitions, failures = check_cells(plan)
        _check_same_study(team, definitions)
        store = Store(stack.enter_context(given_or_temporary(out)))
        stack.enter_context(store.writing())
        folders = _folders(store, with_editions(store, definitions))
        notes = plan.notes + _unseen_changes(folders)
        for note in plan.outside.notes:
            warnings.warn(note, stacklevel=4)
        save_outside(store.path, plan.outside)
        _write_index(store, plan, folders, failures, notes)
        for cell, folder in folders.items():
            folder.narrow_checkpoints(tile_width(cell))
        jobs = _jobs(plan, folders, ALONE)
        missing = sum(len(job.runs) for job in jobs.values())
        shared = Timing(0, 0)
        if team.size > 1:
            share = _jobs(plan, folders, team)
            team.meet("store", _OPEN)
            shared = _execute(plan, list(share.values()), devices, progress)
            team.outlast_the_others()
            jobs = _jobs(plan, folders, ALONE)
        timing = shared + _execute(plan, list(jobs.values()), devices, progress)
        for cell, folder in folders.items():
            if (error := jobs[folder].error) is not None:
                failures[cell] = error
        if failures:
            _write_index(store, plan, folders, failures, notes)
        for cell, failure in failures.items():
            warnings.warn(f"{cell} failed: {describe(failure)}", stacklevel=4)
        if plan.complexity:
            _time_cells(
                {cell: f for cell, f in folders.items() if cell not in failures and not cell.plain}
            )
        computed = missing - sum(job.left for job in jobs.values())
        spaces = {(cell.problem, cell.given.dim): cell.given.space for cell in plan.cells}
        return Outcome(load(store, spaces), len(failures), computed, timing)


def run_share(plan: Plan, store: Store, *, device: Any, team: Team) -> int:
    """Follow a team's leader, and say how many runs this process stored.

    What fails here is left to the leader, which tries it again and reports it.
    """
    devices = placement.devices(device)
    with jax.default_device(devices[0]):
        definitions, _ = check_cells(plan)
        _check_same_study(team, definitions)
        if team.meet("store").get(0) != _OPEN:
            raise InputError(f"process 0 could not open {store.path}; see its message")
        stored = store.records(lambda damage: None)
        folders = store.folders(stored, with_editions(store, definitions))
        jobs = list(_jobs(plan, folders, team).values())
        _execute(plan, jobs, devices, progress=False)
        return sum(len(job.runs) - job.left for job in jobs)


def defined_or_raised(cells: Iterable[PlannedCell]) -> dict[PlannedCell, Any]:
    """Each cell's definition. What a user's own code raises comes through as itself."""
    definitions = {}
    for cell in cells:
        try:
            with within(cell):
                definitions[cell] = define(cell)
        except UsersCodeError as error:
            raise error.__cause__ or error from None
    return definitions


def stored_results(
    plan: Plan, cells: list[PlannedCell], store: Store, devices: Devices
) -> list[Result]:
    """The runs of some cells, made only if an open store lacks them. It writes no index."""
    definitions = with_editions(store, defined_or_raised(cells))
    folders = store.folders({}, definitions)
    _write_records(folders, definitions)
    jobs = _jobs(plan, folders, ALONE)
    companions = [cell.traced.problem for cell in plan.cells]
    _execute(plan, list(jobs.values()), devices, False, companions)
    for job in jobs.values():
        if job.error is not None:
            raise job.error

    def on_damage(error: DamagedError) -> None:
        raise error

    return [
        folders[cell]
        .read_runs(cell.runs, on_damage)
        .result(None, problem=cell.problem, algorithm=cell.algorithm, maximize=cell.given.maximize)
        for cell in cells
    ]


def _check_same_study(team: Team, definitions: Mapping[PlannedCell, Any]) -> None:
    """Refuse to mix the runs of processes with other study files, code or devices."""
    if team.size > 1:
        cells = [[cell.runs, tile_width(cell), defined] for cell, defined in definitions.items()]
        said = team.meet("study", records.digest({"cells": cells, **environment()}))
        if differing := [rank for rank in sorted(said) if said[rank] != said.get(0)]:
            raise InputError(
                f"process {differing[0]} has another study, version or kind of device than "
                "process 0"
            )


def describe(error: BaseException) -> str:
    """The error on one line, with the last place in the user's own code that it passed."""
    message = str(error).strip().partition("\n")[0][:500]
    # JAX gives what a callback raised as the text of its traceback, which ends with the cause.
    if message.endswith("Traceback (most recent call last):"):
        causes = re.findall(r"^  File .*\n(?:    .*\n)*(\S.*)", str(error), re.MULTILINE)
        message = f"a callback raised {causes[-1][:500]}" if causes else message
    if isinstance(error, InputError):
        return message
    libraries = (f"{os.sep}site-packages{os.sep}", f"{os.sep}evojax_opt{os.sep}", "contextlib")
    frames = [
        (frame.filename, str(frame.lineno)) for frame in traceback.extract_tb(error.__traceback__)
    ]
    # From a worker process, the traceback arrives as text.
    if type(error.__cause__).__name__ == "_RemoteTraceback":
        frames = re.findall(r'File "(.*)", line (\d+)', str(error.__cause__))
    own = [(file, line) for file, line in frames if not any(part in file for part in libraries)]
    own = [(file, line) for file, line in own if not file.startswith(sysconfig.get_path("stdlib"))]
    place = f" ({Path(own[-1][0]).name}, line {own[-1][1]})" if own else ""
    # A function that was sent to a worker by value has lost the name of its file.
    return f"{type(error).__name__}: {message}{place.replace('<dynamic-code>, ', '')}"


def _folders(store: Store, definitions: Mapping[PlannedCell, Any]) -> dict[PlannedCell, CellFolder]:
    stored = store.records(lambda error: error.set_aside("is written anew if the study needs it"))
    folders = store.folders(stored, definitions)
    _write_records(folders, definitions)
    if others := stored.keys() - {folder.path.name for folder in folders.values()}:
        warnings.warn(
            f"{len(others)} stored cell(s) in {store.path} have other settings or code. They are "
            "kept, but not reused or reported. To see them, run "
            f"`evojax-opt report {store.path} --everything`",
            stacklevel=5,
        )
    return folders


def _write_records(
    folders: Mapping[PlannedCell, CellFolder], definitions: Mapping[PlannedCell, Any]
) -> None:
    for cell, folder in folders.items():
        if not folder.record.exists():
            record = {"definition": definitions[cell], "entry": entry_of(cell)}
            records.write_record(folder.record, "cell", record)


def _unseen_changes(folders: Mapping[PlannedCell, CellFolder]) -> list[str]:
    """Warn where stored runs are reused although the problem may have changed."""
    reused = (cell for cell, folder in folders.items() if any(folder.path.glob("*.npz")))
    notes = [
        f"{problem} is noisy and has no trace, and its stored runs were reused. A change in it "
        "that is small beside its noise cannot be seen; after one, use a new folder."
        for problem in dict.fromkeys(
            cell.problem for cell in reused if hides_code(cell) and witness_of(cell).is_noisy
        )
    ]
    for note in notes:
        warnings.warn(note, stacklevel=5)
    return notes


def _write_index(
    store: Store,
    plan: Plan,
    folders: Mapping[Any, CellFolder],
    failures: Mapping[Any, Any],
    notes: list[str],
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
        "notes": notes,
    }
    records.write_record(store.index, "study", index)


def _jobs(
    plan: Plan, folders: Mapping[PlannedCell, CellFolder], team: Team
) -> dict[CellFolder, CellJob]:
    """One job a folder: cells that differ only in their labels share their runs."""
    largest: dict[CellFolder, PlannedCell] = {}
    for cell, folder in folders.items():
        if folder not in largest or cell.runs > largest[folder].runs:
            largest[folder] = cell
    jobs = {}
    for number, (folder, cell) in enumerate(largest.items()):
        stored = folder.read_runs(cell.runs, lambda e: e.set_aside("its runs are computed again"))
        width = tile_width(cell)
        # Tiles are dealt round like cards, and each cell's deal starts with the next process.
        ours = {run for run in range(cell.runs) if (number + run // width) % team.size == team.rank}
        missing = ours.difference(stored.numbers.tolist())
        jobs[folder] = CellJob(
            (cell.traced,),
            cell.seed,
            missing,
            cell.x64,
            folder,
            plan.checkpoint_seconds,
            cell.plain,
        )
    return jobs


def _cost_of_run(job: CellJob) -> float:
    """A rough guess, used only for the time left."""
    problem, stops = job.setups[0].problem, job.setups[0].stops
    return float(min(stops.max_evals, 100 * (stops.generations + 1)) * (problem.dim + 20))


def _execute(
    plan: Plan,
    jobs: list[CellJob],
    devices: Devices,
    progress: bool,
    companions: Sequence[SearchProblem] = (),
) -> Timing:
    def cells_done() -> str:
        return f"{sum(not job.left or job.error is not None for job in jobs)}/{len(jobs)} cells"

    total = sum(len(job.runs) * _cost_of_run(job) for job in jobs)
    with progress_bar(progress, total, cells_done) as report:
        for job in jobs:
            job.on_progress = lambda j, runs, done: report((j, runs.start), done * _cost_of_run(j))
        try:
            timing = execute([job for job in jobs if job.plain is None], devices, None, companions)
            if plain := {job: job.plain for job in jobs if job.plain is not None and job.runs}:
                with answering(plain, plan.workers):
                    timing += execute(list(plain), placement.devices("cpu"), runs_at_once=1)
            return timing
        finally:
            for job in jobs:
                job.save()


def _time_cells(folders: Mapping[PlannedCell, CellFolder]) -> None:
    """The CEC2005 timings, taken once the runs are over and the cores are quiet."""
    from evojax_opt.analysis.complexity import measure_complexity

    for cell, folder in folders.items():
        try:
            with contextlib.suppress(FileNotFoundError):
                records.read_record(folder.timings, "complexity")
                continue
        except DamagedError as error:
            error.set_aside("is measured again")
        problem, algorithm = cell.traced.problem, cell.traced.algorithm
        timings = measure_complexity(problem, algorithm, dtype=cell.settings["dtype"])
        records.write_record(folder.timings, "complexity", timings)
