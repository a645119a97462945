"""Going on from a checkpoint of `minimize`, and reading one."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from evojax_opt.api import opening
from evojax_opt.api.opening import Task
from evojax_opt.core import space_records
from evojax_opt.core.host import HostProblem
from evojax_opt.files.text import as_path
from evojax_opt.objective.probes import are_close, relative_gap, typical_sizes
from evojax_opt.search.earlier import Evaluated
from evojax_opt.search.state import Search
from evojax_opt.storage.checkpoint import Checkpoint, Entry, Failure, Start

if TYPE_CHECKING:
    import pandas as pd


def begin(checkpoint: Checkpoint, task: Task) -> None:
    if checkpoint.start is None:
        sizes, values = task.layout.sizes, np.concatenate(task.answers, axis=None).tolist()
        start = Start(len(task.failures), task.calls, sizes, task.functions.x64, task.draws)
        checkpoint.begin(start, [*task.failures, (task.x0, values)])


def reopen_task(
    checkpoint: Checkpoint, space: HostProblem, calls: opening.Calls, noisy: bool | None
) -> Task:
    """The task as it first was. One call, at the lowest point so far, shows that it is the same."""
    start, entries = checkpoint.start, checkpoint.entries
    assert start is not None
    succeeded = [each for each in entries if not isinstance(each.answer, Failure)]
    table = np.array([each.answer for each in succeeded])
    lowest = int(np.where(np.isfinite(table[:, 0]), table[:, 0], np.inf).argmin())
    x = succeeded[lowest].x
    task = opening.open_task(space, calls, [x])
    if task.layout.sizes != start.sizes:
        raise checkpoint.refusal(f"its constraints gave {start.sizes} values")
    now = np.concatenate(task.answers, axis=None)
    if not (noisy or are_close(now, table[lowest], task.functions.eps, typical_sizes(table))):
        again = np.concatenate(task.functions.at_point(x), axis=None)
        if not (relative_gap(now, again) or _has_shown_noise(succeeded)):
            raise checkpoint.refusal(f"its functions gave {table[lowest]} where these give {now}")
    first = entries[start.place]
    answers = np.split(np.array(first.answer), np.cumsum([1, *start.sizes])[:-1])
    functions = dataclasses.replace(task.functions, x64=start.x64)
    changes: dict[str, Any] = {"functions": functions, "draws": start.draws}
    return dataclasses.replace(task, x0=first.x, answers=answers, **changes)


def _has_shown_noise(entries: Sequence[Entry]) -> bool:
    firsts: dict[bytes, Any] = {}
    pairs = ((firsts.setdefault(each.x.tobytes(), each.answer), each.answer) for each in entries)
    return any(relative_gap(*map(np.array, pair)) > 1e-9 for pair in pairs)


def _evaluated(entries: Sequence[Entry], task: Task) -> Evaluated | None:
    succeeded = [each for each in entries if not isinstance(each.answer, Failure)]
    if not succeeded:
        return None
    rows = task.layout.joined_rows([each.answer for each in succeeded])
    return Evaluated(np.array([each.x for each in succeeded]), rows)


def enter_earlier(
    checkpoint: Checkpoint, task: Task, search: Search, x0: np.ndarray | None
) -> None:
    """Count the stored evaluations that the search will not ask for again, and start from them."""
    assert checkpoint.start is not None
    entries, account = checkpoint.earlier, search.account
    account.evals = checkpoint.start.evals
    account.failures[:] = [e.answer.cause for e in entries if isinstance(e.answer, Failure)]
    if x0 is not None and not any(np.array_equal(x0, each.x) for each in entries):
        search.x0 = x0
    if (known := _evaluated(entries, task)) is not None and len(known.points) > 1:
        search.earlier, search.has_start = known.joined(search.earlier), True
        search.checks_earlier = False


def offer_unasked(checkpoint: Checkpoint, task: Task, search: Search) -> None:
    """A search that ends sooner than the stored one did still has that one's best point."""
    known, account = _evaluated(checkpoint.unasked, task), search.account
    if known is not None:
        if search.equality_scales is None:
            account.offer(*known)
        search.remarks = [*search.remarks, f"the checkpoint holds {len(known.points)} more"]


def load_checkpoint(path: Any) -> "pd.DataFrame":
    """The evaluations in a checkpoint of `minimize`, one a row. The search may still be running.

    The columns are the variables, `fun`, what the constraint functions returned as `c0`, `c1` and
    so on, and the `error` of an evaluation that was skipped.
    """
    import pandas as pd

    checkpoint = Checkpoint.read(as_path("path", path))
    assert checkpoint.start is not None
    arrays, variables = checkpoint.arrays(), checkpoint.problem["variables"]
    columns = [(f"x{number}", column) for number, column in enumerate(arrays["x"].T)]
    if variables is not None:
        columns = []
        for field in space_records.restored(variables).fields:
            table = np.asarray(field.value(arrays["x"], np)).reshape(len(arrays["x"]), -1)
            names = [
                f"{field.name}[{n}]" if field.shape else field.name for n in range(len(table.T))
            ]
            columns += zip(names, table.T, strict=True)
    f, *constraints = arrays["values"].T
    columns += [("fun", f), *((f"c{number}", each) for number, each in enumerate(constraints))]
    columns.append(("error", arrays["errors"]))
    series = (pd.Series(values, name=name) for name, values in columns)
    return pd.concat(series, axis=1).infer_objects()
