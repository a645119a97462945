"""The tables of a report. One that would have no rows is left out."""

import dataclasses
from collections.abc import Sequence

from evojax_opt.analysis.audit import Finding
from evojax_opt.analysis.overview import OUTSIDE, Overview
from evojax_opt.report import cell_tables, competition, mean_tables, rank_tables, setting_tables
from evojax_opt.report.formats import Table


def build_tables(overview: Overview, findings: Sequence[Finding]) -> dict[str, Table]:
    ranking = overview.ranking
    own = [cell for cell in overview.comparison.cells if cell.source is None]
    tables = [
        rank_tables.standings(overview),
        *mean_tables.means(overview),
        *(mean_tables.tests(overview), mean_tables.ranks(overview), mean_tables.friedman(overview)),
        *competition.tables(overview),
        *(cell_tables.summary(overview), cell_tables.effort(ranking)),
        *(cell_tables.running_times(overview), cell_tables.complexity(ranking)),
        cell_tables.audit(findings),
        setting_tables.sources(overview),
        *(setting_tables.settings(own), setting_tables.versions(own)),
    ]
    if len(overview.labels) > 1:
        tables.append(rank_tables.medians(overview))
    if len(ranking.standings) > 1:
        tables += [rank_tables.friedman(ranking), rank_tables.ranks(ranking)]
        tables += [rank_tables.wins(ranking), rank_tables.pairs(ranking)]
        tables.append(rank_tables.kruskal(ranking))
    outside = set(overview.labels) - set(overview.own)
    return {table.name: _with_key(table, outside) for table in tables if table.rows}


def _with_key(table: Table, outside: set[str]) -> Table:
    """A table may be printed alone, so each explains its own sign."""
    texts = (entry for row in (table.columns, *table.rows) for entry in row)
    if not outside or outside.isdisjoint(texts):
        return table
    caption = f"{table.caption} {OUTSIDE} marks results from outside the study."
    return dataclasses.replace(table, caption=caption)
