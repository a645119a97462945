"""What makes two cells the same: everything that decides their runs, and no label."""

import functools
import hashlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.catalog import to_spec
from evojax_opt.core.component import revisions, users_code
from evojax_opt.core.search_problem import NUMBERS
from evojax_opt.core.tracing import visible
from evojax_opt.core.tracing.conversions import arrays_copied
from evojax_opt.core.tracing.reader import Reader
from evojax_opt.errors import InputError
from evojax_opt.execution import loop, placement
from evojax_opt.execution.tile import state_bytes
from evojax_opt.files.records import as_json
from evojax_opt.kernels.arrays import shapes_of
from evojax_opt.kernels.precision import library_settings, x64_enabled
from evojax_opt.studies.plan import PlannedCell


class UsersCodeError(Exception):
    """Tracing a cell failed in the user's own function. The cause is what it raised."""


def define(cell: PlannedCell) -> dict[str, Any]:
    """The cell's definition. Tracing it also finds the mistakes that only shapes reveal."""
    definition = {key: value for key, value in cell.settings.items() if key != "problem"}
    try:
        problem = cell.traced.problem
    except Exception as error:
        raise UsersCodeError from error
    total = hashlib.sha256(
        as_json([problem.maximize, problem.variables, problem.constrained]).encode()
    )
    total.update(as_json([trace.digest() for trace in problem.traces]).encode())
    if cell.plain is not None:
        total.update(cell.plain.digest.encode())
    if hides_code(cell):
        # Its names may tell apart what cannot be seen behind a callback.
        total.update(as_json([cell.problem, cell.settings["problem"]]).encode())
    for numbers in (getattr(problem, name) for name in NUMBERS):
        total.update(b"none" if numbers is None else np.asarray(numbers, float).tobytes())
    if problem.unordered is not None:
        total.update(problem.unordered.tobytes())
    if problem.is_open:
        # Huge bounds were once searched as they stood.
        total.update(b"open")
    definition |= {"problem": total.hexdigest(), "revisions": revisions(cell.setup.algorithm)}
    try:
        _, own_code = _traced(cell)
    except InputError:
        raise
    except Exception as error:
        raise UsersCodeError from error
    tile_width(cell)
    return definition if own_code is None else {**definition, "algorithm_code": own_code}


def hides_code(cell: PlannedCell) -> bool:
    """Whether its values come from a call to Python, of which only a part can be hashed."""
    traces = cell.traced.problem.traces
    return cell.plain is not None or any(trace.code.hides_code for trace in traces)


def algorithm_source(cell: PlannedCell) -> str | None:
    """A hash of a user's algorithm that, unlike its trace, is the same on every problem."""
    own = users_code(cell.setup.algorithm)
    return visible.digest(own) if own else None


def tile_width(cell: PlannedCell) -> int:
    """How many of the cell's runs go in one call. It refuses a run that cannot fit."""
    if cell.plain is not None:
        return placement.tile_width(_traced(cell)[0], placement.devices("cpu")[0], 1)
    return placement.tile_width(_traced(cell)[0], placement.default_device())


def _is_users_own(spec: Any) -> bool:
    if not isinstance(spec, Mapping):
        return False
    return ":" in str(spec.get("name")) or any(map(_is_users_own, spec.values()))


def _traced(cell: PlannedCell) -> tuple[int, str | None]:
    """The bytes of a run's state; and a hash of a user's algorithm, since it may be edited."""
    with library_settings(cell.x64):
        setup = cell.traced._replace(problem=cell.traced.problem.replace(name=""))
        shapes, structure = jax.tree.flatten(shapes_of(setup))
        return _trace(structure, tuple(shapes), algorithm_source(cell))


@functools.lru_cache(maxsize=1024)
def _trace(structure: Any, shapes: tuple[Any, ...], source: str | None) -> tuple[int, str | None]:
    def started(setup: loop.Setup, words: Any) -> Any:
        return loop.start(setup, jax.random.wrap_key_data(words, impl="threefry2x32"))

    def stepped(setup: loop.Setup, words: Any) -> Any:
        state = started(setup, words)
        return state, loop.one_generation(setup, state)

    setup, words = jax.tree.unflatten(structure, shapes), np.zeros(2, np.uint32)
    with arrays_copied():
        jaxpr, (state, _) = jax.make_jaxpr(stepped, return_shape=True)(setup, words)
    if source is None:
        return state_bytes(state), None
    code = Reader().code(jaxpr, 0, x64_enabled())
    return state_bytes(state), hashlib.sha256((source + code.whole_digest).encode()).hexdigest()


def in_todays_terms(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """A stored definition with the defaults of any options that were added since."""
    if _is_users_own(stored["algorithm"]):
        return stored
    try:
        return {**stored, "algorithm": to_spec(ALGORITHMS.build(stored["algorithm"]))}
    except InputError:
        return stored
