"""Finding the problems whose functions JAX cannot trace, which a study then calls plainly."""

import copy
import dataclasses
import weakref
from typing import Any

import numpy as np

from evojax_opt.core import functions
from evojax_opt.core.caught_errors import points_in
from evojax_opt.core.host import HostProblem
from evojax_opt.core.problem import FUNCTIONS, Problem, for_search
from evojax_opt.core.search_problem import TAKEN, SearchProblem
from evojax_opt.core.tracing import visible
from evojax_opt.errors import InputError
from evojax_opt.frontends.functions import Functions


@dataclasses.dataclass(frozen=True)
class Plain:
    """A problem's functions as they are called, and a hash of what could be seen of them."""

    functions: Functions
    sizes: list[int]
    point_type: type
    digest: str

    def rows_at(self, points: np.ndarray) -> np.ndarray:
        """A row of f, g and h for each point."""
        return np.array([self.functions.joined_at(x) for x in points.astype(self.point_type)])


_found: weakref.WeakKeyDictionary[Problem, Plain | None] = weakref.WeakKeyDictionary()


def plain_form(problem: Problem, x64: bool) -> Plain | None:
    """None if the problem can be traced. It raises whatever a real call of its functions does."""
    if problem not in _found:
        given = [functions.as_given(f) for role in FUNCTIONS[:3] if (f := getattr(problem, role))]
        is_ours = str(getattr(given[0].func, "__module__", "")).startswith("evojax_suites")
        # Taken first, since a call may change what the functions hold.
        digest = "" if is_ours else visible.digest(given)
        is_traced = is_ours or _is_traceable(problem, x64)
        _found[problem] = None if is_traced else _tried(problem, given, digest)
    return _found[problem]


def _is_traceable(problem: Problem, x64: bool) -> bool:
    twins = [copy.copy(problem) for _ in range(2)]
    for twin in twins:
        vars(twin).update({r: functions.optional(r, getattr(problem, r)) for r in FUNCTIONS})
    try:
        first, second = (for_search(twin, x64).functions.digest() for twin in twins)
    except Exception as error:
        is_mistake = isinstance(error, InputError) and not isinstance(
            error, functions.NeedsNumbersError
        )
        if is_mistake or problem.noisy or problem.repair is not None:
            raise
        return False
    # A draw from NumPy's generator would be traced as one fixed number.
    return bool(first == second) or problem.noisy or problem.repair is not None


def _tried(problem: Problem, given: list[Any], digest: str) -> Plain:
    x = next(points_in(problem))
    point_type = int if problem.variables == "permutation" else float
    called, parts, _ = Functions(given, vectorized=False).first_call(x)
    called, parts, _ = called.for_plain_calls(x, parts, budget=3)
    return Plain(called, [part.size for part in parts], point_type, digest)


def stand_in(problem: Problem, plain: Plain, x64: bool) -> SearchProblem:
    """The problem for a search that asks Python for each value."""
    inequalities = 0 if problem.inequalities is None else plain.sizes[1]
    equalities = 0 if problem.equalities is None else plain.sizes[-1]
    host = HostProblem(
        problem.lower, problem.upper, inequalities=inequalities, equalities=equalities
    ).replace(**{name: getattr(problem, name) for name in TAKEN})
    return for_search(host, x64)
