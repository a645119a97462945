"""A figure as plain lines, areas and text, and its way into SVG and PDF.

Matplotlib's axes and artists take many times as long, which would decide the time of a report with
hundreds of panels. Only its PDF renderer is used, for the sake of embedded fonts.
"""

import dataclasses
import html
import io
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from evojax_opt.plots.style import FONT_SIZE, INK, inches

_POINTS_AN_INCH = 72
_ANCHORS = {0.0: "start", 0.5: "middle", 1.0: "end"}
LEFT, CENTRE, RIGHT = _ANCHORS


class Line(NamedTuple):
    """A NaN leaves a gap. `width` is in points, and `dashes` in widths."""

    xs: Any
    ys: Any
    colour: str = INK
    dashes: tuple[float, ...] = ()
    width: float = 1.3


class Dots(NamedTuple):
    xs: Any
    ys: Any
    colour: str = INK
    width: float = 4.0


class Area(NamedTuple):
    """Polygons, with a NaN between each two."""

    xs: Any
    ys: Any
    colour: str
    opacity: float = 1.0


class Text(NamedTuple):
    """`y` is the baseline. `upright` text reads from the bottom to the top."""

    x: float
    y: float
    text: str
    align: float = LEFT
    colour: str = INK
    size: float = FONT_SIZE
    upright: bool = False


Shape = Line | Dots | Area | Text


@dataclasses.dataclass
class Sketch:
    """Sizes are in inches. A shape's (0, 0) lies at `origin`, and its (1, 1) a `unit` further."""

    width: float
    height: float
    origin: tuple[float, float] = (0.0, 0.0)
    unit: tuple[float, float] = (1.0, 1.0)
    shapes: list[Shape] = dataclasses.field(default_factory=list)

    def add(self, *shapes: Shape) -> None:
        self.shapes += shapes

    def paste(self, other: "Sketch", left: float, bottom: float) -> None:
        """Add its shapes, with its lower left corner at this place in inches."""
        for shape in other.shapes:
            across, up = other.points(np.array(shape[0], float), np.array(shape[1], float))
            xs, ys = self.at(left + across / _POINTS_AN_INCH, bottom + up / _POINTS_AN_INCH)
            self.add(
                shape._replace(x=xs, y=ys)
                if isinstance(shape, Text)
                else shape._replace(xs=xs, ys=ys)
            )

    def at(self, x: float, y: float) -> tuple[float, float]:
        """The coordinates of a place that is given in inches from the lower left corner."""
        return (x - self.origin[0]) / self.unit[0], (y - self.origin[1]) / self.unit[1]

    def points(self, xs: Any, ys: Any) -> tuple[Any, Any]:
        """Coordinates as printer's points from the lower left corner."""
        (left, bottom), (across, up) = self.origin, self.unit
        return (left + xs * across) * _POINTS_AN_INCH, (bottom + ys * up) * _POINTS_AN_INCH


def _path(sketch: Sketch, shape: Line | Dots | Area) -> tuple[np.ndarray, np.ndarray]:
    """The vertices in points, and which of them start a new stroke."""
    vertices = np.column_stack(sketch.points(np.array(shape.xs, float), np.array(shape.ys, float)))
    drawn = np.isfinite(vertices).all(axis=1)
    if isinstance(shape, Dots):
        # A very short stroke with round ends is a disc.
        ends = (vertices[drawn, None] + [[-0.06, 0], [0.06, 0]]).reshape(-1, 2)
        return ends, np.arange(len(ends)) % 2 == 0
    return vertices[drawn], np.concatenate([[True], ~drawn[:-1]])[: drawn.size][drawn]


def to_svg(sketch: Sketch) -> bytes:
    width, height = sketch.width * _POINTS_AN_INCH, sketch.height * _POINTS_AN_INCH
    return "".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.1f}pt" height="{height:.1f}pt"'
            f' viewBox="0 0 {width:.1f} {height:.1f}" fill="none" stroke-linejoin="round"'
            ' font-family="DejaVu Sans, Verdana, Arial, sans-serif">',
            '<rect width="100%" height="100%" fill="#fff"/>',
            *(_svg_element(sketch, shape, height) for shape in sketch.shapes),
            "</svg>",
        ]
    ).encode("utf-8", "replace")


def _svg_element(sketch: Sketch, shape: Shape, height: float) -> str:
    if isinstance(shape, Text):
        x, y = sketch.points(shape.x, shape.y)
        turn = " rotate(-90)" if shape.upright else ""
        return (
            f'<text transform="translate({x:.1f} {height - y:.1f}){turn}" fill="{shape.colour}"'
            f' font-size="{shape.size}" text-anchor="{_ANCHORS[shape.align]}">'
            f"{html.escape(shape.text)}</text>"
        )
    vertices, starts = _path(sketch, shape)
    steps = "".join(["M%.1f %.1f" if start else " %.1f %.1f" for start in starts.tolist()])
    outline = steps % tuple((vertices * [1, -1] + [0, height]).ravel().tolist())
    if isinstance(shape, Area):
        return f'<path d="{outline}" fill="{shape.colour}" fill-opacity="{shape.opacity}"/>'
    stroke = f'stroke="{shape.colour}" stroke-width="{shape.width}"'
    if isinstance(shape, Dots):
        stroke += ' stroke-linecap="round"'
    elif shape.dashes:
        stroke += f' stroke-dasharray="{" ".join(f"{d * shape.width:.1f}" for d in shape.dashes)}"'
    return f'<path d="{outline}" {stroke}/>'


class _Painter(Artist):
    def __init__(self, sketch: Sketch) -> None:
        super().__init__()
        self.sketch = sketch
        self._fonts = {
            size: FontProperties(family="DejaVu Sans", size=size)
            for size in {shape.size for shape in sketch.shapes if isinstance(shape, Text)}
        }

    def draw(self, renderer: Any) -> None:
        for shape in self.sketch.shapes:
            context = renderer.new_gc()
            context.set_foreground(shape.colour)
            if isinstance(shape, Text):
                self._write(renderer, context, shape)
            else:
                self._paint(renderer, context, shape)

    def _write(self, renderer: Any, context: Any, text: Text) -> None:
        x, y = self.sketch.points(text.x, text.y)
        back = text.align and text.align * inches(text.text) * _POINTS_AN_INCH
        back *= text.size / FONT_SIZE
        x, y = (x, y - back) if text.upright else (x - back, y)
        if text.text:
            renderer.draw_text(context, x, y, text.text, self._fonts[text.size], 90 * text.upright)

    def _paint(self, renderer: Any, context: Any, shape: Line | Dots | Area) -> None:
        vertices, starts = _path(self.sketch, shape)
        if not starts.size:
            return
        fill = None
        if isinstance(shape, Area):
            fill = to_rgba(shape.colour, shape.opacity)
        elif isinstance(shape, Dots):
            context.set_capstyle("round")
        elif shape.dashes:
            context.set_dashes(0, [dash * shape.width for dash in shape.dashes])
        context.set_linewidth(0 if isinstance(shape, Area) else shape.width)
        path = Path(vertices.round(2), np.where(starts, Path.MOVETO, Path.LINETO))
        renderer.draw_path(context, path, Affine2D(), fill)


def to_pdf(sketches: Iterable[Sketch]) -> bytes:
    """A page each."""
    document, figure = io.BytesIO(), Figure()
    with PdfPages(document, metadata={"CreationDate": None}) as pages:
        for sketch in sketches:
            figure.set_size_inches(sketch.width, sketch.height)
            painter = figure.add_artist(_Painter(sketch))
            pages.savefig(figure)
            painter.remove()
    return document.getvalue()
