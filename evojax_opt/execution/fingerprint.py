"""Telling problems apart by what they compute, not by which Python objects compute it."""

import functools
import hashlib
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax._src.config import check_static_indices, enable_x64

from evojax_opt.core.errors import InputError
from evojax_opt.core.problem import FUNCTIONS, Problem

_FLOAT64_CALLBACK = re.compile(r"callback(?=.*f64).*-> .*tensor")


class Fingerprint(NamedTuple):
    """`code` covers the functions and their constants, but not the problem's leaves."""

    code: str
    # Set where the code calls back into Python, since its text does not say what it calls.
    identity: Hashable


def shapes_of(tree: Any) -> Any:
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(jnp.shape(a), jnp.result_type(a)), tree)


def fingerprint(problem: Problem) -> Fingerprint:
    """Trace the problem's functions, once for each `Problem`. Mistakes in them surface here."""
    shapes, structure = jax.tree.flatten(shapes_of(problem))
    return _fingerprint(structure, tuple(shapes))


@functools.lru_cache(maxsize=1024)
def _fingerprint(structure: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> Fingerprint:
    # Stores keep this hash, so it covers the problem's own code and none of the library's.
    def values(functions: list[Any], x: jax.Array, key: jax.Array) -> Any:
        objective, *others = functions
        x = problem._typed(x)
        return objective(x, key) if problem.noisy else objective(x), [other(x) for other in others]

    problem = jax.tree.unflatten(structure, shapes)
    problem._refresh_constants()
    key = jax.eval_shape(jax.random.key, 0)
    try:
        # JAX would clamp x[5] of three variables to x[2], and give a wrong number in silence.
        with check_static_indices(True):
            jax.eval_shape(lambda *given: Problem._values(*given), problem, problem.lower, key)
    except IndexError as error:
        raise InputError(
            f"the problem has {problem.dim} variables, but one of its functions raised: {error}"
        ) from error
    given = {role: f for role in FUNCTIONS if (f := getattr(problem, role)) is not None}
    lowered = jax.jit(values, keep_unused=True).lower(list(given.values()), problem.lower, key)
    text = lowered.as_text()
    if _FLOAT64_CALLBACK.search(text) and not enable_x64.get_global():
        raise InputError(
            "a callback runs on another thread, where JAX would round its numbers to float32; "
            "call jax.config.update('jax_enable_x64', True) first, or use dtype='float32'"
        )
    traits = (*given, problem.maximize, problem.variables, problem.optimum is None)
    code = hashlib.sha256(f"{traits}{text}".encode()).hexdigest()
    return Fingerprint(code, structure if "callback" in text else None)
