"""Telling by its values whether a function that no trace shows is still the one that was stored."""

import contextlib
import hashlib
from typing import NamedTuple

import numpy as np

from evojax_opt.core.probing import random_points
from evojax_opt.objective.probes import DOUBLE, SINGLE, relative_gap
from evojax_opt.storage.cell_folder import StoredRuns
from evojax_opt.studies.plan import PlannedCell

_POINTS, _DRAWS = 3, 8
# The luckiest of a million draws lies five deviations from the mean.
_DEVIATIONS = 7


class Witness(NamedTuple):
    """What the functions give at some fixed points. A failed call gives an empty row."""

    rows: list[np.ndarray]
    is_noisy: bool

    @property
    def digest(self) -> bytes:
        """Of nine digits, which other machines give too."""
        values = [[f"{value:.8e}" for value in row] for row in self.rows]
        return hashlib.sha256(b"noisy" if self.is_noisy else repr(values).encode()).digest()


def hides_code(cell: PlannedCell) -> bool:
    """Whether its values come from code that no trace shows."""
    traces = cell.traced.problem.traces
    return cell.plain is not None or any(trace.code.hides_code for trace in traces)


def _row_at(cell: PlannedCell, x: np.ndarray) -> np.ndarray:
    # A search that meets such a point fails there, with the cause.
    with contextlib.suppress(Exception):
        if cell.plain is not None:
            return np.asarray(cell.plain.rows_at(x[None])[0])
        if (form := cell.traced.problem.form) is not None:
            return form.row_at(x)
    return np.zeros(0)


def witness_of(cell: PlannedCell) -> Witness:
    if "witness" not in cell.forms:
        points = random_points(cell.given, _POINTS)
        rows = [_row_at(cell, x) for x in points]
        usable = next((n for n, row in enumerate(rows) if np.isfinite(row).any()), 0)
        gap = relative_gap(rows[usable], _row_at(cell, points[usable]))
        cell.forms["witness"] = Witness(rows, gap > 1e-12)
    witness: Witness = cell.forms["witness"]
    return witness


def still_hold(cell: PlannedCell, runs: StoredRuns) -> bool:
    """Whether the functions give the values of some stored runs again, within any noise."""
    if not runs.numbers.size:
        return True
    stored = np.column_stack([runs.arrays[name] for name in "fgh"]).astype(float)
    chosen = np.flatnonzero(np.isfinite(stored).all(axis=1))[-_POINTS:]
    points, stored, witness = (
        runs.arrays["x"][chosen].astype(float),
        stored[chosen],
        witness_of(cell),
    )
    if cell.given.noisy or not chosen.size:
        return True
    draws = [[_row_at(cell, x) for _ in range(_DRAWS if witness.is_noisy else 1)] for x in points]
    if any(row.shape != stored[0].shape for rows in draws for row in rows):
        return False
    now = np.ma.masked_invalid(draws)
    means = np.ma.filled(now.mean(axis=1), np.nan)
    if witness.is_noisy:
        deviations = np.ma.filled(np.sqrt(now.var(axis=1, ddof=1).mean(axis=0)), 0)
        return bool((np.abs(means - stored) <= _DEVIATIONS * deviations + 1e-6 * abs(stored)).all())
    if (form := cell.traced.problem.form) is not None:
        return all(map(form.agrees_at, points, stored))
    eps = DOUBLE if cell.x64 else SINGLE
    return bool(np.allclose(means, stored, eps**0.5, np.finfo(np.float32).tiny * (not cell.x64)))
