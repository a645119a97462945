"""The parts that the report's figures share: axes, bands and legends."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from evojax_opt.plots.labels import shortened
from evojax_opt.plots.sketch import CENTRE, RIGHT, Area, Dots, Line, Sketch, Text, to_pdf, to_svg
from evojax_opt.plots.style import FONT_SIZE, Pen, inches, widest

COLUMN_WIDTH = 3.5
NARROWEST_AXIS = 1.8
GAP = float("nan")

Axis = tuple[str, Sequence[float], Sequence[str]]


class Panel(NamedTuple):
    """A figure, with the legend that its PDF page gets. The report shows one for all panels."""

    title: str
    sketch: Sketch
    legend: Sequence[Pen] = ()


class Picture(NamedTuple):
    title: str
    svg: bytes


def frame(
    title: str,
    x: Axis,
    y: Axis,
    *,
    width: float = COLUMN_WIDTH,
    height: float = 1.85,
    right: float = 0.2,
) -> Sketch:
    """Axes that run from 0 to 1, each given as its name and the places and labels of its ticks."""
    (x_name, *_), (y_name, _, y_labels) = x, y
    left, bottom, top = widest(y_labels) + (0.39 if y_name else 0.2), 0.5, 0.36
    width = max(width, left + right + NARROWEST_AXIS)
    inner = width - left - right
    sketch = Sketch(width, bottom + height + top, (left, bottom), (inner, height))
    add_axes(sketch, x, y)
    title = shortened(title, int(width * 16))
    size = min(
        FONT_SIZE + 0.5, math.floor(2 * FONT_SIZE * (width - 0.1) / (inches(title) or 1)) / 2
    )
    sketch.add(
        Text(*sketch.at(left + inner / 2, 0.07), x_name, CENTRE),
        Text(*sketch.at(0.15, bottom + height / 2), y_name, CENTRE, upright=True),
        Text(*sketch.at(width / 2, sketch.height - 0.18), title, CENTRE, size=size),
    )
    return sketch


def add_axes(sketch: Sketch, x: Axis, y: Axis) -> None:
    """The grid, the two lines and the labels of the ticks."""
    (_, x_places, x_labels), (y_name, y_places, y_labels) = x, y
    inner, height = sketch.unit
    pad_x, pad_y = 0.06 / inner, 0.08 / height
    grid = [(place, end) for place in x_places for end in (-pad_y, 1 + pad_y, GAP)]
    if y_name:
        grid += [(end, place) for place in y_places for end in (-pad_x, 1 + pad_x, GAP)]
    sketch.add(
        Line([point[0] for point in grid], [point[1] for point in grid], "#e3e6ea", width=0.6),
        Line([-pad_x, -pad_x, 1 + pad_x], [1 + pad_y, -pad_y, -pad_y], "#7a828c", width=0.6),
    )
    for place, label in zip(x_places, x_labels, strict=True):
        sketch.add(Text(place, -pad_y - 0.15 / height, label, CENTRE))
    for place, label in zip(y_places, y_labels, strict=True):
        sketch.add(Text(-pad_x - 0.05 / inner, place - 0.04 / height, label, RIGHT))


def spaced(places: list[float], labels: list[str]) -> tuple[list[float], list[str]]:
    """The ticks of a horizontal axis whose labels do not touch."""
    room = (widest(labels) + 0.04) / NARROWEST_AXIS
    kept: dict[float, str] = {}
    for place, label in zip(places, labels, strict=True):
        if place - max(kept, default=-np.inf) >= room:
            kept[place] = label
    return list(kept), list(kept.values())


def add_band(sketch: Sketch, xs: np.ndarray, band: np.ndarray, pen: Pen, *, dots: bool) -> None:
    """A median line inside the band between the quartiles."""
    low, median, high = band
    edges = np.diff(np.isfinite(low + high), prepend=False, append=False).nonzero()[0]
    for start, stop in edges.reshape(-1, 2):
        there, back = slice(start, stop), np.arange(stop - 1, start - 1, -1)
        outline = np.append(xs[there], xs[back]), np.append(low[there], high[back])
        sketch.add(Area(*outline, pen.colour, 0.14))
    add_curve(sketch, xs, median, pen, dots=dots)


def add_curve(sketch: Sketch, xs: np.ndarray, ys: np.ndarray, pen: Pen, *, dots: bool) -> None:
    sketch.add(Line(xs, ys, pen.colour, pen.dashes, pen.width))
    if dots:
        sketch.add(Dots(xs, ys, pen.colour))


def render(panels: Iterable[Panel]) -> tuple[list[Picture], bytes]:
    """Each panel as SVG, and all as one PDF with a page each."""
    panels = list(panels)
    pictures = [Picture(panel.title, to_svg(panel.sketch)) for panel in panels]
    return pictures, as_pdf(panels)


def as_pdf(panels: Iterable[Panel]) -> bytes:
    return to_pdf(map(_with_legend, panels))


def _with_legend(panel: Panel) -> Sketch:
    old = panel.sketch
    if not panel.legend:
        return old
    column_width, row_height = widest(pen.label for pen in panel.legend) + 0.5, 0.16
    columns = min(max(int((old.width - 0.1) / column_width), 1), len(panel.legend))
    left = max((old.width - columns * column_width) / 2 + 0.08, 0.05)
    depth = (-(-len(panel.legend) // columns) + 0.6) * row_height
    sketch = dataclasses.replace(
        old,
        width=max(old.width, left + column_width),
        height=old.height + depth,
        origin=(old.origin[0], old.origin[1] + depth),
        shapes=list(old.shapes),
    )
    for index, pen in enumerate(panel.legend):
        row, column = divmod(index, columns)
        x, y = left + column * column_width, depth - (row + 0.6) * row_height
        xs, ys = zip(sketch.at(x, y), sketch.at(x + 0.28, y), strict=True)
        add_curve(sketch, np.array(xs), np.array(ys), pen, dots=False)
        sketch.add(Text(*sketch.at(x + 0.34, y - 0.04), pen.label))
    return sketch
