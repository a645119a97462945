"""Panels of what a study recorded of its runs' states."""

import math
from collections.abc import Iterator, Mapping

import jax
import numpy as np

from evojax_opt.analysis.comparison import Cell
from evojax_opt.analysis.samples import Instance
from evojax_opt.execution.curves import quartiles
from evojax_opt.plots import canvas
from evojax_opt.plots.canvas import Panel
from evojax_opt.plots.labels import shortened
from evojax_opt.plots.scales import Scale
from evojax_opt.plots.style import Pen
from evojax_opt.plots.value_panels import curves_on

_MOST_RECORDS, _LONGEST_NAME = 8, 40


def _records_of(cell: Cell) -> dict[str, np.ndarray]:
    """By name, one number for each run and snapshot: the mean, where there are several."""
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or "record": np.mean(
            np.reshape(values, (*np.shape(values)[:2], -1)), axis=2, dtype=float
        )
        for path, values in jax.tree.leaves_with_path(cell.result.records)
        if np.size(values) and not np.iscomplexobj(values)
    }


def record_panels(instance: Instance, pens: Mapping[str, Pen]) -> Iterator[Panel]:
    cells = curves_on(instance, pens)
    with np.errstate(all="ignore"):
        records = {pen: _records_of(cell) for pen, cell in cells.items()}
    for name in list(dict.fromkeys(n for own in records.values() for n in own))[:_MOST_RECORDS]:
        bands = {pen: quartiles(own[name]) for pen, own in records.items() if name in own}
        counts = {pen: np.median(cells[pen].result.history.evals, axis=0).clip(1) for pen in bands}
        first, last = np.log10(np.percentile(list(counts.values()), [0, 100]))
        across = Scale(min(first, math.floor(last) - 1), last, logarithmic=True)
        up = Scale.fitting(np.ravel(list(bands.values())), errors=False)
        label = shortened(name, _LONGEST_NAME)
        sketch = canvas.frame(
            instance.name, ("evaluations", *across.ticks(7)), (label, *up.ticks(7))
        )
        for pen in reversed(bands):
            canvas.add_band(
                sketch, across.place(counts[pen]), up.place(bands[pen]), pen, dots=False
            )
        yield Panel(f"{label} on {instance.name}", sketch, list(bands))
