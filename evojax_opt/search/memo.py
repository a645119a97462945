"""Values that are known already, so that no point is paid for twice."""

import hashlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evojax_opt.search.grid import Grid

# Past this, the oldest points are forgotten.
_MOST_BYTES, _BYTES_AN_ENTRY = 2**28, 250
_KEY_BYTES, _TRIES = 16, 3


class Plan(NamedTuple):
    """What to evaluate for a batch that an algorithm asked for."""

    points: np.ndarray
    # For each point of the batch: its values, or its place in `points`. None if they are the same.
    sources: list[np.ndarray | int] | None
    free_answers: int = 0

    def answers(self, rows: np.ndarray) -> np.ndarray:
        if self.sources is None:
            return rows
        return np.array([rows[each] if isinstance(each, int) else each for each in self.sources])


class Memo:
    """Where variables are discrete, it keeps every point. Otherwise only those given to it.

    The algorithm's account has counted a repeated point, so that evaluation goes to a new point
    near the best one. It follows that a budget as large as the space covers it.
    """

    def __init__(self, grid: Grid, seed: int) -> None:
        self.grid, self._seed = grid, seed
        self.keeps_all = grid.has_whole
        self.rows: dict[bytes, np.ndarray] = {}
        # Answers that the run's budget was raised by, since they cost nothing.
        self.credit = 0
        self._sweep: Iterator[np.ndarray] | None = None
        self._next_of_sweep: list[np.ndarray] = []

    def keys(self, points: np.ndarray) -> list[bytes]:
        rows = np.ascontiguousarray(self.grid.numbers(points))
        return [hashlib.blake2b(row, digest_size=_KEY_BYTES).digest() for row in rows]

    def learn(self, points: np.ndarray, rows: np.ndarray) -> None:
        self.rows.update(zip(self.keys(points), rows, strict=True))
        most = _MOST_BYTES // (_BYTES_AN_ENTRY + 8 * rows.shape[1])
        if len(self.rows) > most:
            self.rows = dict(itertools.islice(self.rows.items(), most // 2, None))

    @property
    def is_complete(self) -> bool:
        return self.keeps_all and len(self.rows) >= self.grid.size

    def plan(self, asked: np.ndarray, best: np.ndarray | None, evals: int) -> Plan:
        """It changes nothing, so that the same batch can be planned again."""
        if not (self.keeps_all or self.credit):
            return Plan(asked, None)
        places: dict[bytes, int] = {}
        sources: list[np.ndarray | int] = []
        wanted: list[int] = []
        free = 0
        for number, key in enumerate(self.keys(asked)):
            if key in self.rows and (self.keeps_all or free < self.credit):
                sources.append(self.rows[key])
                free += free < self.credit
            elif key in places and self.keeps_all:
                sources.append(places[key])
            else:
                sources.append(len(wanted))
                places[key] = len(wanted)
                wanted.append(number)
        spare = len(asked) - len(wanted) - free
        others = self.unseen(spare, asked[0] if best is None else best, evals, set(places))
        return Plan(np.vstack([asked[wanted], *others]), sources, free)

    def unseen(
        self, count: int, best: np.ndarray, evals: int, taken: set[bytes]
    ) -> list[np.ndarray]:
        """Up to this many new points: near the best if there are any, and else anywhere."""
        found: list[np.ndarray] = []
        if not count:
            return found
        random = np.random.default_rng([self._seed, evals])

        def take_from(points: np.ndarray) -> None:
            for key, point in zip(self.keys(points), points, strict=True):
                if len(found) < count and key not in self.rows and key not in taken:
                    taken.add(key)
                    found.append(point)

        take_from(self.grid.near(best, _TRIES * count, random))
        while len(found) < count and len(self.rows) + len(taken) < self.grid.size:
            is_crowded = 2 * (len(self.rows) + len(taken)) > self.grid.size
            before = len(found)
            take_from(
                self._ahead_in_sweep(count + len(taken))
                if is_crowded
                else self.grid.anywhere(best, 32 + _TRIES * count, random)
            )
            if len(found) == before:
                break
        return found

    def _ahead_in_sweep(self, count: int) -> np.ndarray:
        """The first points of all that are not yet known."""
        self._sweep = self._sweep or self.grid.everything()
        ahead = self._unknown(self._next_of_sweep)
        while len(ahead) < count and (chunk := next(self._sweep, None)) is not None:
            ahead += self._unknown(list(chunk))
        self._next_of_sweep = ahead
        return np.array(ahead[:count])

    def _unknown(self, points: list[np.ndarray]) -> list[np.ndarray]:
        keys = self.keys(np.array(points)) if points else []
        return [point for point, key in zip(points, keys, strict=True) if key not in self.rows]

    def as_arrays(self) -> dict[str, np.ndarray]:
        keys = np.frombuffer(b"".join(self.rows), np.uint8).reshape(-1, _KEY_BYTES)
        return {"known.keys": keys, "known.values": np.array(list(self.rows.values()))}

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        pairs = zip(arrays.get("known.keys", ()), arrays.get("known.values", ()), strict=True)
        self.rows = {key.tobytes(): row for key, row in pairs}
