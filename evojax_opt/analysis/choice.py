"""A study cut down to some of its algorithms."""

import dataclasses
from collections.abc import Iterable

from evojax_opt.analysis.comparison import Cell, Reported, StudyResults
from evojax_opt.analysis.overview import OUTSIDE
from evojax_opt.errors import InputError, brief, unknown


def chosen(
    comparison: StudyResults, algorithms: Iterable[str], reference: str | None = None
) -> StudyResults:
    """As if the study had had only these. `reference` is one that must be among them."""
    entries: list[Cell | Reported] = [*comparison.cells, *comparison.reported]
    known = dict.fromkeys(entry.algorithm for entry in entries)

    def label_of(name: str) -> str:
        return name if name in known else name.removesuffix(OUTSIDE)

    is_list = isinstance(algorithms, Iterable) and not isinstance(algorithms, str)
    names = list(algorithms) if is_list else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"algorithms must be a list of one or more labels, got {brief(algorithms)}"
        )
    labels = list(map(label_of, names))
    for label in labels:
        if label not in known:
            raise InputError(unknown("algorithm", label, known))
    others = known.keys() - labels
    if isinstance(reference, str) and label_of(reference) in others:
        raise InputError(f"the reference {brief(reference)} is not among algorithms; add it there")
    cells = tuple(cell for cell in comparison.cells if cell.algorithm in labels)
    if not cells:
        raise InputError(f"algorithms needs one that has runs, but {brief(labels)} have only means")
    about_others = tuple(f"{label}: " for label in others)
    return dataclasses.replace(
        comparison,
        cells=cells,
        reported=tuple(entry for entry in comparison.reported if entry.algorithm in labels),
        notes=tuple(note for note in comparison.notes if not note.startswith(about_others)),
        reference=None if comparison.reference in others else comparison.reference,
    )
