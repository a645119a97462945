"""The table of means that papers have, with the tests and the ranks behind it."""

import math
from collections.abc import Sequence

from evojax_opt.analysis.overview import Overview
from evojax_opt.analysis.reference import FISHER
from evojax_opt.analysis.samples import Instance
from evojax_opt.analysis.significance import ALPHA
from evojax_opt.plots.labels import MINUS
from evojax_opt.report import remarks
from evojax_opt.report.entries import (
    LEFT_OUT,
    MARKS,
    NO_CELL,
    VERDICTS,
    deviation_entry,
    floor_in_words,
    key_of,
    loss_entry,
    scope_of,
    telling_digits,
)
from evojax_opt.report.formats import Entry, Number, Table, number, probability


def means(overview: Overview) -> list[Table]:
    """One of all the problems and, if they ran at several dimensions, one for each of those."""
    instances = overview.instances
    by_dim: dict[int, list[Instance]] = {}
    for instance in sorted(instances, key=lambda instance: instance.dim):
        by_dim.setdefault(instance.dim, []).append(instance)
    swept = len({instance.problem for instance in instances}) < len(instances)
    tables = [_means(overview, "means", instances)]
    if swept and min(map(len, by_dim.values())) > 1 and len(by_dim) > 1:
        tables += [_means(overview, f"means-{dim}d", part) for dim, part in by_dim.items()]
    return tables


def _means(overview: Overview, name: str, instances: list[Instance]) -> Table:
    present = {label for instance in instances for label in overview.means[instance].moments}
    labels = [label for label in (overview.reference, *overview.rivals) if label in present]
    # What is the same in every row goes in the title, which leaves the width to the results.
    keys, title = ["Problem"], "Mean (SD)"
    if len({instance.quantity for instance in instances}) == 1:
        title += f" of {'the error' if instances[0].has_optimum else instances[0].quantity}"
    else:
        keys.append("Value")
    if len({instance.dim for instance in instances}) == 1:
        title += f" at D = {instances[0].dim}"
    else:
        keys.insert(1, "D")
    rows = []
    for instance in instances:
        key = dict(zip(["Problem", "D"], key_of(instance), strict=True), Value=instance.quantity)
        digits = _digits(overview, instance)
        entries = [_entry(overview, instance, label, digits.get(label, 0)) for label in labels]
        rows.append([*(key[k] for k in keys), *entries])
    if tallies := overview.tallies(instances):
        texts = {label: " / ".join(map(str, tally)) for label, tally in tallies.items()}
        totals = [Number(texts.get(label, ""), texts.get(label, "")) for label in labels]
        rows.append([f"Total + / ≈ / {MINUS}", *[""] * (len(keys) - 1), *totals])
    caption = _caption(overview, instances)
    return Table(
        name,
        title,
        caption,
        [*keys, *labels],
        rows,
        len(keys),
        totals=bool(tallies),
        terms=remarks.terms(instances),
        repeated=(len(keys),),
    )


def _digits(overview: Overview, instance: Instance) -> dict[str, int]:
    losses = {label: found.mean for label, found in overview.means[instance].moments.items()}
    differing = [label for label, mark in overview.marks[instance].items() if mark.verdict]
    return telling_digits(instance, losses, overview.reference, differing)


def _entry(overview: Overview, instance: Instance, label: str, digits: int) -> Number:
    moments, _, order = overview.means[instance]
    if label not in moments:
        return LEFT_OUT if label in instance.left_out else NO_CELL
    found, text = moments[label], "failed"
    if found.counted:
        text = loss_entry(instance, found.mean, digits=digits).text
        text += "" if math.isnan(found.deviation) else f" ({deviation_entry(found.deviation).text})"
    if found.failed:
        text += f" [{found.counted}/{found.runs}]"
    mark = overview.marks[instance].get(label)
    suffix = f" {MARKS[mark.verdict]}" if mark else ""
    best = len(moments) > 1 and order.is_unbeaten(label) and not found.failed
    return Number(text.replace(MINUS, "-") + suffix, text + suffix, best)


def _caption(overview: Overview, instances: Sequence[Instance]) -> str:
    means = [overview.means[instance] for instance in instances]
    sentences = []
    if marks := [mark for instance in instances for mark in overview.marks[instance].values()]:
        sentences.append(
            f"+ means that the column's algorithm is significantly better than "
            f"“{overview.reference}”, {MINUS} that it is worse, and ≈ that the test finds no "
            "difference."
        )
        tests = ["The test is Wilcoxon's rank-sum test"]
        if any(instance.reported for instance in instances):
            tests.append("Welch's t-test if only a mean and an SD are known")
        if any(mark.test == FISHER for mark in marks):
            tests.append("Fisher's exact test if failed runs decide")
        sentences.append(
            f"{', or '.join(tests)}: two-sided, at the {ALPHA} level, with Holm's correction over "
            "each row. The best mean is bold."
        )
    if floor := floor_in_words(instance.floor for instance in instances):
        sentences.append(f"Errors up to {floor} count as 0.")
    if raised := floor_in_words(max(m.by_floor) for m in means if len(m.by_floor) > 1):
        sentences.append(f"Against a published mean, errors up to {raised} count as 0.")
    sentences += remarks.left_out(instances)
    if any(moments.failed for found in means for moments in found.moments.values()):
        sentences.append(
            "[k/n]: the mean is of the k runs that ended feasible and finite, and ranks behind "
            "every mean with a smaller share of failed runs."
        )
    return " ".join(sentences) or "The mean and the standard deviation of the final values."


def tests(overview: Overview) -> Table:
    rows: list[list[Entry]] = []
    for instance, marks in overview.marks.items():
        moments, digits = overview.means[instance].moments, _digits(overview, instance)
        for label in (label for label in overview.rivals if label in marks):
            mark, row = marks[label], [*key_of(instance), label]
            for side in (moments[label], moments[overview.reference]):
                row += [
                    loss_entry(instance, side.mean, digits=digits[label]),
                    deviation_entry(side.deviation),
                ]
            row += [mark.test, probability(mark.p), probability(mark.holm_p)]
            rows.append([*row, VERDICTS[mark.verdict]])
    caption = (
        f"The tests behind the marks in the table of means: each algorithm against "
        f"“{overview.reference}”. Holm's correction covers the tests of one problem."
    )
    columns = ["Problem", "D", "Algorithm", "Mean", "SD", "Reference mean", "Reference SD"]
    columns += ["Test", "p", "Holm p", "Algorithm is"]
    return Table("reference-tests", "Tests against the reference", caption, columns, rows, keys=3)


def ranks(overview: Overview) -> Table:
    rows: list[list[Entry]] = [
        [
            *(scope_of(ranking.field.instances, overview.instances), number(ranking.place(label))),
            *(label, number(mean_rank, ".2f")._replace(bold=ranking.place(label) == 1)),
        ]
        for ranking in overview.mean_rankings
        for label, mean_rank in ranking.mean_ranks.items()
    ]
    caption = "The rank of each mean in the table of means, averaged over problems; 1 is best."
    if len(overview.mean_rankings) > 1:
        caption += " Results from outside that lack some problems are ranked on those they have."
    columns = ["On", "Place", "Algorithm", "Mean rank"]
    return Table("mean-ranks", "Ranking by means", caption, columns, rows, keys=3)


def friedman(overview: Overview) -> Table:
    rows: list[list[Entry]] = [
        [
            *(scope_of(field.instances, overview.instances), number(len(field.labels))),
            *(number(test.statistic, ".2f"), probability(test.p), number(difference, ".2f")),
        ]
        for field, _, test, difference in overview.mean_rankings
        if test and difference
    ]
    caption = (
        "Whether the mean ranks of the means differ, corrected for ties; with two algorithms p is "
        f"that of the exact sign test. The critical difference is Nemenyi's at the {ALPHA} level."
    )
    columns = ["On", "Algorithms", "Chi-squared", "p", "Critical difference"]
    return Table("friedman-means", "Friedman test of the means", caption, columns, rows)
