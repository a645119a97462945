"""How large a function's terms are near a point, judged by how fast its value changes there."""

import numpy as np

from evojax_opt.core.search_problem import SearchProblem

PROBES = 4
_STEP = 0.01


def probes_around(x: np.ndarray, space: SearchProblem, unit: float = 1) -> np.ndarray:
    """Points whose real variables differ from x by a hundredth of their size.

    A variable near 0 has the size of a tenth of its range, or of `unit` if that is less.
    """
    size = np.maximum(np.abs(x), 0.1 * np.minimum(space.upper - space.lower, unit))
    ways = np.random.default_rng(0).normal(size=(PROBES // 2, len(x)))
    steps = np.vstack([ways, -ways]) * np.where(space.integrality, 0, _STEP * size)
    outside = (x + steps < space.lower) | (x + steps > space.upper)
    return np.clip(np.where(outside, x - steps, x + steps), space.lower, space.upper)


def scales(row: np.ndarray, probed: np.ndarray, quantile: float = 1) -> np.ndarray:
    """For each function, its change if the variables changed by their whole size; 0 if unknown."""
    with np.errstate(invalid="ignore", over="ignore"):
        changes = np.nan_to_num(np.abs(probed - row) / _STEP, posinf=0)
    return np.asarray(np.quantile(changes, quantile, axis=0, method="lower"))
