"""What a competition's protocol sets in a study, and where a study departs from it."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from evojax_opt.analysis.protocols import ERROR_FLOOR, Protocol
from evojax_opt.core.problem import Problem
from evojax_opt.errors import InputError
from evojax_opt.studies.study_file import BUDGET_KEYS


def problem_table(protocol: Protocol, table: dict[str, Any]) -> dict[str, Any]:
    """A table of the competition's functions has all its dimensions, unless it names some."""
    is_official = all(str(name).lower().startswith(f"{protocol.suite}/") for name in table["name"])
    return {**table, "dim": table.get("dim", list(protocol.budgets))} if is_official else table


def run_settings(protocol: Protocol, problem: Problem, given: Mapping[str, Any]) -> dict[str, Any]:
    """The protocol's settings, wherever the study gives none of that kind."""
    if problem.optimum is None:
        raise InputError(f"the protocol {protocol.name} scores errors, so it needs a known optimum")
    settings: dict[str, Any] = {"runs": protocol.runs, **given}
    if not given.keys() & {"max_evals", "evals_per_dim"}:
        if problem.dim not in protocol.budgets:
            raise InputError(
                f"the protocol {protocol.name} has no budget for D = {problem.dim}, only for "
                f"{', '.join(map(str, protocol.budgets))}; give one of those, or {BUDGET_KEYS[0]}"
            )
        settings["max_evals"] = protocol.budgets[problem.dim]
    if not given.keys() & {"target", "target_error"}:
        settings["target"] = _last_value_under_the_floor(problem)
    return settings


def _last_value_under_the_floor(problem: Problem) -> float:
    optimum = float(problem.optimum or 0)
    target = optimum + (-ERROR_FLOOR if problem.maximize else ERROR_FLOOR)
    # The sum may round away from the optimum, and a run would stop just short of the floor.
    return target if abs(target - optimum) <= ERROR_FLOOR else math.nextafter(target, optimum)


def departures(
    protocol: Protocol, cells: Iterable[tuple[Problem, int, Mapping[str, Any]]], error_floor: float
) -> list[str]:
    """A note, if some cell's problem, runs or settings are not the competition's."""
    found = {"the error floor": error_floor != ERROR_FLOOR}
    for problem, runs, settings in cells:
        stops, name = dict(settings["stops"]), problem.name
        is_official = name.startswith(f"{protocol.suite}/") and " " not in name
        differs = {
            "the problems": not is_official or name in protocol.withdrawn,
            "the dimension": problem.dim not in protocol.budgets,
            "the number of runs": runs != protocol.runs,
            "the budget": stops.pop("max_evals") != protocol.budgets.get(problem.dim),
            "when runs stop": stops != {"target": _last_value_under_the_floor(problem)},
            "the precision": settings["dtype"] != "float64",
        }
        found |= {what: True for what, holds in differs.items() if holds}
    what = ", ".join(what for what, holds in found.items() if holds)
    return [f"The study departs from the protocol {protocol.name} in: {what}."] if what else []
