"""Finding problems by name. Any package can add a suite through an entry point."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from importlib import metadata
from typing import Any

from evojax_opt.core.catalog import import_object, standard_name
from evojax_opt.core.problem import Problem
from evojax_opt.errors import (
    InputError,
    brief,
    call_with_options,
    check_keywords,
    refuse_thousands_dot,
    unknown,
)

ENTRY_POINT_GROUP = "evojax_opt.suites"


@dataclasses.dataclass(frozen=True)
class Suite:
    """Named problems. Each factory takes its options, such as `dim`, as keywords.

    Attributes:
        groups: for a problem's name, its kind, such as "hybrid". A report draws an ECDF for each.
    """

    description: str
    problems: Mapping[str, Callable[..., Problem]]
    aliases: Mapping[str, str] = dataclasses.field(default_factory=dict)
    groups: Mapping[str, str] = dataclasses.field(default_factory=dict)


@functools.cache
def _entry_points() -> dict[str, metadata.EntryPoint]:
    return {entry.name: entry for entry in metadata.entry_points(group=ENTRY_POINT_GROUP)}


def installed_suites() -> dict[str, Suite]:
    return {name: entry.load() for name, entry in sorted(_entry_points().items())}


def problem_names() -> list[str]:
    """The name of every installed problem."""
    suites = installed_suites()
    return [f"{prefix}/{name}" for prefix, suite in suites.items() for name in suite.problems]


def group_of(name: str) -> str | None:
    """The kind that its suite gives a problem, whatever follows the name after a space."""
    prefix, _, short = name.partition(" ")[0].partition("/")
    if prefix not in _entry_points():
        return None
    suite: Suite = _entry_points()[prefix].load()
    return suite.groups.get(short)


def _find(name: Any) -> Any:
    if isinstance(name, Problem) or callable(name):
        return name
    if not isinstance(name, str):
        raise InputError(f"a problem's name is text such as 'classic/sphere', got {brief(name)}")
    if ":" in name:
        return import_object(name)
    prefix, _, short = standard_name(name).partition("/")
    if prefix in _entry_points():
        suite: Suite = _entry_points()[prefix].load()
        if factory := suite.problems.get(suite.aliases.get(short, short)):
            return factory
    raise InputError(unknown("problem", name, problem_names()))


def get_problem(name: Any, /, **options: Any) -> Problem:
    """The problem named `suite/problem`, or a `Problem` or its factory at `module:name`.

    Examples:
        >>> import evojax_suites as suites
        >>> suites.get("classic/rastrigin", dim=30)
        Problem('classic/rastrigin', dim=30)
    """
    found = _find(name)
    refuse_thousands_dot("dim", options.get("dim"))
    if not callable(found):
        problem, unused = found, options
    else:
        parameters = inspect.signature(found).parameters
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        unused = {k: v for k, v in options.items() if k not in parameters and not takes_any}
        check_keywords(name, unused.keys() - {"dim"}, parameters)
        problem = call_with_options(
            name, found, {k: v for k, v in options.items() if k not in unused}
        )
    if not isinstance(problem, Problem):
        raise InputError(f"{name} must be a Problem or return one, got {brief(problem)}")
    check_keywords(name, unused.keys() - {"dim"}, [])
    if unused.get("dim", problem.dim) != problem.dim:
        raise InputError(f"{name} has {problem.dim} variables; it cannot take dim={unused['dim']}")
    return problem
