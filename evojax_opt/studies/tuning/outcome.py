"""What a tuning found, and how that fared on the problems that were kept apart."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from evojax_opt.analysis.comparison import Cell
from evojax_opt.analysis.samples import FEASIBLE, Sample
from evojax_opt.analysis.significance import ALPHA, holm, rank_sums
from evojax_opt.core.algorithm import ALGORITHMS, Algorithm
from evojax_opt.core.catalog import name_of, to_spec
from evojax_opt.errors import InputError
from evojax_opt.report.comparison import Comparison
from evojax_opt.studies.tuning.trials import scores_of

TUNED, UNTUNED = "tuned", "untuned"


class Check(NamedTuple):
    """The tuned settings against the untuned ones, on one test problem.

    Attributes:
        problem, dim: which one.
        tuned, untuned: the median error or, with no known optimum, `f`. NaN if it is infeasible.
        wins: the chance that a tuned run beats an untuned one, with a tie as half.
        p: of the rank-sum test, with Holm's correction for the number of test problems.
    """

    problem: str
    dim: int
    tuned: float
    untuned: float
    wins: float
    p: float

    @property
    def verdict(self) -> str:
        """`better`, `worse` or `level`, at 5%."""
        return "level" if self.p >= ALPHA else "better" if self.wins > 0.5 else "worse"


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Tuning:
    """The outcome of `tune`. Printing it gives a table to paste into a study file.

    Attributes:
        algorithm: the algorithm with the best settings.
        settings: the values of the tuned options.
        elites: the settings that the last race left, with the best first.
        runs, candidates: how many the races took. The check is not counted.
        checks: one for each test problem.
        comparison: the runs of those checks, or None without test problems.
    """

    algorithm: Algorithm
    settings: dict[str, Any]
    elites: tuple[dict[str, Any], ...]
    runs: int
    candidates: int
    checks: tuple[Check, ...]
    comparison: Comparison | None

    def __repr__(self) -> str:
        return f"Tuning({name_of(self.algorithm)}, {self.settings})"

    def __str__(self) -> str:
        spec, tuned = to_spec(self.algorithm), {path.partition(".")[0] for path in self.settings}
        try:
            usual = to_spec(ALGORITHMS.build(spec["name"]))
        except InputError:
            usual = {}
        shown = [key for key in spec if key in {"name", *tuned} or usual.get(key) != spec[key]]
        return "\n".join(["[[algorithms]]", *(f"{key} = {_toml(spec[key])}" for key in shown)])


def _toml(value: Any, is_item: bool = False) -> str:
    if isinstance(value, Mapping):
        if list(value) == ["name"]:
            return _toml(value["name"])
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        items = "[" + ", ".join(_toml(item, True) for item in value) + "]"
        # A study would sweep a list, unless it is inside another.
        return items if is_item else f"[{items}]"
    return json.dumps("none" if value is None else value, ensure_ascii=False, default=str)


def checks_of(comparison: Comparison) -> tuple[Check, ...]:
    cells = {(cell.problem, cell.dim, cell.algorithm): cell for cell in comparison.cells}
    pairs = [
        (cell, cells[problem, dim, UNTUNED])
        for (problem, dim, label), cell in cells.items()
        if label == TUNED and (problem, dim, UNTUNED) in cells
    ]
    p, wins = rank_sums([_ordinals(*pair) for pair in pairs])
    return tuple(
        Check(tuned.problem, tuned.dim, _median(tuned), _median(untuned), share, adjusted)
        for (tuned, untuned), share, adjusted in zip(
            pairs, wins.tolist(), holm(p).tolist(), strict=True
        )
    )


def _ordinals(first: Cell, second: Cell) -> tuple[np.ndarray, np.ndarray]:
    scores = scores_of(first.result) + scores_of(second.result)
    _, places = np.unique(scores, axis=0, return_inverse=True)
    return places.ravel()[: len(first.runs)], places.ravel()[len(first.runs) :]


def _median(cell: Cell) -> float:
    [tier], [loss] = Sample.of(cell).median()
    is_negated = cell.optimum is None and cell.result.maximize
    return float(np.nan if tier != FEASIBLE else -loss if is_negated else loss)
