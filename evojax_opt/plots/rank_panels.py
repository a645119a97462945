"""Panels of how the algorithms compare over all the problems."""

import math
from collections.abc import Mapping

from evojax_opt.analysis import significance
from evojax_opt.analysis.overview import Tally
from evojax_opt.plots.canvas import GAP, Panel
from evojax_opt.plots.sketch import CENTRE, LEFT, RIGHT, Area, Line, Sketch, Text
from evojax_opt.plots.style import FONT_SIZE, INK, Pen, inches, widest

MOST_RANKED = 20
# What the reference does, with the colours of its bar and of the count in it.
_OUTCOMES = [
    ("wins", "#0072b2", "#ffffff"),
    ("ties", "#d9dde2", INK),
    ("loses", "#b84a00", "#ffffff"),
]


def _bar(left: float, width: float, y: float, half: float, colour: str) -> Area:
    right = left + width
    return Area([left, right, right, left], [y - half, y - half, y + half, y + half], colour)


def head_to_head(reference: str, tallies: Mapping[str, Tally], pens: Mapping[str, Pen]) -> Panel:
    """A bar for each rival, the strongest first. The unit is the inch."""
    shown = sorted(tallies, key=lambda a: tallies[a].worse - tallies[a].better)[:MOST_RANKED]
    labels = [f"against {pens[label].label}" for label in shown]
    title = f"Problems on which {pens[reference].label}"
    left, row_height = widest(labels) + 0.15, 0.23
    inner = max(3.6 - left, 2.1)
    width = max(left + inner, inches(title) * 1.07 + 0.05) + 0.1
    sketch = Sketch(width, row_height * len(shown) + 0.55)
    top = sketch.height - 0.33
    sketch.add(Text(width / 2, top + 0.18, title, CENTRE, size=FONT_SIZE + 0.5))
    for index, (word, colour, _) in enumerate(_OUTCOMES):
        x = width / 2 - 0.87 + 0.62 * index
        sketch.add(_bar(x, 0.1, top + 0.02, 0.05, colour), Text(x + 0.14, top - 0.02, word))
    step = inner / max(sum(tallies[label]) for label in shown)
    for row, (label, text) in enumerate(zip(shown, labels, strict=True)):
        x, y = left, top - row_height * (row + 1)
        sketch.add(Text(left - 0.08, y - 0.04, text, RIGHT))
        for count, (_, colour, ink) in zip(reversed(tallies[label]), _OUTCOMES, strict=True):
            sketch.add(_bar(x, count * step, y, 0.09, colour))
            if count * step >= inches(str(count)):
                sketch.add(Text(x + count * step / 2, y - 0.04, str(count), CENTRE, ink))
            x += count * step
    return Panel(f"{title} wins, ties and loses", sketch)


def critical_difference(
    title: str, mean_ranks: Mapping[str, float], difference: float, pens: Mapping[str, Pen]
) -> Panel:
    """Demšar's (2006) diagram. Across, the unit is a rank; downwards from the axis, the inch."""
    shown = list(mean_ranks)[:MOST_RANKED]
    ranks = [mean_ranks[label] for label in shown]
    labels = [f"{pens[label].label} ({mean_ranks[label]:.2f})" for label in shown]
    bars = significance.cliques(ranks, difference)
    last = len(shown) if len(shown) == len(mean_ranks) else math.ceil(ranks[-1])
    span, on_left = max(last - 1, difference), math.ceil(len(shown) / 2)
    first_row, side, inner = 0.22 + 0.09 * len(bars), widest(labels) + 0.3, 2.6
    depth, above, inch = first_row + 0.19 * on_left, 0.86, span / inner
    sketch = Sketch(inner + 2 * side, above + depth, (side - 1 / inch, depth), (1 / inch, -1))
    reach = 1 + difference
    sketch.add(
        Text(1 + span / 2, -0.7, title, CENTRE, size=FONT_SIZE + 0.5),
        Text(1 + difference / 2, -0.45, f"CD = {difference:.2f}", CENTRE),
        Line([1, last, GAP, 1, reach], [0, 0, 0, -0.38, -0.38], width=0.8),
        Line([1, 1, GAP, reach, reach], [-0.41, -0.35, 0, -0.41, -0.35], width=0.8),
    )
    for tick in range(1, last + 1, math.ceil(span / 12)):
        sketch.add(Line([tick, tick], [-0.05, 0], width=0.8), Text(tick, -0.1, str(tick), CENTRE))
    for index, (label, text, rank) in enumerate(zip(shown, labels, ranks, strict=True)):
        pen, left = pens[label], index < on_left
        y = first_row + 0.19 * (index if left else len(shown) - 1 - index)
        end, outwards = (1, -inch) if left else (last, inch)
        sketch.add(
            Line([rank, rank, end + 0.12 * outwards], [0, y, y], pen.colour, width=pen.width),
            Text(end + 0.17 * outwards, y + 0.04, text, RIGHT if left else LEFT),
        )
    for row, (start, stop) in enumerate(bars):
        ends = ranks[start] - 0.03 * inch, ranks[stop] + 0.03 * inch
        sketch.add(Line(ends, [0.12 + 0.09 * row] * 2, width=2.6))
    return Panel(title, sketch)
