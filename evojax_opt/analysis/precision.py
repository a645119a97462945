"""Neither the last digit of a rounded figure nor round-off may decide a comparison."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

ALL_DIGITS = 17


class Printed(NamedTuple):
    """A source has this many significant digits of `loss + origin`, which is f if it gave f.

    It gives errors up to `floor` as 0. The default stands for the study's own results.
    """

    digits: int = ALL_DIGITS
    origin: float = 0.0
    floor: float = 0.0

    def rounded(self, losses: np.ndarray) -> np.ndarray:
        if self.digits >= ALL_DIGITS:
            return losses
        return rounded(losses + self.origin, self.digits) - rounded(
            np.array([self.origin]), self.digits
        )

    def rounding_error(self, loss: float) -> float:
        """The most by which its figure for this loss can be off."""
        value = Decimal(repr(float(loss + self.origin)))
        return 0.5 * 10.0 ** (value.adjusted() + 1 - self.digits) if value else 0.0


class Precision(NamedTuple):
    """What two sources have in common, and so what a pair of algorithms is compared at."""

    first: Printed = Printed()
    second: Printed = Printed()

    @property
    def floor(self) -> float:
        return max(self.first.floor, self.second.floor)

    def rounded(self, losses: np.ndarray) -> np.ndarray:
        if self.first.origin == self.second.origin:
            return min(self).rounded(losses)
        for source in sorted(self, key=lambda source: abs(source.origin), reverse=True):
            losses = source.rounded(losses)
        return losses


def shared_precisions(sources: Sequence[Printed]) -> Iterator[tuple[Precision, np.ndarray]]:
    """Each precision, with a symmetric mask of the pairs of these sources that have it."""
    members = {kind: np.array([source == kind for source in sources]) for kind in set(sources)}
    for first, second in itertools.combinations_with_replacement(sorted(members), 2):
        pairs = np.outer(members[first], members[second])
        yield Precision(first, second), pairs | pairs.T


def reconciled(losses: np.ndarray, sources: Sequence[Printed]) -> np.ndarray:
    """For sums: a rounded figure becomes the mean of the finer ones that round to it, if any."""
    blur = np.array(
        [
            source.rounding_error(loss) if source.digits < ALL_DIGITS and math.isfinite(loss) else 0
            for source, loss in zip(sources, losses.tolist(), strict=True)
        ]
    )
    found = losses.copy()
    for index in sorted(np.flatnonzero(blur).tolist(), key=lambda index: blur[index]):
        figures = sources[index].rounded(losses)
        finer = found[(blur < blur[index]) & (figures == figures[index])]
        if finer.size:
            found[index] = finer.min() + np.mean(finer - finer.min())
    return found


class Resolution(NamedTuple):
    """Losses are the same if they differ by `absolute`, or by the share `relative` of f."""

    absolute: float = 0.0
    relative: float = 0.0
    origin: float = 0.0

    def at(self, loss: float) -> float:
        return max(self.absolute, self.relative * max(abs(loss + self.origin), abs(self.origin)))

    def merged(self, losses: np.ndarray) -> np.ndarray:
        """With each group of losses that are the same replaced by its least. A 0 stays apart."""
        distinct, places = np.unique(losses, return_inverse=True)
        least = distinct.tolist()
        for place in range(1, len(least)):
            below, value = least[place - 1 : place + 1]
            if below and value and math.isfinite(value - below) and value - below <= self.at(below):
                least[place] = below
        return np.array(least, float)[places]


def digits_in(values: Iterable[float], *, at_least: int) -> int:
    """The most significant digits that any value has: 100.0 may be 100.000 with its zeros lost."""
    written = (Decimal(repr(float(value))) for value in values if math.isfinite(value))
    return max([at_least, *(len(number.normalize().as_tuple().digits) for number in written)])


def rounded(values: np.ndarray, digits: int) -> np.ndarray:
    if digits >= ALL_DIGITS:
        return values
    return np.array([float(f"{value:.{digits - 1}e}") for value in values.tolist()])
