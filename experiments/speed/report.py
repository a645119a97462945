"""Time the report of 500-cell studies with made-up runs. Prints Markdown."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from evojax_opt import Result, Status
from evojax_opt.analysis.comparison import Cell
from evojax_opt.execution.loop import HISTORY_SIZE
from evojax_opt.execution.result import History
from evojax_opt.report.comparison import Comparison
from experiments.markdown import print_table

_RUNS, _DIM, _BUDGET = 30, 30, 300_000


def made_up_cell(algorithm: int, problem: int) -> Cell:
    """Errors that fall by uneven steps, at a pace set by the algorithm and the problem."""
    random = np.random.default_rng([algorithm, problem])
    pace = random.uniform(0.02, 0.2) / (1 + algorithm / 20)
    best = 10 ** (4 - random.exponential(pace, (_RUNS, HISTORY_SIZE)).cumsum(axis=1))
    snapshots = 50 + np.linspace(0, 1, HISTORY_SIZE) ** 2 * (_BUDGET - 50)
    evals = np.tile(snapshots.astype(int), (_RUNS, 1))
    f, spent, hit = best[:, -1], evals[:, -1], best <= 1e-8
    result = Result(
        x=np.zeros((_RUNS, _DIM)),
        f=f,
        g=np.zeros((_RUNS, 0)),
        h=np.zeros((_RUNS, 0)),
        violation=np.zeros(_RUNS),
        feasible=np.ones(_RUNS, bool),
        satisfied=np.zeros(_RUNS, int),
        error=f,
        evals=spent,
        generations=spent // 50,
        evals_to_best=spent,
        generation_of_best=spent // 50,
        evals_to_target=np.where(hit[:, -1], evals[0, hit.argmax(axis=1)], -1),
        status=np.full(_RUNS, Status.MAX_EVALS),
        history=History(evals, best, np.zeros_like(best), best, best),
        problem=f"problem {problem + 1}",
        algorithm=f"algorithm {algorithm + 1}",
        maximize=False,
    )
    labels = result.problem, result.algorithm
    runs = tuple(range(_RUNS))
    return Cell(problem=labels[0], algorithm=labels[1], result=result, runs=runs, optimum=0.0)


def _row(shape: str) -> list[str]:
    algorithms, problems = map(int, shape.split("x"))
    cells = tuple(made_up_cell(a, p) for p in range(problems) for a in range(algorithms))
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        page = Comparison(cells=cells).report(Path(folder))
        seconds, size = time.perf_counter() - began, page.stat().st_size / 1e6
    return [str(algorithms), str(problems), f"{seconds:.1f}", f"{size:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.speed.report", description=__doc__)
    parser.add_argument(
        "shapes", nargs="*", default=["10x50", "100x5", "2x250"], help="ALGORITHMSxPROBLEMS"
    )
    rows = map(_row, parser.parse_args().shapes)
    print_table(["algorithms", "problems", "seconds", "page, MB"], rows)


if __name__ == "__main__":
    main()
