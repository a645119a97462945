"""`run`: one whole run as a pure function, for the user's own transformations."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.component import users_code
from evojax_opt.core.memory import explaining_exhaustion
from evojax_opt.core.problem import Problem
from evojax_opt.errors import InputError, brief, is_traced, suggests_keywords
from evojax_opt.execution import confirming, loop
from evojax_opt.execution.loop import Setup
from evojax_opt.execution.result import Result, decoded
from evojax_opt.execution.run_traces import run_trace
from evojax_opt.execution.traced_edges import inside_the_constraints
from evojax_opt.kernels.forms import LONE_RUN
from evojax_opt.kernels.mapping import in_its_best_form
from evojax_opt.kernels.precision import library_settings, x64_enabled
from evojax_opt.xla.conversions import arrays_read_afresh


def whole_run(setup: Setup, key: Array) -> Result:
    if users_code(setup.algorithm):
        run_trace(setup, afresh=False)
    result = confirming.with_true_error(_settled_run(setup, key), setup)
    return jax.tree.map(jnp.asarray, result)  # type: ignore[no-any-return]


@jax.jit
def _settled_run(setup: Setup, key: Array) -> Result:
    setup = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), setup)
    return inside_the_constraints(in_its_best_form(_whole_run, setup, key), setup.problem)


@jax.jit
def _whole_run(setup: Setup, key: Array) -> Result:
    setup = setup.prepared()
    state = loop.start(setup, key)
    state = state if LONE_RUN.value else loop.in_a_batch(setup, state)
    return loop.outcome(setup, loop.advance(setup, state, setup.stops.generations))


@suggests_keywords
def run(
    problem: Problem,
    algorithm: Algorithm | str,
    key: Array,
    *,
    max_evals: Any = None,
    generations: Any = None,
    target: Any = None,
    stagnation: Any = None,
    x0: Any = None,
) -> Result:
    """One run as a pure function of a key, for use under `jax.jit` and `jax.vmap`.

    It takes the stops of `solve` and returns the same fields, as JAX arrays with no run axis.
    It computes in float64 only where the caller has enabled that.

    Examples:
        >>> problem = Problem(lambda x: x @ x, [-1, -1], [1, 1])
        >>> keys = jax.random.split(jax.random.key(0), 4)
        >>> jax.vmap(lambda key: run(problem, "de", key, max_evals=100))(keys).x.shape
        (4, 2)
    """
    setup = Setup.checked(
        problem,
        algorithm,
        x64=x64_enabled(),
        x0=x0,
        max_evals=max_evals,
        generations=generations,
        target=target,
        stagnation=stagnation,
    )
    key = checked_key(key)
    while True:
        with library_settings(), arrays_read_afresh():
            result = whole_run(setup, key)
        if not is_traced(result):
            # Reading an array that could not be allocated would wait for ever.
            with explaining_exhaustion():
                jax.block_until_ready(result)
        if is_traced(result) or confirming.is_confirmed(result, setup.problem):
            with library_settings():
                return decoded(result, problem)
        setup = confirming.in_own_precision(setup)


def checked_key(key: Any) -> Array:
    """One typed key, from a typed or a raw one."""
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) and shape == ():
        return key  # type: ignore[no-any-return]
    if dtype == np.uint32 and shape == (2,):
        return jax.random.wrap_key_data(key, impl="threefry2x32")
    raise InputError(
        f"key must be one JAX key such as jax.random.key(0), got {brief(key)}; "
        "map over several with jax.vmap"
    )
