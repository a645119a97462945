"""Who can be ranked on what, when results from outside cover only some of the problems."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from evojax_opt.analysis.samples import Instance

_MOST_FIELDS = 5


class Field(NamedTuple):
    """Algorithms that all have results on all of some problems."""

    instances: list[Instance]
    labels: list[str]


def own_labels(instances: Sequence[Instance]) -> list[str]:
    """The algorithms that the study ran or, if it ran none, all that have runs."""
    cells = [cell for instance in instances for cell in instance.cells.values()]
    own = [cell for cell in cells if cell.source is None]
    return list(dict.fromkeys(cell.algorithm for cell in own or cells))


def fields(
    instances: Sequence[Instance], entrants: Callable[[Instance], Iterable[str]]
) -> list[Field]:
    """First the problems that all the study's own algorithms have, with every rival that has them.

    Smaller fields follow, the largest first, for the rivals that have only some of those problems.
    """
    own, present = own_labels(instances), [list(entrants(instance)) for instance in instances]
    shared = [index for index, labels in enumerate(present) if set(own) <= set(labels)]
    covered: dict[str, set[int]] = {}
    for index in shared:
        for label in present[index]:
            covered.setdefault(label, set()).add(index)
    extents = sorted(dict.fromkeys(map(frozenset, covered.values())), key=len, reverse=True)
    return [
        Field(
            [instances[index] for index in sorted(extent)],
            [label for label, has in covered.items() if extent <= has],
        )
        for extent in extents[:_MOST_FIELDS]
    ]
