"""Finding the cells of stores whose definitions have no `revisions`, so that their runs are reused.

Those knew a problem by the hash of its lowered text. That text leaves out derivative rules and
callbacks, and has the search's precision in its random draws, so such problems are never matched.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from evojax_opt.core.problem import FUNCTIONS
from evojax_opt.core.search_problem import NUMBERS
from evojax_opt.kernels.arrays import shapes_of
from evojax_opt.kernels.precision import library_settings
from evojax_opt.studies.plan import PlannedCell
from evojax_opt.xla.conversions import arrays_copied


def as_first_defined(cell: PlannedCell, definition: Mapping[str, Any]) -> dict[str, Any] | None:
    """The definition that such a store would hold for the same runs, if there can be one."""
    codes = [trace.code for trace in cell.traced.problem.traces]
    unseen = any(c.has_rules or c.hides_code or c.is_mixed or c.x64 != cell.x64 for c in codes)
    if not codes or unseen or definition["revisions"] or "algorithm_code" in definition:
        return None
    problem, searched = cell.given, cell.traced.problem

    # The name of this function is part of the text.
    def values(functions: list[Any], x: jax.Array, key: jax.Array) -> Any:
        objective, *others = functions
        x = searched.typed(x)
        return objective(x, key) if problem.noisy else objective(x), [other(x) for other in others]

    given = {role: f for role in FUNCTIONS if (f := getattr(problem, role)) is not None}
    with library_settings(cell.x64), arrays_copied():
        shapes = shapes_of((list(given.values()), problem.lower))
        key = jax.eval_shape(jax.random.key, 0)
        text = jax.jit(values, keep_unused=True).lower(*shapes, key).as_text()
    traits = (*given, problem.maximize, problem.variables, problem.optimum is None)
    total = hashlib.sha256(hashlib.sha256(f"{traits}{text}".encode()).hexdigest().encode())
    for leaf in jax.tree.leaves(
        [given.get(role) for role in FUNCTIONS] + [getattr(searched, n) for n in NUMBERS]
    ):
        total.update(np.asarray(leaf).tobytes())
    first = {key: value for key, value in definition.items() if key != "revisions"}
    return {**first, "problem": total.hexdigest()}
