"""Find the groups of variables that interact in a problem."""

import argparse
import math

import numpy as np

from evojax_opt.api.decompose import Accuracy, Decomposition, decompose
from evojax_opt.cli import arguments
from evojax_opt.cli.output import print_json, print_table
from evojax_opt.core.catalog import import_object
from evojax_opt.core.component import with_settings
from evojax_opt.decomposition.grouping import GROUPINGS
from evojax_opt.errors import InputError
from evojax_opt.plots.interactions import plot_interactions
from evojax_opt.plots.paths import checked_picture_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    arguments.add_problem_arguments(parser)
    add("--method", default="dg2", help="a grouping from `list`, or module:name (default: dg2)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="an option of the method")
    add("--seed", type=arguments.value, default=0, help="default: 0")
    add("--out", metavar="FILE", help="draw the interaction matrix: .png, .pdf or .svg")
    add("--json", action="store_true", help="print JSON in place of the table")


def execute(options: argparse.Namespace) -> int:
    path = None if options.out is None else checked_picture_path(options.out)
    method = GROUPINGS.build(options.method)
    method = with_settings(method, arguments.settings("--set", options.set))
    problem = arguments.problem_from(options)
    found = decompose(problem, method, seed=options.seed)
    accuracy = _accuracy(found, options)
    if options.json:
        record = {
            "problem": problem.name,
            "dim": problem.dim,
            "method": found.method,
            "seed": options.seed,
            "evals": found.evals,
            "groups": [group.tolist() for group in found.groups],
            "separable": found.separable.tolist(),
            "accuracy": accuracy and accuracy._asdict(),
        }
        print_json([record])
    else:
        print(f"{found.method} on {problem.name}, D = {problem.dim}: {found.summary}")
        _print_groups(found)
        if accuracy:
            _print_accuracy(accuracy)
    if path:
        path = plot_interactions(found, path, name=problem.name)
        if not options.json:
            print(path)
    return 0


def _accuracy(found: Decomposition, options: argparse.Namespace) -> Accuracy | None:
    """None unless the problem's true groups are known."""
    try:
        known_groups = import_object("evojax_suites:known_groups")
        known = known_groups(options.problem, **arguments.problem_options(options))
    except InputError:
        return None
    return found.accuracy(known)


def _as_ranges(variables: np.ndarray) -> str:
    runs = np.split(variables, np.flatnonzero(np.diff(variables) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _print_groups(found: Decomposition) -> None:
    parts = {str(number): group for number, group in enumerate(found.groups)}
    if found.separable.size:
        parts["separable"] = found.separable
    rows = ([name, str(len(part)), _as_ranges(part)] for name, part in parts.items())
    print_table(["group", "size", "variables, from 0"], rows, labels=3)


def _percent(share: float) -> str:
    """Rounded down, so that 100% means every pair."""
    return f"{math.floor(round(share * 10_000, 6)) / 100:g}%"


def _print_accuracy(accuracy: Accuracy) -> None:
    print(f"These are {'' if accuracy.same_groups else 'not '}the true groups.")
    shares = zip(accuracy[:3], ("interacting", "independent", "all"), strict=True)
    judged = [f"{_percent(share)} of {kind}" for share, kind in shares if not math.isnan(share)]
    print(f"Pairs judged rightly: {', '.join(judged)}.")
