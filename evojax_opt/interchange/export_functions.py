"""From a study's labels to what other programs know: numbered functions, and their instances."""

import collections
import itertools
import numbers
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from evojax_opt.analysis.comparison import Cell
from evojax_opt.core.suites import get_problem
from evojax_opt.errors import InputError
from evojax_opt.interchange.export_runs import LoggedRun, logged_runs, logs_a_maximum

BBOB = "bbob"
# IOHprofiler keeps a function's number, a dimension and an instance in 16 bits each.
LARGEST_NUMBER = 2**16 - 1
_OTHER_SUITE = "custom"
_FIRST_SPARE_NUMBER = 101


class Function(NamedTuple):
    suite: str
    number: int
    name: str
    maximize: bool
    has_optimum: bool


class Series(NamedTuple):
    """An algorithm's cells on one function."""

    function: Function
    cells: list[Cell]

    def by_dimension(self) -> Iterator[tuple[int, list[LoggedRun]]]:
        ordered = sorted(self.cells, key=lambda cell: (cell.dim, _instance(cell)))
        for dim, cells in itertools.groupby(ordered, lambda cell: cell.dim):
            yield dim, [run for cell in cells for run in logged_runs(cell, _instance(cell))]


def _name(cell: Cell) -> str:
    return str(cell.settings.get("problem", {}).get("name", cell.problem))


def _given_instance(cell: Cell) -> int | None:
    value = cell.settings.get("problem", {}).get("instance")
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return int(value) if is_number and value % 1 == 0 and 0 <= value <= LARGEST_NUMBER else None


def _instance(cell: Cell) -> int:
    given = _given_instance(cell)
    return 1 if given is None else given


def _label_of_function(cell: Cell) -> str:
    if _given_instance(cell) is None:
        return cell.problem
    return re.sub(r" instance=\S+", "", cell.problem)


def is_named_as_bbob(cell: Cell) -> bool:
    return bool(re.fullmatch(rf"{BBOB}/f[0-9]+", _name(cell)))


def is_bbob(cell: Cell) -> bool:
    """The name is not enough: a study does not know the instance of a ready-made `Problem`."""
    if not is_named_as_bbob(cell) or cell.result.maximize:
        return False
    try:
        # An instance has the same optimal value in every dimension.
        return get_problem(_name(cell), dim=2, instance=_instance(cell)).optimum == cell.optimum
    except InputError:
        return False


def _function(cell: Cell) -> Function:
    """With the number that its name holds, or 0."""
    name = _name(cell)
    numbered = re.match(r"\w+/[a-z]([0-9]{1,4})\b", name)
    number = int(numbered[1]) if numbered else 0
    if is_bbob(cell):
        return Function(BBOB, number, name, maximize=False, has_optimum=True)
    prefix = re.match(r"(\w+)/", name)
    suite = prefix[1] if prefix and prefix[1] != BBOB else _OTHER_SUITE
    label = _label_of_function(cell)
    return Function(suite, number, label, logs_a_maximum(cell), cell.optimum is not None)


def _with_distinct_numbers(functions: Sequence[Function]) -> dict[Function, Function]:
    """BBOB's functions have the first claim to theirs."""
    distinct = sorted(dict.fromkeys(functions), key=lambda function: function.suite != BBOB)
    owners = {function.number: function for function in reversed(distinct) if function.number}
    spare = (number for number in itertools.count(_FIRST_SPARE_NUMBER) if number not in owners)
    return {
        each: each if owners.get(each.number) == each else each._replace(number=next(spare))
        for each in distinct
    }


def series_by_algorithm(cells: Sequence[Cell]) -> dict[str, list[Series]]:
    """The cells of each algorithm, with the instances of a function joined.

    If a study ran one BBOB instance in several ways, such as with two budgets, those runs must not
    be pooled. The function's number is fixed, so each way counts as an algorithm.
    """
    functions = [_function(cell) for cell in cells]
    numbered = _with_distinct_numbers(functions)
    pairs = list(zip(cells, functions, strict=True))
    uses = collections.Counter(
        (c.algorithm, function, c.dim, _instance(c)) for c, function in pairs
    )
    repeated = {key[:2] for key, count in uses.items() if count > 1}
    grouped: dict[str, dict[Function, list[Cell]]] = collections.defaultdict(dict)
    for cell, function in pairs:
        algorithm = cell.algorithm
        if (algorithm, function) in repeated:
            way = _label_of_function(cell).removeprefix(function.name).strip()
            algorithm += f" ({way})" if way else ""
        grouped[algorithm].setdefault(numbered[function], []).append(cell)
    return {name: list(itertools.starmap(Series, each.items())) for name, each in grouped.items()}
