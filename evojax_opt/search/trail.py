"""Where a search under noise has been of late. A mean of many points is free of their luck."""

import numpy as np

# Each mean is over about this part of the points so far.
_PARTS = np.array([[16], [64], [4], [256]])


class Trail:
    """Of the points since the noise was found.

    Attributes:
        means: of the latest ones. The first suits most searches.
        deepest: the point that was furthest inside all inequalities, and then its row.
    """

    SAVED = "count", "means", "deepest"

    def __init__(self, dim: int, inequalities: int) -> None:
        self.count, self.means = 0, np.zeros((len(_PARTS), dim))
        self.deepest, self._inequalities = np.zeros(0), inequalities

    def follow(self, points: np.ndarray, rows: np.ndarray) -> None:
        for x in points:
            self.count += 1
            self.means += _PARTS / (self.count + _PARTS - 1) * (x - self.means)
        if self._inequalities:
            dim, both = points.shape[1], np.hstack([points, rows])
            both = np.vstack([self.deepest, both]) if len(self.deepest) else both
            highest = both[:, dim + 1 : dim + 1 + self._inequalities].max(axis=1)
            self.deepest = both[np.where(np.isnan(both).any(axis=1), np.inf, highest).argmin()]
