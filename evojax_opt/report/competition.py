"""What a competition asks for: its score, and the errors at its checkpoints."""

import math

import numpy as np

from evojax_opt.analysis import scores, summaries
from evojax_opt.analysis.comparison import Cell
from evojax_opt.analysis.overview import Overview
from evojax_opt.analysis.protocols import Protocol
from evojax_opt.analysis.samples import Instance
from evojax_opt.plots.labels import counted, listed
from evojax_opt.report.entries import NO_CELL, key_of, loss_entry, scope_of
from evojax_opt.report.formats import Entry, Table, number

_MOST_CHECKPOINTS = 20
_RULES = {
    "cec2017": (
        "SE is the sum of the mean errors, and SR the sum of their ranks. Both weight D = 10, 30, "
        "50 and 100 by 0.1, 0.2, 0.3 and 0.4. The score is 50 min(SE) / SE + 50 min(SR) / SR."
    ),
    "cec2022": (
        "On each problem, solved runs come first, by their evaluations, and the rest follow by "
        "error. The U-score counts the runs of other algorithms that an algorithm's runs beat."
    ),
    "cec2024": (
        "On each problem, runs that reach the median error of all runs come first, by the "
        "checkpoint at which they do, and the rest follow by error. The U-score counts the runs "
        "of other algorithms that an algorithm's runs beat."
    ),
}


def tables(overview: Overview) -> list[Table]:
    protocol = overview.protocol
    return [_scores(overview, protocol), _checkpoints(overview)] if protocol else []


def shortfall(overview: Overview) -> str:
    """How the scored problems differ from the competition's; empty if they do not."""
    protocol, instances = overview.protocol, overview.scoreboards[0].field.instances
    assert protocol is not None
    official = {
        (function, instance.dim)
        for instance in instances
        if (function := scores.function_number(instance, protocol))
        and instance.dim in protocol.budgets
        and " " not in instance.source_name
    }
    functions = scores.FUNCTION_COUNTS[protocol.suite]
    if len(official) == len(instances) == functions * len(protocol.budgets):
        return ""
    dims = sorted({dim for _, dim in official})
    count = len({function for function, _ in official})
    covered = (
        f"all {functions} functions"
        if count == functions
        else f"{count} of its {functions} functions"
    )
    if dims:
        link = "at" if len(dims) == len(protocol.budgets) else "and only at"
        covered += f", {link} D = {', '.join(map(str, dims))}"
    if len(official) < count * len(dims):
        covered += ", not each at every one"
    if others := len(instances) - len(official):
        covered += f", and {counted(others, 'problem')} that the competition did not have"
    return f"This is not the competition's full score: it covers {covered}."


def _scores(overview: Overview, protocol: Protocol) -> Table:
    by_runs = protocol.name != "cec2017"
    specs = [",.1f", ".1%"] if by_runs else [".2f", ",.6g", ".2f"]
    rows: list[list[Entry]] = []
    for field, board in overview.scoreboards:
        for label, place, score, parts in board:
            first, *rest = map(number, (score, *parts), specs)
            key: list[Entry] = [scope_of(field.instances, overview.instances), number(place), label]
            rows.append([*key, first._replace(bold=place == 1), *rest])
    sentences = [_RULES[protocol.name], "More is better, and depends on who else is in the table."]
    if by_runs:
        sentences.append(
            "Places follow the share of pairs won, which allows for unequal run counts."
        )
    if overview.scoreboards:
        sentences.append(shortfall(overview))
        scored = {label for board in overview.scoreboards for label in board.field.labels}
        if unscored := [label for label in overview.labels if label not in scored]:
            sentences.append(f"The results of {listed(unscored)} are not enough for this score.")
    columns = ["U-score", "Pairs won"] if by_runs else ["Score", "SE", "SR"]
    title, caption = f"{protocol.name.upper()} score", " ".join(filter(None, sentences))
    return Table("scores", title, caption, ["On", "Place", "Algorithm", *columns], rows, keys=3)


def checkpoint_errors(cell: Cell, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The counts of evaluations, and for each run its errors then, as 0 up to the floor."""
    assert cell.result.checkpoints is not None
    evals, errors = cell.result.checkpoints
    errors = np.where(np.abs(errors) <= floor, 0.0, np.asarray(errors, float))
    return np.broadcast_to(evals, errors.shape).max(axis=0), errors


def _mean_errors(instance: Instance, cell: Cell) -> dict[int, Entry]:
    evals, errors = checkpoint_errors(cell, instance.floor)
    step = math.ceil(evals.size / _MOST_CHECKPOINTS)
    return {
        int(evals[index]): loss_entry(instance, summaries.mean(errors[:, index]))
        for index in range((evals.size - 1) % step, evals.size, step)
    }


def _checkpoints(overview: Overview) -> Table:
    found = {
        instance: {
            label: _mean_errors(instance, cell)
            for label, cell in instance.cells.items()
            if cell.result.checkpoints is not None
        }
        for instance in overview.instances
    }
    labels = list(dict.fromkeys(label for by_label in found.values() for label in by_label))
    rows = [
        [*key_of(instance), number(evals)]
        + [by_label.get(label, {}).get(evals, NO_CELL) for label in labels]
        for instance, by_label in found.items()
        for evals in sorted({evals for means in by_label.values() for evals in means})
    ]
    caption = (
        "The mean error of the runs after so many evaluations, with errors up to the floor as 0. "
        f"Of more than {_MOST_CHECKPOINTS} checkpoints, {_MOST_CHECKPOINTS} are shown."
    )
    columns = ["Problem", "D", "Evaluations", *labels]
    return Table("checkpoints", "Errors at the checkpoints", caption, columns, rows, keys=3)
