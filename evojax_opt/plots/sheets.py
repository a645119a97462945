"""Many panels of curves as one figure, as wide as a two-column page."""

import itertools
import math
from collections.abc import Callable, Sequence

from evojax_opt.plots.canvas import Axis, Panel, add_axes
from evojax_opt.plots.labels import shortened
from evojax_opt.plots.sketch import CENTRE, Sketch, Text
from evojax_opt.plots.style import Pen, inches, widest

# In inches. The height leaves a page room for the legend and a caption.
_WIDTH, _MOST_HEIGHT, _ROW_HEIGHT, _MARGIN = 7.1, 8.2, 1.65, 0.2
_COLUMNS = 4
MOST_PANELS = 32

Frame = Callable[[str, Axis, Axis], Sketch]


def small_frame(panels: int) -> Frame:
    """For a sheet of so many panels. Its axes have no names, since the sheet has them."""
    columns = _columns(panels)
    width = (_WIDTH - _MARGIN) / columns
    height = min(_ROW_HEIGHT, _MOST_HEIGHT / math.ceil(panels / columns))

    def frame(title: str, x: Axis, y: Axis) -> Sketch:
        left, bottom, top, right = max(widest(y[2]), 0.3) + 0.13, 0.26, 0.29, 0.09
        sketch = Sketch(
            width, height, (left, bottom), (width - left - right, height - bottom - top)
        )
        add_axes(sketch, x, y)
        if inches(title) > width - 0.1:
            title = shortened(title, int(len(title) * (width - 0.2) / inches(title)))
        middle = min((left + width - right) / 2, width - inches(title) / 2)
        sketch.add(Text(*sketch.at(middle, height - 0.19), title, CENTRE))
        return sketch

    return frame


def _columns(panels: int) -> int:
    return min(panels, 3) if panels in (2, 3, 5, 6, 9) else _COLUMNS


def sheet(panels: Sequence[Panel], x_name: str, y_name: str, pens: Sequence[Pen]) -> Panel:
    """The panels must have the `small_frame` of their count."""
    columns, cell = _columns(len(panels)), panels[0].sketch
    rows = math.ceil(len(panels) / columns)
    sketch = Sketch(_WIDTH, rows * cell.height + _MARGIN)
    for (row, column), panel in zip(
        itertools.product(range(rows), range(columns)), panels, strict=False
    ):
        sketch.paste(
            panel.sketch, _MARGIN + column * cell.width, sketch.height - (row + 1) * cell.height
        )
    sketch.add(
        Text((_WIDTH + _MARGIN) / 2, 0.07, x_name, CENTRE),
        Text(0.13, (sketch.height + _MARGIN) / 2, y_name, CENTRE, upright=True),
    )
    drawn = {pen for panel in panels for pen in panel.legend}
    return Panel("All problems", sketch, [pen for pen in pens if pen in drawn])
