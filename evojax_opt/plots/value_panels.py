"""Panels of the values that runs reached on one problem."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from evojax_opt.analysis.comparison import Cell
from evojax_opt.analysis.ranking import Contest
from evojax_opt.analysis.samples import Instance, Sample, least_cost
from evojax_opt.analysis.summaries import Spread
from evojax_opt.execution.curves import best_so_far, quartiles
from evojax_opt.plots import canvas
from evojax_opt.plots.canvas import GAP, Axis, Panel
from evojax_opt.plots.scales import Scale
from evojax_opt.plots.sheets import Frame
from evojax_opt.plots.sketch import CENTRE, Area, Dots, Line, Sketch, Text
from evojax_opt.plots.style import Pen, widest

MOST_BOXES = 30
_CURVE_POINTS = 100


def _value_scale(instance: Instance, values: Sequence[np.ndarray]) -> Scale:
    return Scale.fitting(np.concatenate([*map(np.ravel, values)]), errors=instance.has_optimum)


def _value_ticks(
    scale: Scale, values: Sequence[np.ndarray], most_steps: int = 7
) -> tuple[list[float], list[str]]:
    return (
        scale.ticks(most_steps) if any(np.isfinite(value).any() for value in values) else ([], [])
    )


def _say_if_empty(sketch: Sketch, medians: Sequence[np.ndarray]) -> None:
    if not any(np.isfinite(median).any() for median in medians):
        sketch.add(Text(0.5, 0.5, "no feasible, finite median", CENTRE))


def dimension_axis(dims: Sequence[int]) -> tuple[np.ndarray, Axis]:
    """The places of these rising dimensions, and their axis."""
    across = Scale(math.log10(dims[0]), math.log10(dims[-1]), logarithmic=True)
    places = across.place(np.array(dims, float)) if len(dims) > 1 else np.array([0.5])
    return places, ("dimension", *canvas.spaced(places.tolist(), [*map(str, dims)]))


def curves_on(instance: Instance, pens: Mapping[str, Pen]) -> dict[Pen, Cell]:
    cells = {pen: instance.cells[label] for label, pen in pens.items() if label in instance.cells}
    return {pen: cell for pen, cell in cells.items() if cell.result.history is not None}


def convergence_band(cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """Evaluation counts, and the quartiles of the loss by then."""
    evals, cost = best_so_far(cell.result.history, cell.result.maximize)
    evals = np.maximum(evals, 1)
    wanted = np.geomspace(evals[0], evals[-1], _CURVE_POINTS + 1)
    kept = np.unique(np.searchsorted(evals, wanted).clip(max=evals.size - 1))
    with np.errstate(over="ignore"):
        return evals[kept], quartiles(cost[:, kept] - least_cost(cell))


def convergence(
    instance: Instance, pens: Mapping[str, Pen], frame: Frame = canvas.frame, most_steps: int = 7
) -> Panel:
    cells = curves_on(instance, pens)
    counts, losses = zip(*map(convergence_band, cells.values()), strict=True)
    bands = [instance.sign * loss for loss in losses]
    first, last = np.log10([min(evals[0] for evals in counts), max(evals[-1] for evals in counts)])
    # Two powers of ten at the least, so that the axis can be read.
    across = Scale(min(first, math.floor(last) - 1), last, logarithmic=True)
    up = _value_scale(instance, bands)
    sketch = frame(
        instance.name,
        ("evaluations", *across.ticks(most_steps)),
        (instance.quantity, *_value_ticks(up, bands, most_steps)),
    )
    for pen, evals, band in reversed(list(zip(cells, counts, bands, strict=True))):
        # A median that is finite at one count alone makes no line.
        lone = np.isfinite(band[1]).sum() == 1
        canvas.add_band(sketch, across.place(evals), up.place(band), pen, dots=lone)
    _say_if_empty(sketch, [band[1] for band in bands])
    return Panel(instance.name, sketch, list(cells))


def boxes(contest: Contest, pens: Mapping[str, Pen]) -> Panel:
    instance = contest.instance
    best = [*sorted(contest.ranks, key=contest.ranks.__getitem__), *instance.reported][:MOST_BOXES]
    labels = [label for label in pens if label in best]
    fives, fractions = np.full((len(labels), 5), np.nan), [""] * len(labels)
    means = np.full(len(labels), np.nan)
    # Published means have small errors as 0, so the runs beside them must too.
    floor = instance.floor if instance.reported else None
    for row, label in enumerate(labels):
        if label in instance.reported:
            means[row] = instance.reported[label].mean
            continue
        values = instance.sign * Sample.of(instance.cells[label], floor).feasible_losses
        values, runs = values[np.isfinite(values)], len(instance.cells[label].runs)
        fractions[row] = f"{values.size}/{runs}" if values.size < runs else ""
        if values.size:
            fives[row] = [values.min(), *quartiles(values), values.max()]
    scale = _value_scale(instance, [fives, means])
    places, texts = canvas.spaced(*_value_ticks(scale, [fives, means]))
    rows = 1 - (np.arange(len(labels)) + 0.5) / len(labels)
    height = max(0.19 * len(labels), 0.7)
    sketch = canvas.frame(
        instance.name,
        (instance.quantity, places, texts),
        ("", rows.tolist(), [pens[label].label for label in labels]),
        height=height,
        right=max(widest(fractions) + 0.15, widest(texts) / 2, 0.2),
    )
    for label, y, five, fraction in zip(labels, rows, scale.place(fives), fractions, strict=True):
        if fraction:
            sketch.add(Text(1.04, y - 0.04 / height, fraction))
        if not np.isnan(five[0]):
            _add_box(sketch, five, y, 0.3 / len(labels), pens[label].colour)
    sketch.add(Dots(scale.place(means), rows))
    return Panel(instance.name, sketch)


def _add_box(sketch: Sketch, five: np.ndarray, y: float, half: float, colour: str) -> None:
    least, low, median, high, most = five
    outline = [low, high, high, low, low], y + half * np.array([-1, -1, 1, 1, -1])
    whiskers = [least, low, GAP, high, most, GAP, least, least, GAP, most, most]
    heights = y + half / 2 * np.array([0, 0, 0, 0, 0, 0, -1, 1, 0, -1, 1])
    sketch.add(
        Line(whiskers, heights, width=0.6),
        Area(*outline, colour, 0.4),
        Line(*outline, colour, width=0.8),
        Line([median, median], [y - half, y + half], width=1.4),
    )


def _middle(instance: Instance, spreads: Mapping[str, Spread], label: str) -> Sequence[float]:
    """The median between the quartiles, as far as they are known."""
    if label in instance.cells:
        return [instance.sign * loss for loss in spreads[label][1:4]]
    reported = instance.reported.get(label)
    return [np.nan, reported.median if reported else np.nan, np.nan]


def by_dimension(
    spreads: Mapping[Instance, Mapping[str, Spread]], pens: Mapping[str, Pen]
) -> Panel:
    """`spreads` are those of one problem, by rising dimension."""
    first, bands = next(iter(spreads)), {}
    # Errors and values of f cannot share an axis.
    alike = [instance for instance in spreads if instance.quantity == first.quantity]
    for label, pen in pens.items():
        band = np.transpose([_middle(instance, spreads[instance], label) for instance in alike])
        if any(label in instance.cells for instance in alike) or np.isfinite(band).any():
            bands[pen] = band
    places, across = dimension_axis([instance.dim for instance in alike])
    values = [np.empty((3, 0)), *bands.values()]
    up = _value_scale(first, values)
    sketch = canvas.frame(first.problem, across, (first.quantity, *_value_ticks(up, values)))
    for pen, band in reversed(bands.items()):
        canvas.add_band(sketch, places, up.place(band), pen, dots=True)
    _say_if_empty(sketch, [band[1] for band in values])
    return Panel(first.problem, sketch, list(bands))
