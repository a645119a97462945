"""The points at which a trace is compared with real calls, and what counts as agreement there."""

import dataclasses
from collections.abc import Callable

import numpy as np

SINGLE, DOUBLE = (float(np.finfo(kind).eps) for kind in (np.float32, np.float64))
_FLOAT32 = np.finfo(np.float32)
_NEIGHBOURS, _ULPS = 8, 8


@dataclasses.dataclass(frozen=True, eq=False)
class Probes:
    """Some points of a box, one in each row. Only the variables that are `real` may be nudged."""

    points: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    real: np.ndarray
    # Gives any number of further points.
    more: Callable[[int], np.ndarray] | None = None

    def __getstate__(self) -> dict[str, object]:
        """Another process checks only a trace that has passed here."""
        return {**vars(self), "more": None}

    def starting_at(self, x: np.ndarray) -> "Probes":
        return dataclasses.replace(self, points=np.vstack([x, self.points[1:]]))

    def around(self, x: np.ndarray, eps: float) -> np.ndarray:
        """Points that round-off could take for x."""
        ways = np.random.default_rng(0).uniform(-1, 1, (_NEIGHBOURS // 2, len(x)))
        steps = np.vstack([ways, -ways]) * np.where(self.real, _ULPS * eps * np.abs(x), 0)
        return np.clip(x + steps, self.lower, self.upper)


def relative_gap(first: np.ndarray, second: np.ndarray) -> float:
    """How far two evaluations of one point differ. A failure in either says nothing."""
    if first.shape != second.shape:
        return 1.0
    both = np.isfinite(first) & np.isfinite(second) & (first != second)
    first, second = first[both], second[both]
    return float(np.max(np.abs(first - second) / (np.abs(first) + np.abs(second)), initial=0))


def typical_sizes(rows: np.ndarray) -> np.ndarray:
    """The least size of each function's values, of those that are finite and not 0."""
    sizes = np.ma.masked_equal(np.ma.masked_invalid(np.abs(rows)), 0).min(axis=0)
    return np.asarray(np.ma.filled(sizes, 0))


def ranges(rows: np.ndarray) -> np.ndarray:
    """How far each function's finite values lie apart."""
    return np.asarray(np.ma.filled(np.ma.ptp(np.ma.masked_invalid(rows), axis=0), 0))


def agree(
    called: np.ndarray,
    traced: np.ndarray,
    eps: float,
    typical: np.ndarray,
    nearby: Callable[[], np.ndarray],
    varies_by: np.ndarray | float = np.inf,
) -> bool:
    """Whether only round-off parts a real call's values from the trace's.

    Half of the digits must agree, of the value or of a thirtieth of its `typical` size: near 0,
    round-off is that of the terms which cancel. The digits are those of what the function
    `varies_by`, if a large offset makes that less. A function that magnifies round-off or jumps
    shows it in the rows that `nearby` gives, and then the gap may be four times their range.
    """
    if called.shape != traced.shape:
        return False
    with np.errstate(all="ignore"):
        size = np.minimum(np.abs(called), np.abs(traced)) + typical / 30
        slack = eps**0.5 * np.minimum(size, varies_by) + 4 * _ULPS * eps * size
        gap = np.abs(called - traced) - slack - (_FLOAT32.tiny if eps >= SINGLE else 0)
        have_failed = ~np.isfinite(called) & ~(np.abs(traced) < _FLOAT32.max)
        if (are_close := (gap <= 0) | have_failed).all():
            return True
        rows = np.ma.masked_invalid(nearby())
        spread = np.ma.filled(np.ma.ptp(rows, axis=1).max(axis=0), 0)
        may_fail = np.ma.getmaskarray(rows).any(axis=(0, 1))
        may_succeed = np.ma.filled((np.abs(rows - called) <= slack + 4 * spread).any((0, 1)), False)
        # A long sum may lose more of a large offset, and then does so in a trace like the call too.
        is_biased = may_succeed & (gap <= eps**0.5 * size)
        explained = np.where(np.isfinite(traced), (gap <= 4 * spread) | is_biased, may_succeed)
        return bool((are_close | np.where(np.isfinite(called), explained, may_fail)).all())


def are_close(first: np.ndarray, second: np.ndarray, eps: float, typical: np.ndarray) -> bool:
    """Whether two real calls agree, as they must on two machines or in two precisions."""
    return agree(first, second, eps, typical, lambda: second[None, None])
