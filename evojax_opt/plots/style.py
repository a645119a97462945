"""The type and the colours of the figures."""

import contextlib
import functools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import matplotlib.style
from matplotlib import font_manager
from matplotlib.textpath import text_to_path

from evojax_opt.plots.labels import shortened

FONT_SIZE = 8
INK = "#22272e"
# Black for the reference, Okabe and Ito's colours without their yellow, then three of Tol's.
_COLOURS = [
    *("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7"),
    *("#e69f00", "#56b4e9", "#882255", "#999933", "#332288"),
]
# They tell the rivals apart in grey.
_DASHES = [(), (4, 1.5), (1, 1.2), (5, 1.3, 1, 1.3)]
_REFERENCE_WIDTH, _RIVAL_WIDTH = 2.0, 1.1
MOST_CURVES = len(_COLOURS)
_LONGEST_LABEL = 30
_STYLE = {
    "font.size": FONT_SIZE,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,
    "text.color": INK,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "evojax-opt",
    # Publishers refuse Matplotlib's default, Type 3.
    "pdf.fonttype": 42,
}


class Pen(NamedTuple):
    """How one algorithm looks in every figure."""

    algorithm: str
    label: str
    colour: str
    dashes: tuple[float, ...]
    width: float


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Matplotlib reads fonts and formats only from its settings, which this restores on exit."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Browsers bring their own fonts, and in a PDF such a label has its number.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def pens(algorithms: Sequence[str], reference: str) -> Mapping[str, Pen]:
    """The reference comes first and has the strongest. The rest follow as in the ranking.

    A label that a figure cannot show whole starts with its row in the ranking.
    Long labels first lose the words that all share, as those of a parameter grid do.
    """
    glyphs = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    common = set.intersection(*(set(algorithm.split()) for algorithm in algorithms))
    chosen = {}
    rows = sorted(enumerate(algorithms), key=lambda row: row[1] != reference)
    for place, (row, algorithm) in enumerate(rows):
        telling = " ".join(word for word in algorithm.split() if word not in common)
        too_long = len(algorithm) > _LONGEST_LABEL
        label = shortened(telling if too_long and telling else algorithm, _LONGEST_LABEL)
        if label != algorithm or any(ord(character) not in glyphs for character in label):
            label = f"[{row + 1}] {label}"
        colour = _COLOURS[place] if place < MOST_CURVES else "#7a828c"
        width = _RIVAL_WIDTH if place else _REFERENCE_WIDTH
        chosen[algorithm] = Pen(algorithm, label, colour, _DASHES[place % len(_DASHES)], width)
    return chosen


@functools.lru_cache(maxsize=4096)
def inches(text: str) -> float:
    font = font_manager.FontProperties(family="DejaVu Sans", size=FONT_SIZE)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] / 72


def widest(labels: Iterable[str]) -> float:
    return max(map(inches, labels), default=0.0)
