"""The population of a run, drawn over the landscape of a two-variable problem."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from evojax_opt.core import errors
from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.catalog import name_of
from evojax_opt.core.errors import InputError
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.files import as_path, write_atomically
from evojax_opt.core.ledger import Best, Ledger
from evojax_opt.core.problem import Evaluation, Problem
from evojax_opt.core.stops import Status
from evojax_opt.execution import placement
from evojax_opt.execution.loop import RunState, Setup
from evojax_opt.execution.program import Program, cached_program, program_key, remember_program
from evojax_opt.execution.solve import MAX_SEED

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg", ".gif")
_PANELS = 4
_MOST_FRAMES = 50
# Odd, so that the centre of the box is on the grid.
_GRID_SIZE = 301
# Ctrl-C gets through between calls.
_MOST_GENERATIONS_A_CALL = 1000
_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 160, 1600

_UNDEFINED_COLOUR = "#d9c7a0"
_INFEASIBLE: dict[str, Any] = {"facecolor": "#40404059", "edgecolor": "#303030", "hatch": "///"}
_EQUALITY_COLOUR = "#a0189b"
_MEMBER: dict[str, Any] = {"marker": "o", "ms": 4.5, "mfc": "#ff7f0e", "mec": "black", "mew": 0.5}
_BEST: dict[str, Any] = {"marker": "*", "ms": 12, "mfc": "#e3001b", "mec": "white", "mew": 0.7}


class _Frame(NamedTuple):
    generation: int
    members: np.ndarray
    best: Best


class _Landscape(NamedTuple):
    problem: Problem
    x: np.ndarray
    y: np.ndarray
    values: Evaluation  # indexed [y, x]


@errors.suggests_keywords
def plot_population(
    problem: Problem,
    algorithm: Algorithm | str,
    path: str | Path,
    *,
    generations: int = 40,
    seed: int = 0,
    x0: Any = None,
) -> Path:
    """Draw the population over the landscape of a two-variable problem, and return the path.

    The run is run 0 of `solve` with the same `generations`, `seed` and `x0`.

    Args:
        path: `.png`, `.pdf` or `.svg` for four generations side by side, or `.gif` for an
            animation of at most 50.
        generations: generations after the first population.
        x0: a point to put in the first population.
    """
    path = _checked_path(path)
    generations = errors.whole_number("generations", generations, 0)
    seed = errors.whole_number("seed", seed, 0, MAX_SEED)
    limits = {"generations": generations, "max_evals": None, "target": None, "stagnation": None}
    setup = Setup.checked(problem, algorithm, x64=True, x0=x0, **limits)
    if problem.dim != 2:
        raise InputError(
            f"a landscape needs a problem of 2 variables, but {problem.name} has {problem.dim}"
        )
    kind = path.suffix.lower()[1:]
    with jax.enable_x64(True):
        problem._refresh_constants()
        frames = _frames(setup, seed, _MOST_FRAMES if kind == "gif" else _PANELS)
        landscape = _survey(setup)
    title = f"{_one_line(name_of(setup.algorithm))} on {_one_line(problem.name)}, seed {seed}"
    if kind == "gif":
        write_atomically(path, _animation(landscape, frames, title))
    else:
        write_atomically(path, _picture(landscape, frames, title, kind))
    return path


def _checked_path(value: Any) -> Path:
    path = as_path("path", value)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"the file's name must end in one of {', '.join(_SUFFIXES)}, "
            f"got {errors.brief(path.name)}"
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    return path


def _one_line(name: str) -> str:
    text = "".join(character if character.isprintable() else " " for character in name)
    return text if len(text) <= 40 else text[:37] + "..."


def _shown_generations(last: int, most: int) -> list[int]:
    """The first, the last and some between: closer together early on, when most happens."""
    steps = min(last, most - 1)
    return [0] + [step + (last - steps) * step**2 // steps**2 for step in range(1, steps + 1)]


def _frames(setup: Setup, seed: int, most: int) -> list[_Frame]:
    states = _replay(setup, seed, _shown_generations(setup.stops.generations, most))
    last = int(states[-1].ledger.generation)
    if last < setup.stops.generations:
        states = _replay(setup, seed, _shown_generations(last, most))
    return [_frame(setup, state) for state in states]


def _replay(setup: Setup, seed: int, generations: Sequence[int]) -> list[RunState]:
    """Run 0 at these generations. Only the program of `solve` is sure to give its last bits."""
    device = placement.default_device()
    key = program_key((setup,), device)
    program = cached_program(key) or Program((setup,), device)
    remember_program(key, program)
    leaves = [jnp.asarray(np.asarray(a, jnp.result_type(a))) for a in jax.tree.leaves(setup)]

    def advance(tile: Any, steps: int) -> tuple[Any, RunState]:
        tile = program.advance(leaves, seed, range(1), tile, steps)[0]
        return tile, program.run_states([a[0] for a in tile] if program.width > 1 else tile)[0]

    tile, state = advance(None, 0)
    states = []
    for wanted in generations:
        while state.status == Status.RUNNING and (left := wanted - int(state.ledger.generation)):
            tile, state = advance(tile, min(left, _MOST_GENERATIONS_A_CALL))
        states.append(state)
    return states


def _frame(setup: Setup, state: RunState) -> _Frame:
    x, fitness = setup.algorithm.population(state.search)
    evaluator = setup.evaluator(state.words, state.ledger)
    points = np.asarray(evaluator._decode(x))
    present = np.asarray(fitness.cost) < np.inf
    if not present.all():
        # The worst fitness marks a member whose value is NaN, but also a place that is masked out.
        values = _values_at(evaluator, points[None])
        present |= np.isnan(values.f)[0] | np.isnan(values.violation)[0]
    best = jax.tree.map(np.asarray, state.ledger.best)
    return _Frame(int(state.ledger.generation), points[present], best)


@jax.jit
def _values_at(evaluator: Evaluator, x: jax.Array) -> Evaluation:
    """The values on a grid of genomes, a row at a time to bound the memory."""
    numbers = jnp.arange(x.shape[0] * x.shape[1]).reshape(x.shape[:2])
    values: Evaluation = lax.map(
        lambda row: evaluator._compute(*row), (evaluator._decode(x), numbers)
    )
    return values


def _survey(setup: Setup) -> _Landscape:
    evaluator = setup.evaluator(jnp.zeros((2, 2), np.uint32), Ledger.empty(setup.problem))
    lower, upper = np.asarray(evaluator.lower), np.asarray(evaluator.upper)
    # A fixed variable gets some width to be seen in. Decoding maps all of it to the one value.
    margin = np.where(lower == upper, np.maximum(0.5, 1e-3 * np.abs(lower)), 0)
    x, y = np.linspace(lower - margin, upper + margin, _GRID_SIZE).T
    values = _values_at(evaluator, np.stack(np.meshgrid(x, y), axis=-1))
    return _Landscape(setup.problem, x, y, jax.tree.map(np.asarray, values))


def _shares(f: np.ndarray, of: np.ndarray) -> np.ndarray:
    """The share of the values `of` that lie below each f, with ties counted as half."""
    known = np.sort(of[~np.isnan(of)])
    below = np.searchsorted(known, f, "left") + np.searchsorted(known, f, "right")
    return np.where(np.isnan(f), np.nan, below / max(2 * known.size, 1))


def _excess(landscape: _Landscape) -> np.ndarray:
    """Above 0 where an inequality is broken or any constraint is NaN, and below 0 elsewhere."""
    values, largest = landscape.values, 1e100
    excess = np.max(values.g - landscape.problem.inequality_tolerance, axis=-1, initial=-largest)
    excess = np.where(np.isnan(values.violation), largest, np.minimum(excess, largest))
    return np.where(excess > 0, excess, np.minimum(excess, -1 / largest))


def _integer_steps(landscape: _Landscape) -> np.ndarray:
    """Where an integer variable takes its next value, unless it has too many to tell apart."""
    problem = landscape.problem
    coarse = problem.integrality & (problem.upper - problem.lower < _GRID_SIZE / 4)
    values = np.clip(np.round([landscape.x, landscape.y]).T, problem.lower, problem.upper)
    along_x, along_y = (coarse & (np.diff(values, axis=0, prepend=values[:1]) != 0)).T
    return along_x | along_y[:, None]


def _draw_objective(axes: "Axes", landscape: _Landscape) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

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
    axes: "Axes", landscape: _Landscape, field: np.ndarray, levels: Any, **style: Any
) -> None:
    crossed = [level for level in levels if (field < level).any() and (field > level).any()]
    if crossed:
        axes.contour(landscape.x, landscape.y, field, crossed, **style)


def _draw_constraints(axes: "Axes", landscape: _Landscape) -> None:
    problem, x, y, values = landscape
    excess = _excess(landscape)
    if (excess > 0).any():
        shade, hatch = _INFEASIBLE["facecolor"], _INFEASIBLE["hatch"]
        axes.contourf(x, y, excess, [0, np.inf], colors=[shade], hatches=[hatch])
        _draw_contours(axes, landscape, excess, [0], colors=_INFEASIBLE["edgecolor"], linewidths=1)
    for h in np.moveaxis(values.h, -1, 0):
        # Whole cells meet an equality of integers, and a wide tolerance makes a band of a line.
        met = np.abs(h) <= problem.equality_tolerance
        if met.any():
            axes.contourf(x, y, met.astype(float), [0.5, 1.5], colors=_EQUALITY_COLOUR, alpha=0.6)
        # A change of sign from one integer to the next is not a solution.
        smooth = np.where(_integer_steps(landscape), np.nan, h)
        _draw_contours(axes, landscape, smooth, [0], colors=_EQUALITY_COLOUR, linewidths=1.6)


def _draw_ticks(axes: "Axes", landscape: _Landscape) -> None:
    from matplotlib.ticker import MaxNLocator

    problem = landscape.problem
    axes.set(xlim=landscape.x[[0, -1]], ylim=landscape.y[[0, -1]], xlabel="x[0]", ylabel="x[1]")
    for index, axis in enumerate((axes.xaxis, axes.yaxis)):
        if problem.lower[index] == problem.upper[index]:
            axis.set_ticks([problem.lower[index]], [f"{problem.lower[index]:g}"])
        else:
            whole = bool(problem.integrality[index])
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
    axes.label_outer()


def _draw_colour_bar(figure: "Figure", panels: list["Axes"], landscape: _Landscape) -> None:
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


def _draw_legend(figure: "Figure", landscape: _Landscape, columns: int) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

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


def _backdrop(landscape: _Landscape, count: int, title: str) -> tuple["Figure", list["Axes"]]:
    """A figure with `count` panels that hold everything but the population."""
    from matplotlib.figure import Figure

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


def _draw_frame(axes: "Axes", frame: _Frame) -> list["Artist"]:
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


def _picture(landscape: _Landscape, frames: list[_Frame], title: str, kind: str) -> bytes:
    figure, panels = _backdrop(landscape, len(frames), title)
    for axes, frame in zip(panels, frames, strict=True):
        _draw_frame(axes, frame)
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=130)
    return file.getvalue()


def _animation(landscape: _Landscape, frames: list[_Frame], title: str) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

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
