"""What makes two cells the same: everything that decides their runs, and no label."""

import functools
import hashlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.catalog import to_spec
from evojax_opt.core.errors import InputError
from evojax_opt.core.formats import as_json
from evojax_opt.execution import loop, placement
from evojax_opt.execution.fingerprint import fingerprint, shapes_of
from evojax_opt.execution.program import state_bytes
from evojax_opt.studies.plan import PlannedCell


class UsersCodeError(Exception):
    """Tracing a cell failed in the user's own function. The cause is what it raised."""


def define(cell: PlannedCell) -> dict[str, Any]:
    """The cell's definition. Tracing it also finds the mistakes that only shapes reveal."""
    definition = {key: value for key, value in cell.settings.items() if key != "problem"}
    with jax.enable_x64(cell.x64):
        try:
            code, calls_back = fingerprint(cell.setup.problem)
        except Exception as error:
            raise UsersCodeError from error
        problem = hashlib.sha256(code.encode())
        if calls_back:
            # Traced code does not say what a callback does, so its names must tell it apart.
            problem.update(as_json([cell.problem, cell.settings["problem"]]).encode())
        for leaf in jax.tree.leaves(cell.setup.problem):
            problem.update(np.asarray(leaf).tobytes())
        definition["problem"] = problem.hexdigest()
        shapes, structure = jax.tree.flatten(shapes_of(cell.setup))
        try:
            own_code = _traced(structure, tuple(shapes), _is_users_own(definition["algorithm"]))
        except InputError:
            raise
        except Exception as error:
            raise UsersCodeError from error
    return definition if own_code is None else {**definition, "algorithm_code": own_code}


def _is_users_own(spec: Any) -> bool:
    if not isinstance(spec, Mapping):
        return False
    return ":" in str(spec.get("name")) or any(map(_is_users_own, spec.values()))


@functools.lru_cache(maxsize=1024)
def _traced(structure: Any, shapes: tuple[Any, ...], hash_code: bool) -> str | None:
    """Refuse a run that cannot fit. A user's algorithm may be edited, so its code is hashed."""
    setup, key = jax.tree.unflatten(structure, shapes), jax.eval_shape(jax.random.key, 0)
    state = jax.eval_shape(loop.start, setup, key)
    placement.tile_width(state_bytes(state), placement.default_device())
    if not hash_code:
        jax.eval_shape(loop.one_generation, setup, state)
        return None
    text = jax.jit(loop.whole_run).lower(setup, key).as_text()
    return hashlib.sha256(text.encode()).hexdigest()


def in_todays_terms(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """A stored definition with the defaults of any options that were added since."""
    if _is_users_own(stored["algorithm"]):
        return stored
    try:
        return {**stored, "algorithm": to_spec(ALGORITHMS.build(stored["algorithm"]))}
    except InputError:
        return stored
