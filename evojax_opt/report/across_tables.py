"""Tables of each rival against the reference, over all the problems."""

from collections.abc import Mapping

from evojax_opt.analysis import across
from evojax_opt.analysis.overview import Overview
from evojax_opt.analysis.significance import ALPHA, Outcome
from evojax_opt.plots.labels import MINUS
from evojax_opt.report.entries import NO_CELL, VERDICTS, scope_of
from evojax_opt.report.formats import Entry, Table, number, probability

_HOLM_COLUMNS = ["Algorithm", "Mean rank", "z", "p", "Holm p", "Algorithm is"]


def signed_ranks(overview: Overview) -> Table:
    tests = across.signed_ranks(overview.means, overview.reference, overview.rivals)
    rows: list[list[Entry]] = [
        [
            *(label, number(test.problems), number(test.plus, ".1f"), number(test.minus, ".1f")),
            *(probability(test.p), probability(test.holm_p), VERDICTS[test.verdict]),
        ]
        for label, test in tests.items()
    ]
    caption = (
        f"The problems are ranked by the size of the difference of the two means. R+ sums the "
        f"ranks where “{overview.reference}” is better, and R{MINUS} where the rival is; they "
        f"share the ranks of ties. Two-sided, at the {ALPHA} level, with Holm's correction over "
        "the rivals."
    )
    columns = ["Rival", "Problems", "R+", f"R{MINUS}", "p", "Holm p", "Rival is"]
    return Table("signed-ranks", "Wilcoxon's signed-rank test", caption, columns, rows)


def holm_of_medians(overview: Overview) -> Table:
    ranking = overview.ranking
    mean_ranks = {standing.algorithm: standing.mean_rank for standing in ranking.placed}
    rows = _holm_rows(overview, mean_ranks, len(ranking.complete), ranking.friedman)
    return Table("holm", "Holm's test of the medians", _holm_caption(overview), _HOLM_COLUMNS, rows)


def holm_of_means(overview: Overview) -> Table:
    rows: list[list[Entry]] = [
        [scope_of(field.instances, overview.instances), *row]
        for field, mean_ranks, friedman, _ in overview.mean_rankings
        for row in _holm_rows(overview, mean_ranks, len(field.instances), friedman)
    ]
    caption, columns = _holm_caption(overview), ["On", *_HOLM_COLUMNS]
    return Table("holm-means", "Holm's test of the means", caption, columns, rows, keys=2)


def _holm_rows(
    overview: Overview, mean_ranks: Mapping[str, float], problems: int, friedman: Outcome | None
) -> list[list[Entry]]:
    control = overview.reference
    rows: list[list[Entry]] = [
        [
            *(label, number(mean_ranks[label], ".2f"), number(test.z, ".2f")),
            *(probability(test.p), probability(test.holm_p), VERDICTS[test.verdict]),
        ]
        for label, test in across.post_hoc(mean_ranks, problems, friedman, control).items()
    ]
    if rows:
        rows.insert(0, [control, number(mean_ranks[control], ".2f"), *[NO_CELL] * 3, "control"])
    return rows


def _holm_caption(overview: Overview) -> str:
    return (
        f"Each mean Friedman rank against that of “{overview.reference}”; a positive z favours "
        f"the latter. A difference counts if both Friedman's p and the two-sided Holm p are below "
        f"{ALPHA}."
    )
