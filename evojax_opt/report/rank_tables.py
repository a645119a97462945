"""Tables of the ranks and tests of the algorithms that have runs."""

import collections

import numpy as np

from evojax_opt.analysis.overview import Overview
from evojax_opt.analysis.ranking import Contest, Ranking
from evojax_opt.analysis.significance import ALPHA
from evojax_opt.plots.labels import MINUS
from evojax_opt.report.entries import (
    LEFT_OUT,
    MARKS,
    NO_CELL,
    key_of,
    loss_entry,
    telling_digits,
    ties_within,
)
from evojax_opt.report.formats import Entry, Number, Table, number, probability, share

_VERDICTS = {1: "first", 0: "tie", -1: "second"}


def standings(overview: Overview) -> Table:
    ranking = overview.ranking
    rows: list[list[Entry]] = [
        [
            number(standing.place or np.nan),
            standing.algorithm,
            number(standing.mean_rank, ".2f")._replace(bold=standing.place == 1),
            *map(number, (standing.wins, standing.ties, standing.losses)),
            number(standing.score, ".2f"),
            *map(share, (standing.feasible_share, standing.success_share)),
        ]
        for standing in ranking.placed
    ]
    unplaced = overview.labels[len(rows) :]
    rows += [[NO_CELL, label, *[NO_CELL] * 7] for label in unplaced]
    caption = (
        "Mean rank is the Friedman rank of the median run, averaged over problems; 1 is best. "
        "Wins, ties and losses count rank-sum tests against each other algorithm on each problem. "
        f"Score is Elsayed's, of at most {len(ranking.complete)}. "
        "A success is a feasible run within the problem's tolerance of its optimum."
        + ties_within(overview.instances)
        + (" A row needs runs on every ranked problem to be filled." if unplaced else "")
    )
    columns = ["Place", "Algorithm", "Mean rank", "Wins", "Ties", "Losses", "Score"]
    return Table(
        "ranking", "Ranking by medians", caption, [*columns, "Feasible", "Success"], rows, keys=2
    )


def friedman(ranking: Ranking) -> Table:
    rows = []
    if ranking.friedman and ranking.critical_difference:
        sizes = map(number, (len(ranking.complete), len(ranking.placed)))
        statistic, p = ranking.friedman
        difference = number(ranking.critical_difference, ".2f")
        rows.append([*sizes, number(statistic, ".2f"), probability(p), difference])
    caption = (
        "Whether the mean ranks differ, corrected for ties; with two algorithms p is that of the "
        f"exact sign test. The critical difference is Nemenyi's at the {ALPHA} level."
    )
    columns = ["Problems", "Algorithms", "Chi-squared", "p", "Critical difference"]
    return Table("friedman", "Friedman test of the medians", caption, columns, rows)


def medians(overview: Overview) -> Table:
    ranking, leader = overview.ranking, overview.labels[0]
    reported = (entry for i in overview.instances for entry in i.reported.values())
    given = {entry.algorithm for entry in reported if not np.isnan(entry.median)}
    labels = [label for label in overview.labels if label in {*ranking.algorithms, *given}]

    def row(contest: Contest) -> list[Entry]:
        instance, verdicts = contest.instance, contest.verdicts
        losses = {label: spread.median for label, spread in overview.spreads[instance].items()}
        losses |= {a: instance.sign * found.median for a, found in instance.reported.items()}
        differing = [label for label in losses if verdicts.get((label, leader))]
        digits = telling_digits(instance, losses, leader, differing)
        entries = [entry(contest, label, digits.get(label, 0)) for label in labels]
        return [*key_of(instance), instance.quantity, *entries]

    def entry(contest: Contest, label: str, digits: int) -> Number:
        if found := contest.instance.reported.get(label):
            return loss_entry(contest.instance, contest.instance.sign * found.median, digits=digits)
        if label not in contest.ranks:
            return LEFT_OUT if label in contest.instance.left_out else NO_CELL
        median = overview.spreads[contest.instance][label].median
        value, text, _ = loss_entry(contest.instance, median, "infeasible", digits)
        if (label, leader) in contest.verdicts:
            text += f" {MARKS[contest.verdicts[label, leader]]}"
        best = contest.order.is_unbeaten(label)
        return Number(value, text, best and not contest.instance.reported)

    rows = [row(contest) for contest in ranking.contests]
    caption = (
        f"Against “{leader}”, the rank-sum test with Holm's correction over all pairs finds each "
        f"other algorithm better (+), worse ({MINUS}) or not significantly different (≈). The best "
        "of a row is bold"
        + (", if all in it have runs." if overview.has_reported else ".")
        + ties_within(overview.instances)
    )
    columns = ["Problem", "D", "Value", *labels]
    return Table("medians", "Median results", caption, columns, rows, keys=3, repeated=(3,))


def ranks(ranking: Ranking) -> Table:
    labels = [standing.algorithm for standing in ranking.placed]
    rows = [
        [*key_of(contest.instance), *(number(contest.ranks[a], "g") for a in labels)]
        for contest in ranking.complete
    ]
    caption = "The rank of each median run. Equal medians share the mean of their ranks."
    columns = ["Problem", "D", *labels]
    return Table("ranks", "Ranks by problem", caption, columns, rows, keys=2)


def wins(ranking: Ranking) -> Table:
    tally = collections.Counter(item for c in ranking.contests for item in c.verdicts.items())

    def entry(pair: tuple[str, str]) -> Number:
        wins, ties, losses = (tally[pair, verdict] for verdict in (1, 0, -1))
        text = f"{wins} / {ties} / {losses}"
        return Number(text, text, wins > losses) if wins + ties + losses else NO_CELL

    labels = ranking.algorithms
    rows: list[list[Entry]] = [[a, *(entry((a, b)) for b in labels)] for a in labels]
    caption = (
        "The problems on which the row's algorithm wins / ties / loses against the column's, by "
        f"the two-sided Wilcoxon rank-sum test at the {ALPHA} level with Holm's correction over "
        "all the pairs on a problem."
    )
    return Table("wins", "Wins, ties and losses", caption, ["Algorithm", *labels], rows)


def pairs(ranking: Ranking) -> Table:
    rows: list[list[Entry]] = [
        [
            *(*key_of(contest.instance), duel.first, duel.second, _VERDICTS[duel.verdict]),
            *(number(duel.a12, ".2f"), probability(duel.p), probability(duel.holm_p)),
            *(number(duel.dunn_z, ".2f"), probability(duel.dunn_p)),
        ]
        for contest in ranking.contests
        for duel in contest.duels
    ]
    caption = (
        "A12 is the chance that a run of the first beats a run of the second, a tie counting "
        "half. The winner follows the rank-sum test's Holm p. Dunn's post-hoc test follows "
        "Kruskal-Wallis; its p has Bonferroni's correction, and a negative z favours the first."
    )
    columns = ["Problem", "D", "First", "Second", "Winner", "A12", "Rank-sum p", "Holm p"]
    return Table("pairs", "Pairwise tests", caption, [*columns, "Dunn z", "Dunn p"], rows, keys=4)


def kruskal(ranking: Ranking) -> Table:
    rows = []
    for contest in ranking.contests:
        if contest.kruskal:
            statistic, p = contest.kruskal
            differing = sum(duel.dunn_p < ALPHA for duel in contest.duels) if p < ALPHA else 0
            test = [number(statistic, ".2f"), probability(p)]
            counts = map(number, (len(contest.duels), differing))
            rows.append([*key_of(contest.instance), *test, *counts])
    caption = (
        "Whether any algorithm differs on a problem and, if so, how many pairs differ by Dunn's "
        f"test with Bonferroni's correction, at the {ALPHA} level."
    )
    columns = ["Problem", "D", "H", "p", "Pairs", "Pairs that differ"]
    return Table("kruskal-wallis", "Kruskal-Wallis tests", caption, columns, rows, keys=2)
