"""What a study found: the input of every table and figure."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from evojax_opt.errors import InputError, unknown
from evojax_opt.execution.result import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cell:
    """The runs of one algorithm on one problem at one dimension.

    Attributes:
        problem, algorithm: labels, which are the user's own text.
        result: at least one run, along the first axis.
        runs: the number of each of those runs.
        optimum, success_tolerance: those of the problem.
        settings: plain data under `problem`, `algorithm`, `stops`, `seed` and `dtype`.
        environments: each distinct set of versions and device that computed some of the runs.
        twin_of: set on a cell that exists only for the centre-bias audit. It is the label of the
            problem that differs from this one only in where its optimum lies.
        moved: whether the optimum was moved off the centre.
        complexity: the CEC2005 timings `t0`, `t1` and `t2` in seconds, if they were measured.
        coarse: whether the `hits` of some runs were read off snapshots, and so are late.
        source: where the runs came from, if from outside the study. Their result then has NaN for
            `x`, -1 for a count that is unknown, and perhaps no `history` or `hits`.
        gave_f: whether that source's figures were values of `f`, and not errors.
    """

    problem: str
    algorithm: str
    result: Result
    runs: tuple[int, ...]
    optimum: float | None = None
    success_tolerance: float = 1e-8
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    environments: tuple[Mapping[str, str], ...] = ()
    twin_of: str | None = None
    moved: bool = False
    complexity: Mapping[str, float] | None = None
    coarse: bool = False
    source: str | None = None
    gave_f: bool = False

    @property
    def dim(self) -> int:
        """The number of variables."""
        return int(self.result.x.shape[-1])

    @property
    def max_evals(self) -> int | None:
        """The budget that the runs were given, if it is known."""
        budget: int | None = self.settings.get("stops", {}).get("max_evals")
        return budget


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reported:
    """Results from outside of which only the statistics are known, as in a paper's table.

    Attributes:
        problem, dim, algorithm, source, gave_f: as in a `Cell`.
        runs: how many there were.
        mean, deviation: of their errors or, if the problem has no known optimum, of `f`.
        median, best: the same; NaN if they were not given.
        max_evals: the budget, if it is known.
    """

    problem: str
    dim: int
    algorithm: str
    source: str
    runs: int
    mean: float
    deviation: float
    median: float = math.nan
    best: float = math.nan
    max_evals: int | None = None
    gave_f: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class StudyResults:
    """What the statistics need of a `Comparison`."""

    cells: tuple[Cell, ...]
    title: str = "Study"
    notes: tuple[str, ...] = ()
    error_floor: float = 0.0
    error_floor_is_set: bool = False
    reported: tuple[Reported, ...] = ()
    reference: str | None = None
    protocol: str | None = None

    def __repr__(self) -> str:
        return f"Comparison({self.title!r}, {len(self.cells)} cells)"

    def result(self, problem: str, algorithm: str, dim: int | None = None) -> Result:
        """The runs of the cell with these labels, with every `x` and history.

        `dim` is needed only where the problem ran at several.
        """
        cells = list(self.cells)
        if any((each.problem, each.algorithm) == (problem, algorithm) for each in self.reported):
            raise InputError(f"{algorithm} has no runs; its mean and deviation are in `reported`")
        for field, label in {"problem": problem, "algorithm": algorithm, "dim": dim}.items():
            known = dict.fromkeys(str(getattr(cell, field)) for cell in cells)
            if label is not None and str(label) not in known:
                raise InputError(unknown(field, label, known))
            cells = [cell for cell in cells if label is None or getattr(cell, field) == label]
        if len(cells) != 1:
            raise InputError(f"give dim, one of: {', '.join(known)}")
        return cells[0].result

    def to_frame(self) -> "pd.DataFrame":
        """One row a run. With runs from outside it has a `source`, and unknown counts are NA."""
        import pandas as pd

        if not self.cells:
            return pd.DataFrame()
        parts = [cell.result._columns() for cell in self.cells]
        if any("f_error" in part for part in parts):
            parts = [
                {**p, "f_error": p.get("f_error", np.full(len(p["f"]), np.nan))} for p in parts
            ]
        frame = pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})
        runs = [(cell, run) for cell in self.cells for run in cell.runs]
        frame["problem"] = [cell.problem for cell, _ in runs]
        frame["algorithm"] = [cell.algorithm for cell, _ in runs]
        frame["run"] = [run for _, run in runs]
        if any(cell.source is not None for cell in self.cells):
            frame["source"] = [cell.source for cell, _ in runs]
            outside = frame["source"].notna()
            for name in frame.select_dtypes("integer").columns.drop(["dim", "run"]):
                frame[name] = frame[name].astype("Int64").mask(outside & (frame[name] < 0))
            frame["status"] = frame["status"].mask(outside & (frame["status"] == "running"))
        return frame
