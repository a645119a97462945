"""Run a study file, or resume it, and write its report."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evojax_opt.cli import output, scheduler
from evojax_opt.core.stops import Status
from evojax_opt.errors import InputError
from evojax_opt.files.archives import plain_stem
from evojax_opt.storage.store import Store
from evojax_opt.studies.editions import with_editions
from evojax_opt.studies.failures import describe
from evojax_opt.studies.plan import Plan, plan_study
from evojax_opt.studies.runner import Outcome, check_cells, run_plan


def add_shared_arguments(parser: argparse.ArgumentParser, out_help: str) -> None:
    add = parser.add_argument
    add("--out", type=Path, metavar="DIR", help=out_help)
    add("--json", action="store_true", help="print only a JSON array, one object a run")
    scheduler.add_arguments(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="a TOML study file")
    add_shared_arguments(parser, "the folder of the runs and the report (default: out/NAME)")
    add("--dry-run", action="store_true", help="check the file and list its cells")
    add("--no-report", action="store_true", help="store the runs, but write no report")


def execute(options: argparse.Namespace) -> int:
    if options.dry_run:
        if options.json:
            raise InputError("--json prints runs, and --dry-run makes none; give one of them")
        return _list_cells(plan_study(options.file), options.out)
    if options.out is None:
        options.out = Path("out", plain_stem(options.file))
    return run_and_show(options.file, options)


def run_and_show(source: Path | Mapping[str, Any], options: argparse.Namespace) -> int:
    plan, statuses = plan_study(source), []

    def conclude(outcome: Outcome) -> None:
        statuses.append(_show(outcome, options))

    with scheduler.engine_from(options) as engine:
        outcome = run_plan(plan, options.out, progress=True, engine=engine, conclude=conclude)
    if not statuses:
        stored = f"this process stored {outcome.computed_runs:,} runs in {options.out}"
        print(f"{stored}, and another has given the results", file=sys.stderr)
    return max(statuses, default=int(bool(outcome.failures)))


def _show(outcome: Outcome, options: argparse.Namespace) -> int:
    cells, timing = [c for c in outcome.comparison.cells if c.source is None], outcome.timing
    remarks = sys.stderr if options.json else sys.stdout
    if options.json:
        output.print_json(record for cell in cells for record in output.run_records(cell.result))
    else:
        output.print_comparison(outcome.comparison)
        print(f"compile {timing.compile_seconds:.2f} s, run {timing.run_seconds:.2f} s")
    if options.out is not None and cells:
        print(f"{outcome.computed_runs:,} new runs stored in {options.out}", file=remarks)
        if not getattr(options, "no_report", False):
            print(f"report: {outcome.comparison.report(options.out)}", file=remarks)
    hopeless = [c for c in cells if (c.result.status == Status.NO_FINITE_VALUE).all()]
    for cell in hopeless:
        message = f"{cell.algorithm} on {cell.problem} {cell.result.message}"
        print(f"evojax-opt: warning: {message}", file=sys.stderr)
    return int(bool(outcome.failures or hopeless))


def _list_cells(plan: Plan, out: Path | None) -> int:
    definitions, failures = check_cells(plan)
    stored = dict.fromkeys(plan.cells, 0)
    if out is not None:
        store = Store(out)
        definitions = with_editions(store, definitions)
        for cell, folder in store.folders(store.records(lambda damage: None), definitions).items():
            stored[cell] = folder.read_runs(cell.runs, lambda damage: None).numbers.size
    rows = []
    for cell in plan.cells:
        stops = " ".join(f"{key}={limit:.13g}" for key, limit in cell.settings["stops"].items())
        counts = cell.setup.problem.dim, cell.runs, stored[cell]
        rows.append([cell.problem, cell.algorithm, stops, *map(str, counts)])
    output.print_table(["problem", "algorithm", "stops", "D", "runs", "stored"], rows, labels=3)
    print(f"{len(rows):,} cells, {sum(cell.runs for cell in plan.cells):,} runs")
    for note in (*plan.notes, *plan.outside.notes):
        print(f"evojax-opt: warning: {note}", file=sys.stderr)
    for cell, error in failures.items():
        print(f"evojax-opt: warning: {cell} would fail: {describe(error)}", file=sys.stderr)
    return int(bool(failures))
