"""A picture of the pairs of variables that a decomposition joins."""

import io
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from evojax_opt.api.decompose import Decomposition
from evojax_opt.files.outputs import write_output
from evojax_opt.plots.labels import shortened
from evojax_opt.plots.paths import checked_picture_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With more cells to a side, a lone pair would be too small to see.
_MOST_CELLS = 200
_MOST_LABELLED = 25
_FEW_PAIRS, _ALL_PAIRS, _OUTLINE = "#5aa2d4", "#08306b", "#d55e00"


def plot_interactions(found: Decomposition, path: str | Path, *, name: str = "problem") -> Path:
    """Draw the interaction matrix in the problem's order and by group, and return the path.

    Args:
        path: `.png`, `.pdf` or `.svg`.
        name: the problem's, for the title.
    """
    from evojax_opt.plots.style import house_style

    path, file = checked_picture_path(path), io.BytesIO()
    with house_style():
        figure = _figure(found, f"{found.method} on {shortened(name, 40)}: {found.summary}")
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=170)
    return write_output(path, file.getvalue())


def _figure(found: Decomposition, title: str) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch, Rectangle

    matrix = found.interactions
    figure = Figure(figsize=(8.4, 5.2), layout="constrained")
    figure.suptitle(title, size=10)
    plain, ordered = figure.subplots(1, 2)
    _draw_matrix(plain, matrix, np.arange(found.dim), "All variables, in order", "variable")

    # The separable variables are left out, since they would only shrink the groups.
    if found.groups:
        members = np.concatenate(found.groups)
        label = "variable" if len(members) <= _MOST_LABELLED else "place in this order"
        title = f"The {len(members):,} grouped variables, by group"
        _draw_matrix(ordered, matrix[np.ix_(members, members)], members, title, label)
    else:
        ordered.set_axis_off()
        ordered.text(0.5, 0.5, "Every variable is separable", ha="center", size=10)
    corner = -0.5
    for size in map(len, found.groups):
        outline = Rectangle((corner, corner), size, size, fill=False, ec=_OUTLINE, lw=0.8, zorder=3)
        ordered.add_patch(outline).set_clip_on(False)
        corner += size

    meaning = "the pair interacts" if found.knows_pairs else "the pair shares a group"
    keys = [Patch(color=_ALL_PAIRS, label=meaning), Patch(fill=False, ec=_OUTLINE, label="a group")]
    if found.dim > _MOST_CELLS:
        keys.insert(1, Patch(color=_FEW_PAIRS, label="only some of a cell's pairs"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def _cell_shares(matrix: np.ndarray, side: int) -> np.ndarray:
    """The share of true entries in each square of this side. Those at the far edges are smaller."""
    starts = np.arange(0, len(matrix), side)
    rows = np.stack([matrix[start : start + side].sum(axis=0) for start in starts])
    sizes = np.diff(starts, append=len(matrix))
    return np.asarray(np.add.reduceat(rows, starts, axis=1) / np.outer(sizes, sizes))


def _draw_matrix(
    axes: "Axes", matrix: np.ndarray, variables: np.ndarray, title: str, label: str
) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    size = len(matrix)
    side = math.ceil(size / _MOST_CELLS)
    shares = _cell_shares(matrix, side)
    colours = LinearSegmentedColormap.from_list("pairs", [_FEW_PAIRS, _ALL_PAIRS])
    end = len(shares) * side - 0.5
    axes.imshow(
        np.ma.masked_equal(shares, 0),
        cmap=colours,
        vmin=0,
        vmax=1,
        extent=(-0.5, end, end, -0.5),
        interpolation="none",
    )
    cells = f" (cells of {side} by {side})" if side > 1 else ""
    axes.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5), title=title + cells, xlabel=label)
    if size <= _MOST_LABELLED:
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks(range(size), map(str, variables))
            axis.set_ticks(np.arange(size - 1) + 0.5, minor=True)
        axes.grid(which="minor", color="#d5d9de", linewidth=0.6)
        axes.tick_params(which="both", length=0)
        axes.tick_params("x", labelrotation=90 * (size > 12 and variables.max() > 99))
