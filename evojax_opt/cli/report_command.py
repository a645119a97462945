"""Write the report, tables and figures of a study's folder."""

import argparse
from pathlib import Path

from evojax_opt.studies.loading import load_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="the --out folder of `study` or `run`")
    add("--out", type=Path, metavar="DIR", help="where to write (default: the same folder)")
    add("--everything", action="store_true", help="include runs of earlier settings")
    add("--reference", metavar="LABEL", help="the algorithm to mark the others against")
    add("--algorithms", nargs="+", action="extend", metavar="LABEL", help="report only these")


def execute(options: argparse.Namespace) -> int:
    comparison = load_study(options.folder, everything=options.everything)
    page = comparison.report(
        options.out or options.folder, reference=options.reference, algorithms=options.algorithms
    )
    print(f"report: {page}")
    return 0
