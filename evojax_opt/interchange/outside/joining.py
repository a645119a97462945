"""From one source's entries to records under the labels of a study."""

import collections
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import evojax_opt.interchange.outside.scales as scales
from evojax_opt.analysis.comparison import Cell, Reported
from evojax_opt.errors import InputError, unknown, within
from evojax_opt.interchange.outside.budgets import budget_of
from evojax_opt.interchange.outside.cells import cell_of, reported_of
from evojax_opt.interchange.outside.entries import (
    Entry,
    Figures,
    Heading,
    Item,
    Notes,
    Run,
    StudyProblem,
    listed,
)
from evojax_opt.interchange.outside.logged_points import PointChecker
from evojax_opt.interchange.outside.matching import Matcher, instance_of
from evojax_opt.interchange.outside.repeats import refuse_repeats
from evojax_opt.interchange.outside.request import Request, label_text

MOST_CELLS = 20_000
_MOST_CHOICES = 200


class Source(NamedTuple):
    """`name` is for messages and `origin` for the report. `algorithm` is for nameless runs."""

    name: str
    origin: str
    algorithm: str
    entries: list[Entry]


def joined(
    source: Source,
    request: Request,
    problems: Sequence[StudyProblem],
    notes: Notes,
    labelled: Callable[[str], str],
) -> list[Cell | Reported]:
    """`labelled` gives the label that an algorithm takes in the study; it is called once each."""
    groups = _grouped(source, request, problems, notes)
    algorithms = list(dict.fromkeys(algorithm for algorithm, _ in groups))
    if request.label and len(algorithms) > 1:
        raise InputError(
            f"label names one algorithm, but {source.name} has several: {listed(algorithms)}. "
            "Choose one with the key algorithm"
        )
    if len({name.casefold() for name in algorithms}) < len(algorithms):
        notes.add("Names that differ only in letter case were taken for different algorithms.")
    labels = {name: labelled(request.label or label_text("algorithm", name)) for name in algorithms}
    records: list[Cell | Reported] = []
    least_errors = collections.defaultdict(list)
    for (algorithm, place), items in groups.items():
        problem, contents = problems[place], [item.content for item in items]
        refuse_repeats(items, problem)
        if len({item.heading.instance for item in items}) > 1 and instance_of(problem) is None:
            notes.add("Its runs on several instances are pooled, for: {}.", problem)
        with within(items[0].place):
            stated = {item.heading.max_evals for item in items}
            budget = budget_of(stated, contents, problem, request, notes)
        described = problem, labels[algorithm], source.origin
        if isinstance(contents[0], Figures):
            records.append(reported_of(*described, contents[0], budget))
        else:
            records.append(cell_of(*described, contents, budget))
        value, item = min(
            ((_least_error(problem, i.content), i) for i in items), key=lambda p: p[0]
        )
        with within(item.place):
            scales.check_not_past_optimum(problem, item.content.quantity, value, request, notes)
        if request.files and _is_unchecked_error(item.content):
            least_errors[algorithm].append((problem, value))
    for least in least_errors.values():
        scales.note_errors_like_f(least, notes)
    return records


def _is_unchecked_error(content: Run | Figures) -> bool:
    """Whether only a person, and no logger or column of f, says that it is an error."""
    is_checked = isinstance(content, Run) and (content.trail or not math.isnan(content.f))
    return content.quantity == "error" and not is_checked


def _least_error(problem: StudyProblem, content: Run | Figures) -> float:
    """Infinite for a run that is infeasible or failed."""
    if isinstance(content, Figures):
        values = [content.mean, content.median, content.best]
    else:
        values = [content.value] if content.violation == 0 else []
    if content.quantity == "f":
        sign, optimum = -1 if problem.maximize else 1, problem.optimum or 0.0
        values = [sign * (value - optimum) for value in values]
    return min((value for value in values if not math.isnan(value)), default=math.inf)


def _grouped(
    source: Source, request: Request, problems: Sequence[StudyProblem], notes: Notes
) -> dict[tuple[str, int], list[Item]]:
    """What the entries hold, by their algorithm and the place of their problem in the study."""
    matches = _matches(source, request, problems, notes)
    groups, points = collections.defaultdict(list), PointChecker(request)
    for entry in source.entries:
        heading, places = matches.get(entry.heading, (entry.heading, []))
        if not places:
            continue
        with within(entry.place):
            for read, place in itertools.product(entry.read(), places):
                content = _settled(read, problems[place], request)
                if isinstance(content, Run) and content.trail:
                    content = points.checked(problems[place], content, heading)
                if isinstance(content, Run) and math.isnan(content.value):
                    notes.add(
                        "Runs without a value count as failed, and rank last: {}.", entry.place
                    )
                item = Item(heading, entry.place, content)
                groups[heading.algorithm or source.algorithm, place].append(item)
        if len(groups) > MOST_CELLS:
            raise InputError(f"{source.name} has more than the limit of {MOST_CELLS:,} cells")
    if not groups:
        lack = f"{source.name} has no values for the study's problems."
        raise InputError(" ".join([lack, *notes.sentences()]))
    return groups


def _settled(content: Run | Figures, problem: StudyProblem, request: Request) -> Run | Figures:
    if isinstance(content, Run):
        if math.isnan(content.value):
            return content._replace(quantity="f")
        if problem.optimum is None and not math.isnan(content.f):
            return content._replace(value=content.f, quantity="f")
        if scales.is_pooled(problem, request) or request.numbering == "revised":
            content = content._replace(f=math.nan, optimum=None)
        scales.check_optimum(problem, content)
    quantity = scales.quantity_on(problem, content.quantity, request)
    if isinstance(content, Run):
        scales.check_direction(problem, quantity, content)
    return content if quantity == content.quantity else content._replace(quantity=quantity)


def _matches(
    source: Source, request: Request, problems: Sequence[StudyProblem], notes: Notes
) -> dict[Heading, tuple[Heading, list[int]]]:
    """For each heading that is selected: its filled form, and the places of its problems."""
    firsts: dict[Heading, str] = {}
    for entry in source.entries:
        firsts.setdefault(entry.heading, entry.place)
    headings = {heading: request.filled(heading) for heading in firsts}
    selected = {raw: heading for raw, heading in headings.items() if request.selects(heading)}
    _check_selection(source, request, list(headings.values()), bool(selected))
    matcher = Matcher(problems, headings.values(), request, notes)
    places = {id(problem): place for place, problem in enumerate(problems)}
    matches = {}
    for raw, heading in selected.items():
        with within(firsts[raw]):
            matches[raw] = heading, [places[id(problem)] for problem in matcher.problems(heading)]
    used = {_shown(heading) for heading, found in matches.values() if found}
    unused = [shown for heading in selected.values() if (shown := _shown(heading)) not in used]
    if not used:
        raise InputError(
            " ".join(
                [
                    f"none of the results of {source.name} is for a problem of the study.",
                    f"It has: {listed(unused)}. The study has: {listed(problems)}.",
                    *notes.sentences(),
                ]
            )
        )
    for shown in unused if request.files else ():
        notes.add("Results for problems that the study lacks are left out: {}.", shown)
    return matches


def _shown(heading: Heading) -> str:
    name = str(heading.problem)
    name = f"{heading.suite}/{name}" if heading.suite and "/" not in name else name
    return name if heading.dim is None else f"{name}, D = {heading.dim}"


def _check_selection(
    source: Source, request: Request, headings: list[Heading], has_any: bool
) -> None:
    for key, values in request.wanted.items():
        for value in values:
            alone = Request(wanted={key: (value,)})
            if not any(map(alone.selects, headings)):
                known = dict.fromkeys(str(getattr(heading, key))[:80] for heading in headings)
                raise InputError(
                    f"{source.name}: {unknown(key, value, list(known)[:_MOST_CHOICES])}"
                )
    if not has_any:
        raise InputError(f"nothing in {source.name} has the given {' and '.join(request.wanted)}")
