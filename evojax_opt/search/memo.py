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
    """How to answer some points that an algorithm asked for.

    Attributes:
        points: those to evaluate.
        places: for each point asked, its place among those, or -1 if its values are `known`.
        free: how many of the answers the memo's credit pays for.
    """

    points: np.ndarray
    places: np.ndarray
    known: np.ndarray
    free: int

    def answers(self, rows: np.ndarray) -> np.ndarray:
        answers = np.empty((len(self.places), rows.shape[1]))
        answers[self.places < 0] = self.known.reshape(-1, rows.shape[1])
        answers[self.places >= 0] = rows[self.places[self.places >= 0]]
        return answers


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

    def plan(
        self, asked: np.ndarray, best: np.ndarray, evals: int, waiting: np.ndarray
    ) -> Plan | None:
        """None if every point is to be evaluated. No new point is one of those `waiting`."""
        if not (self.keeps_all or self.credit):
            return None
        place_of: dict[bytes, int] = {}
        places, known, free = [], [], 0
        wanted: list[int] = []
        for number, key in enumerate(self.keys(asked)):
            if key in self.rows and (self.keeps_all or free < self.credit):
                places.append(-1)
                known.append(self.rows[key])
                free += free < self.credit
            elif key in place_of and self.keeps_all:
                places.append(place_of[key])
            else:
                places.append(len(wanted))
                place_of[key] = len(wanted)
                wanted.append(number)
        spare, taken = len(asked) - len(wanted) - free, {*place_of, *self.keys(waiting)}
        others = self.unseen(spare, best if len(best) else asked[0], evals, taken)
        return Plan(np.vstack([asked[wanted], *others]), np.array(places), np.array(known), free)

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
