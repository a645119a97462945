"""A study's results, which can write their own report."""

import os
from collections.abc import Iterable
from pathlib import Path

from evojax_opt.analysis.comparison import StudyResults
from evojax_opt.files.text import as_path


class Comparison(StudyResults):
    """The cells of a study, in its order. Any cell may be missing, and run counts may differ.

    Attributes:
        cells: one for each algorithm, problem and dimension that has a finished run.
        title: the heading of the report.
        notes: what a reader must know, such as cells that failed or are unfinished.
        error_floor: in ranks and tests, errors up to this tie. A run that beats the optimum by
            more than this and the success tolerance keeps its lead.
        error_floor_is_set: if not, and it is 0, each problem's success tolerance is its floor.
        reported: results from outside that have a mean and a deviation, but no runs.
        reference: the algorithm that the others are marked against; by default the study's first.
        protocol: the competition whose rules the study followed.
    """

    def report(
        self,
        folder: str | os.PathLike[str],
        *,
        reference: str | None = None,
        algorithms: Iterable[str] | None = None,
    ) -> Path:
        """Write `report.html`, `runs.csv`, `tables/` and `figures/`. Returns the page's path.

        `reference` is the label of the algorithm to mark the others against, in this report only.
        `algorithms` are the labels of those to report, as if the study had had no others.
        """
        from evojax_opt.analysis.choice import chosen
        from evojax_opt.report.page import write_report

        results = self if algorithms is None else chosen(self, algorithms, reference)
        return write_report(results, as_path("folder", folder), reference)
