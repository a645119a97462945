"""Run an algorithm on a problem many times, and summarise the runs."""

import argparse

from evojax_opt.cli import arguments, output
from evojax_opt.core.algorithm import get_algorithm
from evojax_opt.core.stops import Status
from evojax_opt.core.suites import get_problem
from evojax_opt.execution.solve import PRECISIONS, solve

_EVALS_PER_DIM = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, value = parser.add_argument, arguments.value
    add("--problem", required=True, help="a name from `list`, or module:name")
    add("--dim", type=value, help="the number of variables")
    add("--shift", type=value, metavar="SEED", help="move the optimum off the centre")
    add("--algorithm", default="de", help="a name from `list`, or module:name (default: de)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="an algorithm option")
    add("--runs", type=value, default=1, help="independent runs (default: 1)")
    add("--seed", type=value, default=0, help="default: 0")
    add("--max-evals", type=value, help="the budget of each run (default: 10,000 a variable)")
    add("--generations", type=value, help="stop after this many generations")
    add("--target", type=value, help="stop at a feasible value this good")
    add("--stagnation", type=value, help="stop after this many generations without a gain")
    add("--dtype", choices=PRECISIONS, default="float64")
    add("--json", action="store_true", help="print only a JSON array, one object a run")


def execute(options: argparse.Namespace) -> int:
    given = {"dim": options.dim, "shift": options.shift}
    problem = get_problem(options.problem, **{k: v for k, v in given.items() if v is not None})
    algorithm = get_algorithm(options.algorithm, **arguments.settings("--set", options.set))
    unlimited = options.max_evals is None and options.generations is None
    result = solve(
        problem,
        algorithm,
        max_evals=_EVALS_PER_DIM * problem.dim if unlimited else options.max_evals,
        generations=options.generations,
        target=options.target,
        stagnation=options.stagnation,
        runs=options.runs,
        seed=options.seed,
        dtype=options.dtype,
        progress=True,
    )
    if options.json:
        output.print_json(output.run_records(result))
    else:
        print(f"{problem.name}, D = {problem.dim}, {options.runs} runs")
        row = [result.algorithm, *output.summary_cells(result.summary())]
        output.print_table(["algorithm", *output.SUMMARY_COLUMNS], [row], labels=1)
        print(f"compile {result.compile_seconds:.2f} s, run {result.run_seconds:.2f} s")
    return int((result.status == Status.NO_FINITE_VALUE).all())
