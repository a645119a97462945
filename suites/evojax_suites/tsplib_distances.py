"""TSPLIB's distances (Reinelt, 1991). Published tour lengths depend on each rounding here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_EARTH_RADIUS_KM = 6378.388
# The format's own value. The true one changes some distances by 1.
_PI = 3.141592


def _nearest(distances: np.ndarray) -> np.ndarray:
    return np.floor(distances + 0.5)


def _squared(point: np.ndarray, others: np.ndarray) -> np.ndarray:
    return ((others - point) ** 2).sum(axis=-1)


def _euclidean(point: np.ndarray, others: np.ndarray) -> np.ndarray:
    return _nearest(np.sqrt(_squared(point, others)))


def _radians(degrees_dot_minutes: np.ndarray) -> np.ndarray:
    degrees = np.trunc(degrees_dot_minutes)
    return _PI * (degrees + 5 * (degrees_dot_minutes - degrees) / 3) / 180


def _geographical(point: np.ndarray, others: np.ndarray) -> np.ndarray:
    (latitude, longitude), (latitudes, longitudes) = _radians(point), _radians(others).T
    across = np.cos(longitude - longitudes)
    cosine = 0.5 * (
        (1 + across) * np.cos(latitude - latitudes) - (1 - across) * np.cos(latitude + latitudes)
    )
    return np.floor(_EARTH_RADIUS_KM * np.arccos(np.clip(cosine, -1, 1)) + 1)


class Metric(NamedTuple):
    coordinates: int
    from_point: Callable[[np.ndarray, np.ndarray], np.ndarray]


METRICS = {
    "EUC_2D": Metric(2, _euclidean),
    "EUC_3D": Metric(3, _euclidean),
    "CEIL_2D": Metric(2, lambda point, others: np.ceil(np.sqrt(_squared(point, others)))),
    "ATT": Metric(2, lambda point, others: np.ceil(np.sqrt(_squared(point, others) / 10))),
    "MAN_2D": Metric(2, lambda point, others: _nearest(abs(others - point).sum(axis=-1))),
    "MAX_2D": Metric(2, lambda point, others: _nearest(abs(others - point).max(axis=-1))),
    "GEO": Metric(2, _geographical),
}

# The cells that each format lists, row by row. One triangle's columns are the other's rows.
MATRIX_CELLS: dict[str, Callable[[int], np.ndarray]] = {
    "FULL_MATRIX": lambda size: np.ones((size, size), bool),
    "UPPER_ROW": lambda size: ~np.tri(size, dtype=bool),
    "LOWER_ROW": lambda size: np.tri(size, k=-1, dtype=bool),
    "UPPER_DIAG_ROW": lambda size: ~np.tri(size, k=-1, dtype=bool),
    "LOWER_DIAG_ROW": lambda size: np.tri(size, dtype=bool),
    "UPPER_COL": lambda size: np.tri(size, k=-1, dtype=bool),
    "LOWER_COL": lambda size: ~np.tri(size, dtype=bool),
    "UPPER_DIAG_COL": lambda size: np.tri(size, dtype=bool),
    "LOWER_DIAG_COL": lambda size: ~np.tri(size, k=-1, dtype=bool),
}


def between_points(metric: str, points: np.ndarray) -> np.ndarray:
    distances = np.zeros((len(points), len(points)))
    for city, point in enumerate(points):
        row = METRICS[metric].from_point(point, points[:city])
        distances[city, :city] = distances[:city, city] = row
    return distances
