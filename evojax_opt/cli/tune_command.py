"""Tune an algorithm's options by iterated racing, or resume that, and check the winner."""

import argparse
import math
from pathlib import Path

from evojax_opt.cli import output, scheduler
from evojax_opt.errors import within
from evojax_opt.files.archives import plain_stem
from evojax_opt.studies.tuning.tune import tuned
from evojax_opt.studies.tuning.tuning_file import read_tuning_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="a TOML tuning file")
    add("--out", type=Path, metavar="DIR", help="the folder of the runs (default: out/NAME)")
    scheduler.add_arguments(parser)


def execute(options: argparse.Namespace) -> int:
    out, request = (
        options.out or Path("out", plain_stem(options.file)),
        read_tuning_file(options.file),
    )
    with scheduler.engine_from(options) as engine, within(options.file):
        found = tuned(request, out, engine, progress=True)
    print(f"The best of {found.candidates:,} candidates, after {found.runs:,} runs:\n\n{found}\n")
    if found.comparison is None:
        print("It was not checked on other problems; add [[test]] tables for that.")
        return 0
    columns = ["test problem", "tuned is", "D", "tuned", "untuned", "wins", "p"]
    rows = [
        [
            *(check.problem, check.verdict, str(check.dim)),
            *("infeasible" if math.isnan(m) else f"{m:.4g}" for m in (check.tuned, check.untuned)),
            *(f"{check.wins:.0%}", f"{check.p:.2g}"),
        ]
        for check in found.checks
    ]
    output.print_table(columns, rows, labels=2)
    print(f"report: {found.comparison.report(out / 'check')}")
    return 0
