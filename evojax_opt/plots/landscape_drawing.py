"""A landscape and its frames as a picture or an animation."""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from PIL import Image

from evojax_opt.plots.landscape_data import GRID_SIZE, Frame, Landscape

_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 160, 1600

_UNDEFINED_COLOUR = "#d9c7a0"
_INFEASIBLE: dict[str, Any] = {"facecolor": "#40404059", "edgecolor": "#303030", "hatch": "///"}
_EQUALITY_COLOUR = "#a0189b"
_MEMBER: dict[str, Any] = {"marker": "o", "ms": 4.5, "mfc": "#ff7f0e", "mec": "black", "mew": 0.5}
_BEST: dict[str, Any] = {"marker": "*", "ms": 12, "mfc": "#e3001b", "mec": "white", "mew": 0.7}


def _shares(f: np.ndarray, of: np.ndarray) -> np.ndarray:
    """The share of the values `of` that lie below each f, with ties counted as half."""
    known = np.sort(of[~np.isnan(of)])
    below = np.searchsorted(known, f, "left") + np.searchsorted(known, f, "right")
    return np.where(np.isnan(f), np.nan, below / max(2 * known.size, 1))


def _excess(landscape: Landscape) -> np.ndarray:
    """Above 0 where an inequality is broken or any constraint is NaN, and below 0 elsewhere."""
    values, largest = landscape.values, 1e100
    excess = np.max(values.g - landscape.problem.inequality_tolerance, axis=-1, initial=-largest)
    excess = np.where(np.isnan(values.violation), largest, np.minimum(excess, largest))
    return np.where(excess > 0, excess, np.minimum(excess, -1 / largest))


def _integer_steps(landscape: Landscape) -> np.ndarray:
    """Where an integer variable takes its next value, unless it has too many to tell apart."""
    problem = landscape.problem
    coarse = problem.integrality & (problem.upper - problem.lower < GRID_SIZE / 4)
    values = np.clip(np.round([landscape.x, landscape.y]).T, problem.lower, problem.upper)
    along_x, along_y = (coarse & (np.diff(values, axis=0, prepend=values[:1]) != 0)).T
    return along_x | along_y[:, None]


def _draw_objective(axes: Axes, landscape: Landscape) -> None:
    problem, x, y, values = landscape
    # Colouring by rank shows structure whatever the range of f, infinities included.
    shares = _shares(values.f, values.f)
    blues = colormaps["Blues"](np.linspace(0, 0.85, 128))
    colours = ListedColormap(blues[::-1] if problem.maximize else blues)
    axes.imshow(
        shares,
        cmap=colours.with_extremes(bad=_UNDEFINED_COLOUR),
        vmin=0,
        vmax=1,
        origin="lower",
        extent=(x[0], x[-1], y[0], y[-1]),
        aspect="auto",
        interpolation="nearest",
    )
    if problem.variables == "real" and not problem.noisy:
        # Closer together near the best values, where the population ends up.
        levels = np.linspace(0, 1, 11)[1:-1] ** 2
        levels = np.sort(1 - levels) if problem.maximize else levels
        _draw_contours(axes, landscape, shares, levels, colors="#08306b66", linewidths=0.4)


def _draw_contours(
    axes: Axes, landscape: Landscape, field: np.ndarray, levels: Any, **style: Any
) -> None:
    crossed = [level for level in levels if (field < level).any() and (field > level).any()]
    if crossed:
        axes.contour(landscape.x, landscape.y, field, crossed, **style)


def _draw_constraints(axes: Axes, landscape: Landscape) -> None:
    problem, x, y, values = landscape
    excess = _excess(landscape)
    if (excess > 0).any():
        shade, hatch = _INFEASIBLE["facecolor"], _INFEASIBLE["hatch"]
        axes.contourf(x, y, excess, [0, np.inf], colors=[shade], hatches=[hatch])
        _draw_contours(axes, landscape, excess, [0], colors=_INFEASIBLE["edgecolor"], linewidths=1)
    tolerances = np.broadcast_to(problem.equality_tolerance, values.h.shape[-1])
    for h, tolerance in zip(np.moveaxis(values.h, -1, 0), tolerances, strict=True):
        # Whole cells meet an equality of integers, and a wide tolerance makes a band of a line.
        met = np.abs(h) <= tolerance
        if met.any():
            axes.contourf(x, y, met.astype(float), [0.5, 1.5], colors=_EQUALITY_COLOUR, alpha=0.6)
        # A change of sign from one integer to the next is not a solution.
        smooth = np.where(_integer_steps(landscape), np.nan, h)
        _draw_contours(axes, landscape, smooth, [0], colors=_EQUALITY_COLOUR, linewidths=1.6)


def _draw_ticks(axes: Axes, landscape: Landscape) -> None:
    problem = landscape.problem
    axes.set(xlim=landscape.x[[0, -1]], ylim=landscape.y[[0, -1]], xlabel="x[0]", ylabel="x[1]")
    for index, axis in enumerate((axes.xaxis, axes.yaxis)):
        if problem.lower[index] == problem.upper[index]:
            axis.set_ticks([problem.lower[index]], [f"{problem.lower[index]:g}"])
        else:
            whole = bool(problem.integrality[index])
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
    axes.label_outer()


def _draw_colour_bar(figure: Figure, panels: list[Axes], landscape: Landscape) -> None:
    f = landscape.values.f
    known = f[~np.isnan(f)]
    if not known.size:
        return
    marks = np.unique(np.quantile(known, np.linspace(0, 1, 6), method="lower"))
    for digits in range(3, 18):
        labels = [f"{mark:.{digits}g}" for mark in marks]
        if len(set(labels)) == len(labels):
            break
    bar = figure.colorbar(panels[0].images[0], ax=panels, pad=0.04 / len(panels))
    bar.set_ticks(_shares(marks, known).tolist(), labels=labels)
    noise = ", one noisy draw" if landscape.problem.noisy else ""
    bar.set_label(f"f{noise} (lighter is better)")


def _draw_legend(figure: Figure, landscape: Landscape, columns: int) -> None:
    keys: list[Artist] = [
        Line2D([], [], linestyle="", label="population", **_MEMBER),
        Line2D([], [], linestyle="", label="best so far", **_BEST),
    ]
    if (_excess(landscape) > 0).any():
        keys.append(Patch(label="infeasible", **_INFEASIBLE))
    if landscape.values.h.size:
        keys.append(Line2D([], [], color=_EQUALITY_COLOUR, label="h(x) = 0"))
    if np.isnan(landscape.values.f).any():
        keys.append(Patch(color=_UNDEFINED_COLOUR, label="f is NaN"))
    figure.legend(handles=keys, loc="outside lower center", ncols=columns, frameon=False)


def _backdrop(landscape: Landscape, count: int, title: str) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels that hold everything but the population."""
    size = (5.8, 5.6) if count == 1 else (1.6 + 2.7 * count, 4.1)
    figure = Figure(figsize=size, dpi=100, layout="constrained", facecolor="white")
    figure.suptitle(title, parse_math=False, usetex=False)
    panels = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in panels:
        _draw_objective(axes, landscape)
        _draw_constraints(axes, landscape)
        _draw_ticks(axes, landscape)
    _draw_colour_bar(figure, panels, landscape)
    _draw_legend(figure, landscape, columns=3 if count == 1 else 5)
    return figure, panels


def _draw_frame(axes: Axes, frame: Frame) -> list[Artist]:
    f, violation = frame.best.values.f, frame.best.values.violation
    # Unclipped, so that a point on a bound is seen whole.
    style: dict[str, Any] = {"linestyle": "", "clip_on": False, "in_layout": False, "zorder": 3}
    artists: list[Artist] = [*axes.plot(*frame.members.T, **style, **_MEMBER)]
    if np.isnan(f) or np.isnan(violation):
        outcome = "only NaN so far"
    else:
        artists += axes.plot(*frame.best.x, **style, **_BEST)
        outcome = f"best f = {f:.6g}" + (" (infeasible)" if violation > 0 else "")
    return [*artists, axes.set_title(f"generation {frame.generation:,}\n{outcome}", fontsize=10)]


def picture(landscape: Landscape, frames: list[Frame], title: str, kind: str) -> bytes:
    figure, panels = _backdrop(landscape, len(frames), title)
    for axes, frame in zip(panels, frames, strict=True):
        _draw_frame(axes, frame)
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=130)
    return file.getvalue()


def animation(landscape: Landscape, frames: list[Frame], title: str) -> bytes:
    figure, [axes] = _backdrop(landscape, 1, title)
    # The backdrop is drawn once, with room for a title of two lines.
    axes.set_title(" \n ", fontsize=10)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    backdrop = canvas.copy_from_bbox(figure.bbox)
    images = []
    for frame in frames:
        canvas.restore_region(backdrop)
        for artist in _draw_frame(axes, frame):
            axes.draw_artist(artist)
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # One palette for all frames keeps the backdrop from flickering.
    palette = images[0].quantize(method=Image.Quantize.MAXCOVERAGE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    durations = [_FRAME_MILLISECONDS] * len(rest) + [_LAST_FRAME_MILLISECONDS]
    file = io.BytesIO()
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return file.getvalue()
