"""Tables with a row for each algorithm on each problem."""

from collections.abc import Iterator, Sequence

import numpy as np

from evojax_opt.analysis import summaries
from evojax_opt.analysis.audit import SIZEABLE_RATIO, Finding
from evojax_opt.analysis.comparison import Cell, Reported
from evojax_opt.analysis.complexity import complexity as complexity_measure
from evojax_opt.analysis.overview import Overview
from evojax_opt.analysis.ranking import Ranking
from evojax_opt.analysis.running_times import spent
from evojax_opt.analysis.samples import Instance
from evojax_opt.analysis.significance import ALPHA
from evojax_opt.core.milestones import TARGETS
from evojax_opt.report.entries import NO_CELL, deviation_entry, key_of, loss_entry
from evojax_opt.report.formats import Entry, Table, number, probability, share

_CELL_COLUMNS = ["Problem", "D", "Algorithm"]
# Those of `TARGETS` that are 10, 0.1, 1e-3, 1e-5 and 1e-8.
_TABLED_TARGETS = [5, 15, 25, 35, 50]


def _cells(ranking: Ranking) -> Iterator[tuple[Instance, Cell, list[Entry]]]:
    for contest in ranking.contests:
        instance = contest.instance
        for label in ranking.among(instance):
            yield instance, instance.cells[label], [*key_of(instance), label]


def summary(overview: Overview) -> Table:
    ranking = overview.ranking
    violated = any(np.any(cell.result.violation > 0) for _, cell, _ in _cells(ranking))
    rows = []
    for instance in overview.instances:
        found = {a: _of_runs(overview, instance, a) for a in ranking.among(instance)}
        found |= {a: _of_reported(instance, entry) for a, entry in instance.reported.items()}
        for label, (*row, violation) in found.items():
            rows.append(
                [*key_of(instance), label, instance.quantity, *row, *[violation] * violated]
            )
    caption = (
        "Best to Worst order all the runs, with infeasible ones last; Q1 is the quartile nearer "
        "the best. Mean and SD are over the feasible runs only."
    ) + (" Violation is that of the median run." if violated else "")
    columns = [*_CELL_COLUMNS, "Value", "Runs", "Best", "Q1", "Median", "Q3", "Worst", "Mean", "SD"]
    columns += ["Feasible", "Success", *(["Violation"] if violated else [])]
    return Table("summary", "Final values", caption, columns, rows, keys=3)


def _of_runs(overview: Overview, instance: Instance, label: str) -> list[Entry]:
    cell = instance.cells[label]
    *five, mean, deviation = overview.spreads[instance][label]
    violation = float(np.sort(cell.result.violation)[len(cell.runs) // 2])
    return [
        number(len(cell.runs)),
        *(loss_entry(instance, value, "infeasible") for value in five),
        *(loss_entry(instance, mean), deviation_entry(deviation)),
        *(share(summaries.feasible_share(cell)), share(summaries.success_share(cell))),
        number(violation, ".2e" if violation else "g"),
    ]


def _of_reported(instance: Instance, entry: Reported) -> list[Entry]:
    values = (entry.best, np.nan, entry.median, np.nan, np.nan, entry.mean)
    known = [loss_entry(instance, instance.sign * value) for value in values]
    return [number(entry.runs), *known, deviation_entry(entry.deviation), *[NO_CELL] * 3]


def _goal(cell: Cell) -> str | None:
    """None if the runs had no target, or came from outside without the times of their hits."""
    result, target = cell.result, cell.settings.get("stops", {}).get("target")
    if cell.source is not None:
        solved = result.feasible & (result.error <= cell.success_tolerance)
        if np.any(solved & (result.evals_to_target < 0)) or np.isnan(spent(cell)).any():
            return None
    if target is None:
        return None if cell.optimum is None else f"error within {cell.success_tolerance:g}"
    # So near the optimum, the digits of f would not show the difference.
    if cell.optimum is not None and 0 < abs(target - cell.optimum) < 1e-6:
        return f"error within {abs(target - cell.optimum):.3g}"
    return f"f reaches {target:.10g}"


def effort(ranking: Ranking) -> Table:
    rows = []
    for _, cell, key in _cells(ranking):
        if goal := _goal(cell):
            known = np.all(cell.result.evals >= 0)
            length = summaries.mean(spent(cell)) if known else np.nan
            rows.append(
                [*key, goal, *map(number, (len(cell.runs), *summaries.effort(cell), length))]
            )
    caption = (
        "Median is over the runs that hit the target. The expected running time (ERT) is the "
        "evaluations of all runs, each up to its hit or its end, divided by the hits. "
        "Spent is the mean length of a run."
    )
    columns = [*_CELL_COLUMNS, "Target", "Runs", "Hits", "Median", "ERT", "Spent"]
    return Table("targets", "Evaluations to target", caption, columns, rows, keys=3)


def running_times(overview: Overview) -> Table:
    rows: list[list[Entry]] = [
        [
            *(function, number(dim, ".0f"), label, number(times.instances), number(times.runs)),
            *(number(times.expected[target]) for target in _TABLED_TARGETS),
            number(times.hits[-1]),
        ]
        for function, by_dim in overview.running_times.items()
        for dim, by_label in by_dim.items()
        for label, times in by_label.items()
    ]
    caption = (
        "The expected running time (ERT) to each error, with the instances of a function pooled: "
        "the evaluations of all runs, each up to its hit or its end, divided by the hits. "
        "Solved counts the runs that reached the last error."
    )
    errors = [f"ERT to {TARGETS[target]:g}" for target in _TABLED_TARGETS]
    columns = ["Function", "D", "Algorithm", "Instances", "Runs", *errors, "Solved"]
    return Table("running-times", "Expected running times", caption, columns, rows, keys=3)


def complexity(ranking: Ranking) -> Table:
    rows = []
    for _, cell, key in _cells(ranking):
        if cell.complexity:
            t0, t1, t2 = (cell.complexity[name] for name in ("t0", "t1", "t2"))
            measure = complexity_measure(cell.complexity) if t0 > 0 else np.nan
            rows.append([*key, *(number(value, ".4g") for value in (t0, t1, t2, measure))])
    caption = (
        "The CEC2005 measure, from times in seconds: T0 of a fixed arithmetic loop, T1 of the "
        "evaluations alone and T2 of the algorithm with as many evaluations."
    )
    columns = [*_CELL_COLUMNS, "T0", "T1", "T2", "(T2 - T1) / T0"]
    return Table("complexity", "Complexity", caption, columns, rows, keys=3)


def audit(findings: Sequence[Finding]) -> Table:
    rows: list[list[Entry]] = []
    for finding in sorted(findings, key=lambda finding: not finding.flagged):
        errors = (finding.centred_error, finding.moved_error)
        verdict = "better centred" if finding.ratio > 1 else "better moved"
        rows.append(
            [
                *(finding.problem, number(finding.dim, ".0f"), finding.algorithm),
                *(number(error, ".2e" if error else "g") for error in errors),
                number(finding.ratio, ".3g")._replace(bold=finding.flagged),
                *(probability(finding.p), verdict if finding.flagged else ""),
            ]
        )
    caption = (
        "Median errors with the optimum centred and moved. For the ratio (moved over centred) "
        "and the rank-sum test, errors are first raised to the success tolerance. A row is "
        f"flagged if its Holm p is below {ALPHA} and the ratio is {SIZEABLE_RATIO:g}-fold or more."
    )
    columns = [*_CELL_COLUMNS, "Centred", "Moved", "Ratio", "Holm p", "Flag"]
    return Table("centre-bias", "Centred and moved optima", caption, columns, rows, keys=3)
