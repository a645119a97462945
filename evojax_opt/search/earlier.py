"""Points that were evaluated before the search."""

from typing import Any, NamedTuple

import numpy as np

import evojax_opt.errors as errors
from evojax_opt.api import bounds
from evojax_opt.core import trees
from evojax_opt.core.host import HostProblem
from evojax_opt.errors import InputError, brief
from evojax_opt.objective.called import unmasked
from evojax_opt.search.outcome import Tally

MOST_POINTS = 1_000_000
# So many of the best go into a first population.
_SEEDS = 256


class Evaluated(NamedTuple):
    points: np.ndarray
    rows: np.ndarray

    def seeds(self, tally: Tally, start: np.ndarray) -> np.ndarray:
        """The best besides the start, in a table of fixed size whose spare rows are NaN."""
        ranks = tally.ranks(self.rows)
        order = sorted(range(len(ranks)), key=ranks.__getitem__)
        best = [x for x in self.points[order[: _SEEDS + 1]] if not np.array_equal(x, start)]
        table = np.full((_SEEDS, len(start)), np.nan)
        table[: len(best[:_SEEDS])] = np.reshape(best[:_SEEDS], (-1, len(start)))
        return table


def checked(given: Any, space: HostProblem, most_parts: int) -> tuple[np.ndarray, list[Any]]:
    """The points as vectors, and each further part as a table with a row for each point."""
    if not (isinstance(given, tuple | list) and 2 <= len(given) <= most_parts):
        raise InputError(
            f"evaluated must be a pair of points and their values, (xs, fs); got {brief(given)}"
        )
    points, *parts = given
    if hasattr(points, "to_dict") and space.space is not None:
        points = points.to_dict("records")
    if isinstance(points, dict | str) or not hasattr(points, "__len__"):
        raise InputError(f"evaluated must start with a list of points, got {brief(points)}")
    errors.whole_number("the number of evaluated points", len(points), 0, MOST_POINTS)
    points = np.asarray(points) if trees.is_array(points) else points
    vectors = [bounds.vector_of(space, f"evaluated point {n}", x) for n, x in enumerate(points)]
    tables = [None if part is None else _table(part, len(vectors)) for part in parts]
    if tables[0] is None or tables[0].shape[1] != 1:
        raise InputError("evaluated needs one value of the objective for each point")
    return np.reshape(vectors, (len(vectors), space.dim)), tables


def _table(values: Any, count: int) -> np.ndarray:
    errors.refuse_complex("the values in evaluated", values)
    try:
        table = np.array(unmasked(values), float)
    except (TypeError, ValueError):
        raise InputError(f"the values in evaluated must be numbers, got {brief(values)}") from None
    if table.shape[:1] != (count,) or table.ndim > 2:
        raise InputError(f"evaluated has {count} points, but values of shape {table.shape}")
    return table[:, None] if table.ndim == 1 else table
