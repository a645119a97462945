"""Panels of the evaluations that runs took to reach the targets."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from evojax_opt.analysis import running_times
from evojax_opt.analysis.coverage import Field, fields
from evojax_opt.analysis.running_times import RunningTimes
from evojax_opt.analysis.samples import Instance
from evojax_opt.core.milestones import TARGETS
from evojax_opt.core.suites import group_of
from evojax_opt.plots import canvas
from evojax_opt.plots.canvas import Panel
from evojax_opt.plots.labels import MINUS, counted
from evojax_opt.plots.scales import Scale
from evojax_opt.plots.style import Pen
from evojax_opt.plots.value_panels import dimension_axis

Hits = Mapping[Instance, Mapping[str, np.ndarray]]
_TARGETS_A_DECADE = 5


def ecdfs(hits: Hits, pens: Mapping[str, Pen]) -> list[Panel]:
    """One of all the problems, and one more for each set that a rival from outside is bound to."""
    drawn = [f for f in fields(list(hits), hits.__getitem__) if pens.keys() & f.labels]
    return [_ecdf("Targets reached", field, hits, pens) for field in drawn]


def ecdfs_by_group(hits: Hits, pens: Mapping[str, Pen]) -> list[Panel]:
    """For each dimension, one of all its problems and one of each group of functions."""
    panels = []
    for title, instances in _groups(list(hits)):
        found = fields(instances, hits.__getitem__)
        if found and pens.keys() & found[0].labels:
            panels.append(_ecdf(title, found[0], hits, pens))
    return panels


def _groups(instances: Sequence[Instance]) -> Iterator[tuple[str, list[Instance]]]:
    """Without those that would repeat another panel, or show each problem alone."""
    dims = sorted({instance.dim for instance in instances})
    for dim in dims:
        alike = [instance for instance in instances if instance.dim == dim]
        if len(dims) > 1 and len(alike) > 1:
            yield f"All, D = {dim}", alike
        groups: dict[str | None, list[Instance]] = {}
        for instance in alike:
            groups.setdefault(group_of(instance.source_name), []).append(instance)
        if len(groups) > 1:
            yield from ((f"{name}, D = {dim}", group) for name, group in groups.items() if name)


def _ecdf(title: str, field: Field, hits: Hits, pens: Mapping[str, Pen]) -> Panel:
    drawn = {label: pen for label, pen in pens.items() if label in field.labels}
    counts = np.concatenate(
        [
            np.append(hits[i][label][:, 0], running_times.spent(i.cells[label])) / i.dim
            for i in field.instances
            for label in drawn
        ]
    )
    counts = counts[np.isfinite(counts) & (counts > 0)]
    first, last = np.log10([counts.min(), counts.max()]) if counts.size else (0.0, 0.0)
    scale = Scale(min(first, last - 2), last, logarithmic=True)
    # The nudge keeps rounding from leaving the last hit just beyond the last point.
    per_dim = np.logspace(scale.low, scale.high, 300) * (1 + 1e-12)
    sketch = canvas.frame(
        title,
        ("evaluations / dimension", *scale.ticks(7)),
        (f"share of targets, {counted(len(field.instances), 'problem')}", *Scale(0.0, 1.0).ticks()),
    )
    for label, pen in reversed(drawn.items()):
        shares = [
            running_times.targets_reached(hits[i][label], per_dim * i.dim) for i in field.instances
        ]
        canvas.add_curve(sketch, scale.place(per_dim), np.mean(shares, axis=0), pen, dots=False)
    return Panel(title, sketch, list(drawn.values()))


def running_time(
    function: str, by_dim: Mapping[int, Mapping[str, RunningTimes]], pens: Mapping[str, Pen]
) -> Panel | None:
    """At the least power of ten that was reached in as many dimensions as any other."""
    drawn = {label: pen for label, pen in pens.items() if any(label in d for d in by_dim.values())}
    never = np.full(TARGETS.size, np.inf)
    expected = np.array(
        [[d[a].expected / dim if a in d else never for dim, d in by_dim.items()] for a in drawn]
    )
    if not np.isfinite(expected).any():
        return None
    dims_reached = np.isfinite(expected[..., ::_TARGETS_A_DECADE]).any(axis=0).sum(axis=0)
    target = np.flatnonzero(dims_reached == dims_reached.max())[-1] * _TARGETS_A_DECADE
    times = expected[..., target]
    exponents = np.log10(np.maximum(times[np.isfinite(times)], 1e-6))
    low = np.floor(exponents.min())
    up = Scale(low, max(np.ceil(exponents.max()), low + 1), logarithmic=True)
    places, across = dimension_axis(list(by_dim))
    title = f"{function}, error {f'{TARGETS[target]:g}'.replace('-', MINUS)}"
    sketch = canvas.frame(title, across, ("ERT / dimension", *up.ticks(7)))
    for pen, row in reversed(list(zip(drawn.values(), times, strict=True))):
        canvas.add_curve(sketch, places, up.place(row), pen, dots=True)
    return Panel(title, sketch, list(drawn.values()))
