"""A file's variables with their numbers worked out: what is searched, and what formulas read."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from evojax_opt.core import box
from evojax_opt.core.problem import Problem
from evojax_opt.core.variables import Choice, Integer, Real
from evojax_opt.errors import InputError, brief
from evojax_opt.formulas.variable_table import Category, Quantity, Range

Evaluate = Callable[[Quantity], float]


@dataclasses.dataclass(frozen=True)
class Variable:
    """The problem knows an option by its place, so that any number of them can be compiled."""

    name: str
    kind: Real | Integer | Choice
    start: float | None
    options: Sequence[Any] = ()
    # For each option, a row with a value for each of the variable's `input_names`.
    table: np.ndarray | None = None

    def shown(self, value: Any) -> Any:
        if self.options:
            return self.options[int(value)]
        return round(value) if isinstance(self.kind, Integer) else float(value)


def input_names(given: Range | Category) -> list[str]:
    constants = given.constants if isinstance(given, Category) else ()
    return [given.name, *(f"{given.name}.{constant}" for constant in constants)]


def worked_out(given: Range | Category, evaluate: Evaluate) -> Variable:
    if isinstance(given, Range):
        return _in_range(given, evaluate)
    places = range(len(given.options))
    constants = [list(map(evaluate, column)) for column in given.constants.values()]
    table = np.array([places if given.is_named else given.options, *constants], float).T
    return Variable(given.name, Choice(places), given.start, given.options, table)


def _in_range(given: Range, evaluate: Evaluate) -> Variable:
    """`Problem` would refuse these too, but knows no names in a plain vector."""
    lower, upper = evaluate(given.lower), evaluate(given.upper)
    has = f"variable {given.name} has bounds {brief([lower, upper])}"
    if lower > upper:
        raise InputError(f"{has}; put the lower one first")
    if lower == math.inf or upper == -math.inf:
        raise InputError(f"{has}, with no number between them; an open lower side is -inf")
    if given.whole and np.ceil(lower) > upper:
        raise InputError(f"{has}, with no integer between them")
    if given.log and lower <= 0:
        raise InputError(f"{has}; log = true needs a lower bound above 0")
    start = None if given.start is None else evaluate(given.start)
    if start is not None and not (lower <= start <= upper and math.isfinite(start)):
        raise InputError(f"{has}; its start, {start}, must be a number between them")
    if start is not None and given.whole and start % 1:
        raise InputError(f"variable {given.name} is an integer, but its start is {start}")
    kind = Integer if given.whole else Real
    return Variable(given.name, kind(lower, upper, log=given.log), start)


class Variables:
    """A point is a vector, unless a variable is logarithmic or has options. Then it is a dict."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self._all = variables
        self._are_vector = not any(isinstance(v.kind, Choice) or v.kind.log for v in variables)

    def problem(self, objective: Callable[[Any], Any], **options: Any) -> Problem:
        kinds: dict[str, Any] = {variable.name: variable.kind for variable in self._all}
        if not self._are_vector:
            return Problem(objective, kinds, **options)
        lower, upper = zip(*((kind.low, kind.high) for kind in kinds.values()), strict=True)
        whole = [isinstance(kind, Integer) for kind in kinds.values()]
        return Problem(objective, lower, upper, integrality=whole, **options)

    def inputs(self, x: Any, xp: Any) -> Any:
        """The values of all `input_names` at a point."""
        if self._are_vector:
            return x
        parts = [
            xp.asarray(x[v.name], float)[None]
            if v.table is None
            else xp.asarray(v.table)[x[v.name]]
            for v in self._all
        ]
        return xp.concatenate(parts)

    def named(self, x: Any) -> dict[str, Any]:
        values = x if self._are_vector else [x[variable.name] for variable in self._all]
        return {v.name: v.shown(value) for v, value in zip(self._all, values, strict=True)}

    def start(self, problem: Problem) -> Any:
        """None if no variable has one. Otherwise the rest start mid-range, or near 0 if open."""
        if all(variable.start is None for variable in self._all):
            return None
        lower, upper = box.usual(problem.lower, problem.upper)
        middle = np.clip(lower / 2 + upper / 2, lower, upper)
        middle = problem.decode(np.where(problem.integrality, np.floor(middle), middle))
        values = middle if self._are_vector else middle.values()
        point = {
            variable.name: value if variable.start is None else variable.start
            for variable, value in zip(self._all, values, strict=True)
        }
        return list(point.values()) if self._are_vector else point
