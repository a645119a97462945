"""How a program is compiled for speed. Every step here has a plain fallback."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import Any, Literal

import jax
import jax.numpy as jnp

from evojax_opt.kernels import plain_loops, sorting
from evojax_opt.kernels.arrays import shapes_of
from evojax_opt.xla import jaxprs
from evojax_opt.xla.native import call_natively, fits_one_function
from evojax_opt.xla.options import UNOPTIMISED, Options, compile_with, options_for
from evojax_opt.xla.rewriting import Rules, call_with

_LOG = logging.getLogger(__name__)


def as_one_function(
    function: Callable[..., Any], rules: Rules = sorting.RULES
) -> Callable[..., Any]:
    """Have XLA emit the function, loops and all, as one native function.

    Its runtime otherwise dispatches every fused operation of every generation, which takes
    longer than the arithmetic does. Compile it only if it `fits_one_function`.
    """

    def marked(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)

        def call(filled: list[jax.Array]) -> Any:
            given = iter(filled)
            inputs = [next(given) if leaf.size else jnp.zeros_like(leaf) for leaf in leaves]
            return call_with(rules, function, *jax.tree.unflatten(structure, inputs))

        return call_natively(call, [leaf for leaf in leaves if leaf.size])

    return marked


def as_one_function_if_it_fits(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for a part of a program, which may close over values of its trace."""

    def marked(*args: Any) -> Any:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        jaxpr, constants = jaxprs.opened(closed)
        given = list(map(jnp.asarray, constants)), jax.tree.leaves(args)

        def opened(constants: list[Any], leaves: list[Any]) -> Any:
            return jaxprs.evaluate(jaxpr, constants, *leaves)

        native = as_one_function(opened)
        fits = fits_one_function(jax.jit(native).lower(*shapes_of(given)))
        return jax.tree.unflatten(jax.tree.structure(shapes), (native if fits else opened)(*given))

    return marked


def native_without_options(function: Callable[..., Any], *shapes: Any) -> Callable[..., Any] | None:
    """`as_one_function` for a program that someone else compiles, or None if that would fail."""
    marked = as_one_function(function, sorting.RULES + plain_loops.RULES)
    with jax.default_device(jax.local_devices(backend="cpu")[0]), _falling_back("its own options"):
        if fits_one_function(lowered := jax.jit(marked).lower(*shapes)):
            compile_with(lowered, UNOPTIMISED)
            return marked
    return None


def compile_tuned(
    lower: Callable[[bool], jax.stages.Lowered],
    platform: str,
    *,
    native: Literal["whole", "parts"] | None = "whole",
    unoptimised: bool = False,
    by: Callable[[jax.stages.Lowered, Options], jax.stages.Compiled] = compile_with,
) -> jax.stages.Compiled:
    """The fastest form that compiles. `lower(True)` marks the whole, or some parts, as native."""
    options = options_for(platform, unoptimised=unoptimised)
    if native and platform == "cpu":
        marked = lower(True)
        if native == "parts" or fits_one_function(marked):
            with _falling_back("native functions"):
                return by(marked, options)
    plain = lower(False)
    with _falling_back("the tuned options"):
        return by(plain, options)
    return plain.compile()


@contextlib.contextmanager
def _falling_back(attempt: str) -> Iterator[None]:
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        _LOG.info("XLA could not compile with %s: %s", attempt, error)
