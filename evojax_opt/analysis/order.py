"""Ranks from comparisons of pairs, since each pair is compared at its own precision.

A rounded figure can tie with two results that differ from each other, so no sort would do.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from evojax_opt.analysis.precision import Precision, Printed, shared_precisions


class Order(NamedTuple):
    """`behind[i, j]` is 1 if the i-th is worse than the j-th, -1 if better, and 0 for a tie."""

    labels: list[str]
    behind: np.ndarray

    @classmethod
    def of(
        cls, printed: Mapping[str, Printed], ordinals_at: Callable[[Precision], np.ndarray]
    ) -> "Order":
        """`ordinals_at` gives a number for each label, the least for the best."""
        behind = np.zeros((len(printed), len(printed)))
        for precision, pairs in shared_precisions(list(printed.values())):
            values = ordinals_at(precision)
            behind[pairs] = np.sign(values[:, None] - values)[pairs]
        return cls(list(printed), behind)

    def ranks(self, among: Sequence[str] | None = None) -> dict[str, float]:
        """1, plus 1 for each better algorithm and a half for each equal one."""
        labels = self.labels if among is None else among
        places = [self.labels.index(label) for label in labels]
        ranks = (len(places) + 1 + self.behind[np.ix_(places, places)].sum(axis=1)) / 2
        return dict(zip(labels, ranks.tolist(), strict=True))

    def is_unbeaten(self, label: str) -> bool:
        return bool(self.behind[self.labels.index(label)].max() <= 0)
