"""The runs in one of IOHprofiler's `.dat` files, beside what the index says of them.

The logger lists a run when it ends, and only if one of its rows was an improvement. So the index
lacks a run that was cut off and, under a trigger such as `Each(50)`, many finished ones.
"""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evojax_opt.errors import InputError, brief, within
from evojax_opt.interchange.outside.entries import Notes, Point, Run
from evojax_opt.interchange.outside.log_files import LogFolder, first_point, read_rows, trail_of

# The rows have ten decimals.
_ROUNDING = 1e-9


class Listed(NamedTuple):
    """A run in the index."""

    instance: int
    evals: int
    evals_to_best: int
    best: Point


class _Block(NamedTuple):
    """A run's rows. `values` gives the best so far if that was logged, and else `raw_y`."""

    header: str
    rows: str

    @property
    def columns(self) -> list[str]:
        return self.header.replace('"', "").split()

    def values(self) -> np.ndarray:
        for name in ("raw_y_best", "raw_y"):
            if name in self.columns:
                return read_rows(self.rows, self.columns.index(name))
        raise InputError(f"it has no column raw_y, only {brief(self.header)}")

    def point(self, dim: int) -> Point | None:
        if "x0" not in self.columns or "raw_y" not in self.columns:
            return None
        return first_point(self.rows, self.columns.index("raw_y"), self.columns.index("x0"), dim)

    def holds(self, run: Listed) -> bool:
        evals, values = self.values().T
        found = values[evals == run.evals_to_best]
        return bool(np.isclose(found, run.best.value, _ROUNDING, _ROUNDING).any())

    def is_sampled(self) -> bool:
        """Whether it may hold no improvement. The first evaluation is one, if it is finite."""
        return not any(evals == 1 and np.isfinite(value) for evals, value in self.values()[:1])


class DataFile:
    def __init__(
        self,
        folder: LogFolder,
        path: Path,
        dim: int,
        listed: Sequence[Listed],
        *,
        maximize: bool,
        quantity: str | None,
        notes: Notes,
    ) -> None:
        self._folder, self._path, self._dim, self._listed = folder, path, dim, listed
        self._maximize, self._quantity, self._notes = maximize, quantity, notes

    @functools.cached_property
    def _blocks(self) -> list[_Block]:
        return [_Block(*block) for block in self._folder.blocks(self._path)]

    @functools.cached_property
    def _places(self) -> Sequence[int]:
        """The block of each listed run."""
        if len(self._blocks) == len(self._listed):
            return range(len(self._blocks))
        rest, places = iter(enumerate(self._blocks)), []
        for run in self._listed:
            if (place := next((k for k, block in rest if block.holds(run)), None)) is None:
                raise self._disagreement()
            places.append(place)
        return places

    def _disagreement(self) -> InputError:
        return InputError(
            f"the index lists {len(self._listed)} runs, but {self._path.name} has "
            f"{len(self._blocks)}; is the .json file missing, or of another experiment?"
        )

    def has_one_run(self) -> bool:
        return len(self._blocks) < 2

    def listed_run(self, number: int) -> list[Run]:
        return [self._run(self._blocks[self._places[number]], self._listed[number])]

    def unlisted_runs(self, *, may_mix_instances: bool) -> list[Run]:
        """Those that finished."""
        places = sorted(set(range(len(self._blocks))) - set(self._places))
        if places and places[-1] == len(self._blocks) - 1 and not self._last_has_ended():
            shown = f"{self._folder.shown(self._path)}, run {places.pop() + 1}"
            self._notes.add("Runs that never ended are left out: {}.", shown)
        runs = []
        for place in places:
            with within(f"run {place + 1}"):
                runs.append(self._run(self._blocks[place], None))
        if not all(self._blocks[place].is_sampled() for place in places):
            raise self._disagreement()
        if len({run.instance for run in self._listed}) < 2:
            return runs
        if runs and not may_mix_instances:
            raise InputError(
                f"the log's trigger missed every improvement of {len(runs)} runs, so the index "
                'does not give their instances; set instances = "pool"'
            )
        # A point can be checked only on its own instance.
        return [run._replace(point=None) for run in runs]

    def _last_has_ended(self) -> bool:
        """Whether the last run, which is not listed, lacks no row that the longest other has."""
        *others, last = self._blocks
        if not others or not last.rows.endswith("\n") or not last.is_sampled():
            return False
        evals = last.values()[:, 0]
        longest = max(block.values()[:, 0].max(initial=0) for block in others)
        return bool(evals.size and evals[-1] + np.diff(evals, prepend=0)[-1] > longest)

    def _run(self, block: _Block, listed: Listed | None) -> Run:
        pairs, maximize = block.values(), self._maximize
        evals = int(pairs[:, 0].max(initial=listed.evals if listed else 0))
        logged = trail_of(pairs, maximize).best[-1]
        first = pairs[0, 0]
        gain, margin, when = 0.0, _ROUNDING * (1 + abs(logged)), None
        if listed:
            value = listed.best.value
            with np.errstate(invalid="ignore", over="ignore"):
                gain = value - logged if maximize else logged - value
            if listed.evals_to_best > evals or (gain < -margin and not block.holds(listed)):
                raise InputError(
                    f"the index gives {value:g} at evaluation {listed.evals_to_best} as its best, "
                    f"but its rows reach {logged:g} in {evals}"
                )
            # The index has every digit of the best value. A row may pass it by rounding or by
            # lacking a penalty; it is truly better only if the trigger skips improvements.
            is_best = gain >= -margin or not (block.is_sampled() or listed.evals_to_best == 1)
            if is_best and not np.isnan(value):
                when = listed.evals_to_best
                pairs[:, 1] = (np.minimum if maximize else np.maximum)(pairs[:, 1], value)
                pairs = np.vstack(
                    [pairs[(pairs[:, 1] != value) | (gain >= -margin)], [when, value]]
                )
        # A log of every improvement has rows for the first evaluation and for the best.
        coarse = bool(first > 1 or gain > margin or (gain < -margin and when is None))
        if coarse and "raw_y_best" not in block.columns:
            self._notes.add(
                "Its trigger skipped improvements, so a run's result is that of its best row, and "
                "the run may have done better. Log with ON_IMPROVEMENT for exact results."
            )
        trail = trail_of(pairs, maximize, coarse=coarse)
        return Run(
            float(trail.best[-1]),
            self._quantity,
            evals=evals,
            evals_to_best=int(trail.evals[-1]) if when is None else when,
            trail=trail,
            maximize=self._maximize,
            point=listed.best if listed and listed.best.x.size else block.point(self._dim),
            beats_its_best=bool(gain < -margin),
        )
