"""Loops and branches as steps, rebuilt around blocks so that the data inside them is data too."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from evojax_opt.kernels.together import in_any_run, only_where
from evojax_opt.objective.tracing.code import Block
from evojax_opt.xla import jaxprs
from evojax_opt.xla.primitives import is_known

Apply = Callable[..., Any]
Read = Callable[[Any], Block]


def _scan(equation: Any, read: Read) -> Apply:
    constant, carried = jaxprs.scan_counts(equation)
    options = {name: equation.params[name] for name in ("length", "reverse", "unroll")}
    body = read(equation.params["jaxpr"])

    def apply(data: Any, *inputs: Any) -> Any:
        def turn(carry: Any, row: Any) -> Any:
            outputs = body(data, *inputs[:constant], *carry, *row)
            return outputs[:carried], outputs[carried:]

        first, rows = inputs[constant : constant + carried], inputs[constant + carried :]
        last, stacked = lax.scan(turn, list(first), rows, **options)
        return [*last, *stacked]

    return apply


def _may_not_end(jaxpr: jaxprs.Trace) -> bool:
    """Whether it could loop for ever or raise, on inputs that a real call never gives it."""
    return any(
        each.primitive.name == "while" or "callback" in each.params or not is_known(each.primitive)
        for each in jaxprs.equations(jaxpr)
    )


def _while(equation: Any, read: Read) -> Apply:
    params = equation.params
    tested, held = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    test, body = read(params["cond_jaxpr"]), read(params["body_jaxpr"])
    is_guarded = _may_not_end(params["body_jaxpr"])
    is_mapped = jaxprs.opened(params["cond_jaxpr"])[0].outvars[0].aval.shape != ()

    def apply(data: Any, *inputs: Any) -> Any:
        def goes_on(carry: Any) -> Any:
            """Under the user's own `vmap`, a flag for each index of the carry's first axes."""
            return test(data, *inputs[:tested], *carry)[0]

        def turn(carry: Any) -> Any:
            given = data, *inputs[tested:held], *carry
            # Under our `vmap`, a loop that has ended goes on turning beside the others.
            turned = body(*(only_where(goes_on(carry).any(), given) if is_guarded else given))
            if not is_mapped:
                return turned
            flags = goes_on(carry)
            return [
                lax.select(lax.broadcast_in_dim(flags, new.shape, range(flags.ndim)), new, old)
                for new, old in zip(turned, carry, strict=True)
            ]

        return lax.while_loop(lambda carry: goes_on(carry).any(), turn, list(inputs[held:]))

    return apply


def _cond(equation: Any, read: Read) -> Apply:
    """Under `vmap`, every point takes every branch. A guarded one sees only its own points."""
    traces = equation.params["branches"]
    branches, are_guarded = list(map(read, traces)), list(map(_may_not_end, traces))

    def unused() -> list[Array]:
        return [jnp.zeros(each.aval.shape, each.aval.dtype) for each in equation.outvars]

    def apply(data: Any, index: Array, *inputs: Any) -> Any:
        def branch(number: int) -> Any:
            if not are_guarded[number]:
                return branches[number](data, *inputs)
            taken = index == number
            given = only_where(taken, (data, *inputs))
            return lax.cond(in_any_run(taken), lambda: branches[number](*given), unused)

        return lax.switch(index, [functools.partial(branch, n) for n in range(len(branches))])

    return apply


def _checkpoint(equation: Any, read: Read) -> Apply:
    body, policy = read(equation.params["jaxpr"]), equation.params["policy"]
    return jax.checkpoint(lambda *given: body(*given), policy=policy)


_BUILDERS = {"scan": _scan, "while": _while, "cond": _cond, "remat2": _checkpoint}


def rebuilt(equation: Any, read: Read) -> Apply | None:
    """The step, or None for an equation that is not of a form known here."""
    builder = _BUILDERS.get(equation.primitive.name)
    if builder is None or equation.params.get("branches_platforms"):
        return None
    return builder(equation, read)
