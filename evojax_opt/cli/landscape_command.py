"""Draw a run's population over the landscape of a two-variable problem."""

import argparse

from evojax_opt.cli import arguments
from evojax_opt.core.algorithm import get_algorithm
from evojax_opt.errors import InputError
from evojax_opt.plots.landscape import plot_population


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, value = parser.add_argument, arguments.value
    arguments.add_problem_arguments(parser)
    add("--algorithm", default="de", help="a name from `list`, or module:name (default: de)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="an algorithm option")
    add("--generations", type=value, default=40, help="default: 40")
    add("--seed", type=value, default=0, help="default: 0")
    add("--out", required=True, metavar="FILE", help=".png, .pdf or .svg; .gif for an animation")


def execute(options: argparse.Namespace) -> int:
    problem = arguments.problem_from(options, dim=2)
    for field in problem.space.fields if problem.space else ():
        if field.log_bounds or field.options:
            kind = "logarithmic" if field.log_bounds else "a choice"
            raise InputError(
                f"variable {field.name} is {kind}, so a landscape's axis would not show its "
                "values; make it a plain Real or Integer"
            )
    algorithm = get_algorithm(options.algorithm, **arguments.settings("--set", options.set))
    path = plot_population(
        problem, algorithm, options.out, generations=options.generations, seed=options.seed
    )
    print(path)
    return 0
