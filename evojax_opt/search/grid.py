"""The values that discrete variables can take, and points among them that have not been tried."""

import math
from collections.abc import Iterator

import numpy as np

from evojax_opt.core import box
from evojax_opt.core.host import HostProblem

_MOST_LISTED = 2**40
_CHUNK = 256

# The most values of one variable that a neighbour is drawn from.
_WIDEST = 1_000_000


class Grid:
    """It works in the variables' own numbers, where the vector holds a logarithm of some."""

    def __init__(self, problem: HostProblem) -> None:
        fields = () if problem.space is None else problem.space.fields
        self._logarithmic = [field for field in fields if field.is_whole and field.log_bounds]
        self._lower, self._upper = np.array(problem.lower), np.array(problem.upper)
        self._is_whole = np.array(problem.integrality)
        for field in self._logarithmic:
            self._lower[field.place], self._upper[field.place] = field.log_bounds  # type: ignore[misc]
            self._is_whole[field.place] = True
        self._is_unordered = np.zeros(problem.dim, bool)
        if problem.unordered is not None:
            self._is_unordered |= problem.unordered
        self._is_free = self._lower < self._upper
        # A box of one point is as discrete as any.
        self.has_whole = bool(self._is_whole.any() or not self._is_free.any())
        self.is_discrete = self.has_whole and bool((self._is_whole | ~self._is_free).all())
        with np.errstate(over="ignore"):
            self._counts = np.where(self._is_whole, self._upper - self._lower + 1, 1)
        is_small = self.is_discrete and np.log2(self._counts).sum() <= math.log2(_MOST_LISTED)
        # How many points there are, if they could be listed.
        self.size: float = math.prod(map(int, self._counts)) if is_small else math.inf

    def numbers(self, vectors: np.ndarray) -> np.ndarray:
        """Equal in every bit for vectors that stand for one point."""
        numbers = vectors + 0.0
        for field in self._logarithmic:
            numbers[..., field.place] = field.numbers(vectors, np)
        return numbers

    def _vectors(self, numbers: np.ndarray) -> np.ndarray:
        for field in self._logarithmic:
            numbers[..., field.place] = np.log(numbers[..., field.place])
        return numbers

    def rounded(self, vector: np.ndarray, like: np.ndarray) -> np.ndarray:
        """A point near a mean of others, which takes its choices from `like`."""
        numbers = self.numbers(np.where(self._is_unordered, like, vector))
        numbers = np.where(self._is_whole, np.round(numbers), numbers)
        return self._vectors(np.clip(numbers, self._lower, self._upper))

    def everything(self, chunk: int = _CHUNK) -> Iterator[np.ndarray]:
        """All points, a few at a time, in an order that spreads them out."""
        size, counts = int(self.size), self._counts.astype(int)
        stride = next(
            n for n in range(int(0.618 * size) + 1, 2 * size + 1) if math.gcd(n, size) == 1
        )
        units = np.cumprod([1, *counts[:-1]])
        for first in range(0, size, chunk):
            places = np.array([n * stride % size for n in range(first, min(first + chunk, size))])
            yield self._vectors(self._lower + places[:, None] // units % counts)

    def near(self, vector: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """Points that differ from this one in a discrete variable or a few, mostly by little."""
        if not (self._is_whole & self._is_free).any():
            return np.zeros((0, len(vector)))
        return self.beside(np.tile(vector, (count, 1)), random)

    def beside(self, vectors: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """One such point for each. The later rows differ in more variables."""
        movable, numbers = np.flatnonzero(self._is_whole & self._is_free), self.numbers(vectors)
        if not (count := len(vectors)) or not movable.size:
            return vectors
        rows, draws = np.arange(count), random.random((3, 3, count))
        for change, (which, how_far, way) in enumerate(draws):
            column = movable[(which * len(movable)).astype(int)]
            low, high, old = self._lower[column], self._upper[column], numbers[rows, column]
            step = np.copysign(np.floor((1 - how_far) ** -0.7), way - 0.5)
            other = old + 1 + np.floor(how_far * np.minimum(high, _WIDEST))
            other %= np.minimum(self._counts[column], _WIDEST)
            new = np.where(self._is_unordered[column], other, np.clip(old + step, low, high))
            numbers[rows, column] = np.where(3 * rows >= change * count, new, old)
        return self._vectors(numbers)

    def anywhere(self, vector: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """Uniform points. An open variable stays within a wide reach of this vector."""
        here = self.numbers(vector)
        reach = np.where(box.are_open(self._lower, self._upper), 1000 + np.abs(here), np.inf)
        lower, upper = np.maximum(self._lower, here - reach), np.minimum(self._upper, here + reach)
        numbers = random.uniform(lower, upper + self._is_whole, (count, len(vector)))
        return self._vectors(
            np.minimum(np.where(self._is_whole, np.floor(numbers), numbers), upper)
        )
