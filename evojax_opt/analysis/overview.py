"""All that a report says of a study, worked out once."""

import collections
import dataclasses
import functools
from typing import NamedTuple, TypeVar

import numpy as np

from evojax_opt.analysis import scores
from evojax_opt.analysis.comparison import Cell, Reported, StudyResults
from evojax_opt.analysis.coverage import own_labels
from evojax_opt.analysis.means import MeanRanking, Means, mean_rankings, means_on
from evojax_opt.analysis.protocols import Protocol, protocol_named
from evojax_opt.analysis.ranking import Ranking, rank
from evojax_opt.analysis.reference import Mark, marks_on
from evojax_opt.analysis.running_times import RunningTimes, by_function, first_hits, is_timed
from evojax_opt.analysis.samples import Instance
from evojax_opt.analysis.summaries import Spread, spread
from evojax_opt.errors import InputError, unknown

OUTSIDE = "\N{DAGGER}"
_Entry = TypeVar("_Entry", Cell, Reported)
_Shown = TypeVar("_Shown")


class Tally(NamedTuple):
    """The problems on which a rival is better than the reference, not different, and worse."""

    better: int
    similar: int
    worse: int


class Overview:
    """In `comparison` and in all the rest, the label of a result from outside ends in `sign`."""

    def __init__(
        self, comparison: StudyResults, *, reference: str | None = None, sign: str = OUTSIDE
    ) -> None:
        """`reference` overrides the study's, and must have results."""
        self._sign = sign
        self.comparison = dataclasses.replace(
            comparison,
            cells=tuple(self._signed(cell) for cell in comparison.cells),
            reported=tuple(self._signed(entry) for entry in comparison.reported),
        )
        self.ranking: Ranking = rank(self.comparison)
        self.instances = [contest.instance for contest in self.ranking.contests]
        self.own = own_labels(self.instances)
        reported = [label for instance in self.instances for label in instance.reported]
        # In the order of the ranking's rows.
        self.labels = list(dict.fromkeys([*self.ranking.algorithms, *reported]))
        self.has_reported = bool(reported)
        self.has_outside = self.has_reported or any(
            cell.source is not None for cell in comparison.cells
        )
        if reference is not None and self.labelled(reference) is None:
            plain = dict.fromkeys(label.removesuffix(sign) for label in self.labels)
            raise InputError(unknown("reference algorithm", reference, plain))
        self.wanted_reference = comparison.reference if reference is None else reference

    def labelled(self, name: str | None) -> str | None:
        """The label that a user means by this name, if it has results."""
        choices = () if name is None else (name, f"{name}{self._sign}")
        return next((label for label in choices if label in self.labels), None)

    def _signed(self, entry: _Entry) -> _Entry:
        if entry.source is None:
            return entry
        return dataclasses.replace(
            entry, algorithm=entry.algorithm.removesuffix(self._sign) + self._sign
        )

    @functools.cached_property
    def reference(self) -> str:
        """An unfinished study may have no runs of its own choice yet."""
        return self.labelled(self.wanted_reference) or self.own[0]

    @functools.cached_property
    def rivals(self) -> list[str]:
        """All but the reference: the study's own in its order, then those from outside."""
        return [a for a in dict.fromkeys([*self.own, *self.labels]) if a != self.reference]

    @functools.cached_property
    def protocol(self) -> Protocol | None:
        name = self.comparison.protocol
        return None if name is None else protocol_named(name)

    @functools.cached_property
    def means(self) -> dict[Instance, Means]:
        return {instance: means_on(instance) for instance in self.instances}

    @functools.cached_property
    def spreads(self) -> dict[Instance, dict[str, Spread]]:
        return {i: {a: spread(cell) for a, cell in i.cells.items()} for i in self.instances}

    @functools.cached_property
    def mean_rankings(self) -> list[MeanRanking]:
        return [ranking for ranking in mean_rankings(self.means) if len(ranking.mean_ranks) > 1]

    @property
    def wider_rankings(self) -> list[MeanRanking]:
        """The rankings by means that hold a rival whom the ranking by medians cannot place."""
        placed = {standing.algorithm for standing in self.ranking.placed}
        return [r for r in self.mean_rankings if not placed >= r.mean_ranks.keys()]

    @property
    def leads_with_means(self) -> bool:
        """Whether the main ranking is by means, since it holds a rival that has no runs."""
        ranking, wider = self.ranking, self.wider_rankings
        return bool(wider) and (
            len(wider[0].field.instances) == len(ranking.complete) or len(ranking.placed) < 2
        )

    def main_first(self, by_medians: list[_Shown], by_means: list[_Shown]) -> list[_Shown]:
        """What is shown of `ranking` and of `wider_rankings`, in the order of the verdict."""
        leading = int(self.leads_with_means)
        return [*by_means[:leading], *by_medians, *by_means[leading:]]

    def covers_the_ranking(self, label: str) -> bool:
        """Whether the algorithm has results on every problem that all the study's own have."""
        return all(label in self.means[c.instance].moments for c in self.ranking.complete)

    @functools.cached_property
    def marks(self) -> dict[Instance, dict[str, Mark]]:
        return {i: marks_on(i, means, self.reference) for i, means in self.means.items()}

    def tallies(self, instances: list[Instance]) -> dict[str, Tally]:
        """For each rival that was tested on any of these problems."""
        counts = collections.Counter(
            (label, mark.verdict) for i in instances for label, mark in self.marks[i].items()
        )
        tallies = {a: Tally(counts[a, 1], counts[a, 0], counts[a, -1]) for a in self.rivals}
        return {label: tally for label, tally in tallies.items() if any(tally)}

    @functools.cached_property
    def scoreboards(self) -> list[scores.Scoreboard]:
        return scores.scoreboards(self.protocol, self.means) if self.protocol else []

    @functools.cached_property
    def hits(self) -> dict[Instance, dict[str, np.ndarray]]:
        """The first hits of each cell that has them, on the problems with a known optimum."""
        return {
            instance: {
                label: first_hits(cell) for label, cell in instance.cells.items() if is_timed(cell)
            }
            for instance in self.instances
            if instance.has_optimum
        }

    @functools.cached_property
    def running_times(self) -> dict[str, dict[int, dict[str, RunningTimes]]]:
        return by_function(self.hits)
