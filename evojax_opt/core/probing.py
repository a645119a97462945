"""Varied points of a problem's box, at which its functions are tried. They are always the same."""

import functools
from typing import Any

import numpy as np

import evojax_opt.errors as errors
from evojax_opt.core import box
from evojax_opt.objective.probes import Probes

# Python's integers and JAX's part ways at the ends of a range, which takes more points to see.
_POINTS, _POINTS_WITH_INTEGERS = 3, 8


def random_points(problem: Any, count: int) -> np.ndarray:
    """Of a `Problem` or a `SearchProblem`. The centre of a box is too often a pole."""
    # Not a seed of the user's, whose shifts and first points may come from the same generator.
    random, dim = np.random.default_rng([1, 0x0D00_12]), problem.dim
    if problem.variables == "permutation":
        return random.permuted(np.tile(np.arange(dim, dtype=float), (count, 1)), axis=1)
    lower, upper = box.usual(np.asarray(problem.lower), np.asarray(problem.upper))
    points = random.uniform(lower, upper, (count, dim))
    return np.where(problem.integrality, points.round(), points)


def probes_of(problem: Any) -> Probes | None:
    """None if the box is being traced."""
    if errors.is_traced((problem.lower, problem.upper)):
        return None
    lower, upper = np.asarray(problem.lower), np.asarray(problem.upper)
    named = problem.space is not None and problem.space.flags(lambda field: field.is_whole)
    points = random_points(problem, _POINTS_WITH_INTEGERS if np.any(named) else _POINTS)
    if np.any(named):
        low, high = box.usual(lower, upper)
        alternate = np.arange(problem.dim) % 2 == 0
        ends = [low, high, np.where(alternate, low, high), np.where(alternate, high, low)]
        points[1:5] = np.where(named, ends, points[1:5])
    more = functools.partial(random_points, problem)
    return Probes(points, lower, upper, ~np.asarray(problem.integrality), more)
