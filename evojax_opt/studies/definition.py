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
from evojax_opt.execution.tile import state_bytes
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
    try:
        _, own_code = _traced(cell)
    except InputError:
        raise
    except Exception as error:
        raise UsersCodeError from error
    tile_width(cell)
    return definition if own_code is None else {**definition, "algorithm_code": own_code}


def tile_width(cell: PlannedCell) -> int:
    """How many of the cell's runs go in one call. It refuses a run that cannot fit."""
    return placement.tile_width(_traced(cell)[0], placement.default_device())


def _is_users_own(spec: Any) -> bool:
    if not isinstance(spec, Mapping):
        return False
    return ":" in str(spec.get("name")) or any(map(_is_users_own, spec.values()))


def _traced(cell: PlannedCell) -> tuple[int, str | None]:
    """The bytes of a run's state; and a hash of a user's algorithm, since it may be edited."""
    with jax.enable_x64(cell.x64):
        shapes, structure = jax.tree.flatten(shapes_of(cell.setup))
        return _trace(structure, tuple(shapes), _is_users_own(cell.settings["algorithm"]))


@functools.lru_cache(maxsize=1024)
def _trace(structure: Any, shapes: tuple[Any, ...], hash_code: bool) -> tuple[int, str | None]:
    setup, key = jax.tree.unflatten(structure, shapes), jax.eval_shape(jax.random.key, 0)
    state = jax.eval_shape(loop.start, setup, key)
    if not hash_code:
        jax.eval_shape(loop.one_generation, setup, state)
        return state_bytes(state), None
    text = jax.jit(loop.whole_run).lower(setup, key).as_text()
    return state_bytes(state), hashlib.sha256(text.encode()).hexdigest()


def in_todays_terms(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """A stored definition with the defaults of any options that were added since."""
    if _is_users_own(stored["algorithm"]):
        return stored
    try:
        return {**stored, "algorithm": to_spec(ALGORITHMS.build(stored["algorithm"]))}
    except InputError:
        return stored
