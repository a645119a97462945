"""What a study shows, in plain sentences."""

from collections.abc import Mapping, Sequence

from evojax_opt.analysis.means import MeanRanking
from evojax_opt.analysis.overview import Overview, Tally
from evojax_opt.analysis.significance import ALPHA, Outcome
from evojax_opt.plots.labels import counted, listed
from evojax_opt.report.competition import shortfall
from evojax_opt.report.entries import scope_of
from evojax_opt.report.formats import probability

_MOST_RIVALS_SPELT_OUT = 3


def verdict(overview: Overview) -> list[str]:
    """The first paragraph says who is ahead, and the second how sure that is."""
    if len(overview.labels) == 1:
        return [f"{listed(overview.labels)} is the only algorithm, so nothing is compared."]
    ranking, wider, found = overview.ranking, overview.wider_rankings, []
    if overview.leads_with_means:
        first, *wider = wider
        test, difference = first.friedman, first.critical_difference
        found.append(_by_means(overview, first))
        if test and difference:
            tested = _overall_test(first.mean_ranks, test, difference)
            found.append(f"These are ranks of means, since some rivals have no runs. {tested}")
    elif len(ranking.placed) > 1:
        found += _by_medians(overview)
    else:
        found.append("No problem has results of every algorithm, so there is no overall ranking.")
    found += [_by_means(overview, limited) for limited in wider]
    return [*filter(None, [*found, _record(overview), _score(overview)])]


def _p_value(p: float) -> str:
    return f"(p = {probability(p).text})".replace("= <", "< ")


def _ordinal(place: int) -> str:
    endings = {} if 10 < place % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}
    return f"{place}{endings.get(place % 10, 'th')}"


def _having_the_best(leaders: Sequence[str]) -> str:
    return f"{listed(leaders)} {'has' if len(leaders) == 1 else 'share'} the best"


def _our_place(overview: Overview, places: Mapping[str, int]) -> str:
    """Of the reference or, if that is from outside, of the study's best. Nothing if it leads."""
    ours = [label for label in places if label in overview.own]
    subject = overview.reference if overview.reference in ours else ours[0]
    place = places[subject]
    joint = "joint " * (list(places.values()).count(place) > 1)
    return f" “{subject}” is {joint}{_ordinal(place)} of {len(places)}." if place > 1 else ""


def _by_medians(overview: Overview) -> list[str]:
    ranking = overview.ranking
    best, others = ranking.standings[0], len(ranking.placed) - 1
    places = {standing.algorithm: standing.place or 0 for standing in ranking.placed}
    leaders = [label for label, place in places.items() if place == 1]
    lead, ours = _having_the_best(leaders), _our_place(overview, places)
    if len(places) < len(overview.labels):
        lead = f"Of the {len(places)} algorithms that ran every problem, {lead}"
    if ranking.friedman and ranking.critical_difference:
        mean_ranks = {standing.algorithm: standing.mean_rank for standing in ranking.placed}
        return [
            f"{lead} mean rank, {best.mean_rank:.2f}, over "
            f"{counted(len(ranking.complete), 'problem')}.{ours}",
            _overall_test(mean_ranks, ranking.friedman, ranking.critical_difference),
        ]
    lead += f" median on {ranking.complete[0].instance.name}.{ours}"
    if others == 1:
        (duel,) = ranking.complete[0].duels
        winner = listed([duel.first if duel.verdict > 0 else duel.second])
        found = f"{winner} significantly better" if duel.verdict else "no significant difference"
        return [lead, f"The rank-sum test finds {found} {_p_value(duel.p)}."]
    beaten = f"{best.wins} of the {others} others"
    return [lead, f"The rank-sum test finds “{best.algorithm}” significantly better than {beaten}."]


def _overall_test(mean_ranks: Mapping[str, float], test: Outcome, difference: float) -> str:
    others = len(mean_ranks) - 1
    name, p = "The sign test" if others == 1 else "Friedman's test", _p_value(test.p)
    if test.p >= ALPHA:
        return f"{name} finds no significant difference across the problems {p}."
    found = f"{name} finds that the algorithms differ {p}"
    if others == 1:
        return f"{found}."
    behind = sum(rank >= min(mean_ranks.values()) + difference for rank in mean_ranks.values())
    if not behind:
        return f"{found}, but Nemenyi's test cannot separate the first from any other."
    return f"{found}, and Nemenyi's test puts {behind} of the {others} others behind the first."


def _by_means(overview: Overview, ranking: MeanRanking) -> str:
    field, mean_ranks, *_ = ranking
    places = {label: ranking.place(label) for label in mean_ranks}
    leaders = [label for label, place in places.items() if place == 1]
    lead, ours = _having_the_best(leaders), _our_place(overview, places)
    if len(field.instances) == 1:
        return f"{lead} mean on {field.instances[0].name}.{ours}"
    scope = scope_of(field.instances, overview.instances)
    lead += f" mean rank, {mean_ranks[leaders[0]]:.2f}"
    if limited := [label for label in field.labels if not overview.covers_the_ranking(label)]:
        return f"On the {scope} with results of {listed(limited)}, {lead}.{ours}"
    return f"{lead}, over {scope}.{ours}"


def _record(overview: Overview) -> str:
    """The reference against each rival, those from outside first."""
    tallies, reference = overview.tallies(overview.instances), f"“{overview.reference}”"
    if len(overview.instances) == 1 and not overview.has_reported:
        return ""
    rivals = sorted(tallies, key=overview.own.__contains__)
    if len(rivals) <= _MOST_RIVALS_SPELT_OUT:
        return " ".join(
            _against(label, tallies[label], "it" if index else reference)
            for index, label in enumerate(rivals)
        )
    rivals.sort(key=lambda label: tallies[label].worse - tallies[label].better)
    outcomes = {
        "loses more problems than it wins": [a for a in rivals if tallies[a][0] > tallies[a][2]],
        "is level in wins and losses": [a for a in rivals if tallies[a][0] == tallies[a][2]],
        "wins more than it loses": [a for a in rivals if tallies[a][0] < tallies[a][2]],
    }
    clauses = [f"{words} against {listed(labels)}" for words, labels in outcomes.items() if labels]
    return f"Counting significant differences, {reference} {'. It '.join(clauses)}."


def _against(rival: str, tally: Tally, subject: str) -> str:
    if not tally.better and not tally.worse:
        problems = counted(tally.similar, "problem")
        return f"Against “{rival}”, {subject} is not significantly different on {problems}."
    return (
        f"Against “{rival}”, {subject} is significantly better on {tally.worse} of "
        f"{counted(sum(tally), 'problem')} and worse on {tally.better}."
    )


def _score(overview: Overview) -> str:
    if not overview.scoreboards or overview.protocol is None:
        return ""
    field, scores = overview.scoreboards[0]
    leaders = [score.algorithm for score in scores if score.place == 1]
    found = f"{_having_the_best(leaders)} {overview.protocol.name.upper()} score"
    if shortfall(overview):
        found += f" on {scope_of(field.instances, overview.instances)}"
    if len(scores) < len(overview.labels):
        found += f", of the {len(scores)} algorithms that can be scored there"
    found += f": {scores[0].score:,.2f}".removesuffix(".00") + "."
    return found + _our_place(overview, {score.algorithm: score.place for score in scores})
