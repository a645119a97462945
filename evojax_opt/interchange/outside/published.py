"""The built-in tables of the CEC competitions' leading entries."""

import csv
import functools
import importlib.resources
import re
from typing import NamedTuple

from evojax_opt.analysis.protocols import PROTOCOLS
from evojax_opt.errors import InputError, unknown
from evojax_opt.interchange.outside.entries import Entry, Figures, Heading, Notes
from evojax_opt.interchange.outside.joining import Source

_MIRROR = "the runs submitted to {}, copied in github.com/Ravby/metaheuristic-convergence-analysis"


class Entrant(NamedTuple):
    """`protocol` gives its suite, its count of runs and its budgets."""

    protocol: str
    source: str


ENTRANTS = {
    **dict.fromkeys(
        ("EBOwithCMAR", "jSO", "LSHADE-SPACMA", "DES", "RB-IPOP-CMA-ES"),
        Entrant("cec2017", _MIRROR.format("CEC2017")),
    ),
    "L-SRTDE": Entrant(
        "cec2024",
        "the runs submitted to CEC2024, in github.com/VladimirStanovov/CEC-2024-Results-BC-SOPs",
    ),
    "RDE": Entrant("cec2024", _MIRROR.format("CEC2024")),
    "RDEx": Entrant(
        "cec2024",
        "Table I of its authors' report for CEC2025, in "
        "github.com/SichenTao/IEEE-CEC-2025-Competition-RDEx",
    ),
    **dict.fromkeys(
        ("EA4eigN100-10", "NL-SHADE-LBC", "NL-SHADE-RSP-MID", "S-LSHADE-DP", "jSObinexpEig"),
        Entrant("cec2022", _MIRROR.format("CEC2022")),
    ),
}
_SYNONYMS = {"ea4eig": "EA4eigN100-10"}
_LIKE_L_SRTDE = (
    "Treat its F29 and F30 with care. They are low, like those of L-SRTDE, which do not reproduce."
)
# For some entrants, the functions that are in doubt, and why.
_DOUBTS = {
    "L-SRTDE": (
        (29, 30),
        "Its submitted F29 and F30 do not reproduce. At D = 30 their mean errors are 280 and 404, "
        "while three runs of its authors' program on the official functions gave 405 and 1986.",
    ),
    "RDE": ((29, 30), _LIKE_L_SRTDE),
    "RDEx": ((29, 30), _LIKE_L_SRTDE),
}


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold().removesuffix("(published)"))


def entrant_named(name: str) -> str:
    if found := ({_key(known): known for known in ENTRANTS} | _SYNONYMS).get(_key(name)):
        return found
    raise InputError(unknown("published algorithm", name, ENTRANTS))


def published_source(name: str, notes: Notes) -> Source:
    protocol = PROTOCOLS[ENTRANTS[name].protocol]
    budgets = PROTOCOLS[protocol.suite].budgets
    doubtful, reason = _DOUBTS.get(name, ((), ""))

    def figures(row: dict[str, str]) -> list[Figures]:
        if int(row["function"]) in doubtful:
            notes.add(reason)
        numbers = (float(row[key] or "nan") for key in ("mean", "sd", "median", "best"))
        return [Figures("error", protocol.runs, *numbers)]

    entries = []
    table = importlib.resources.files(__package__) / "tables" / f"{protocol.suite}.csv"
    for row in csv.DictReader(table.read_text("utf-8").splitlines()):
        if row["algorithm"] == name:
            problem, dim = f"{protocol.suite}/f{row['function']}", int(row["dim"])
            label = f"{name} (published)"
            heading = Heading(problem, protocol.suite, dim, None, label, budgets[dim])
            entries.append(Entry(heading, label, functools.partial(figures, row)))
    return Source(name, ENTRANTS[name].source, name, entries)
