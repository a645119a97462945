"""Derivative rules of a user's own, traced with the function and not when they are first used."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from evojax_opt.objective.tracing.code import Block
from evojax_opt.xla import jaxprs

FORWARD, REVERSE = "custom_jvp_call", "custom_vjp_call"


def _floats(variables: Sequence[Any], first: int = 0) -> tuple[int, ...]:
    inexact = (jnp.issubdtype(each.aval.dtype, jnp.inexact) for each in variables)
    return tuple(place for place, is_float in enumerate(inexact) if is_float and place >= first)


def _placed(values: Sequence[Any], places: Sequence[int], new: Sequence[Any]) -> list[Any]:
    replacements = dict(zip(places, new, strict=True))
    return [replacements.get(place, value) for place, value in enumerate(values)]


def _varied(equation: Any) -> tuple[int, ...]:
    return _floats(equation.invars, equation.params["num_consts"])


def traced_rule(equation: Any) -> Any:
    """From the inputs and then the tangents: the outputs and their tangents for a forward rule,
    and the inputs' cotangents for a reverse one."""
    count, varied, results = len(equation.invars), _varied(equation), _floats(equation.outvars)
    is_forward = equation.primitive.name == FORWARD

    def rule(*given: Any) -> Any:
        inputs, tangents = given[:count], list(given[count:])

        def function(*values: Any) -> Any:
            placed = _placed(inputs, varied, values)
            outputs = jaxprs.bind(equation.primitive, equation.params, equation.ctx, *placed)
            return [outputs[place] for place in results], outputs

        at = [inputs[place] for place in varied]
        if not is_forward:
            return jax.vjp(function, *at, has_aux=True)[1](tangents)
        _, pushed, outputs = jax.jvp(function, at, tangents, has_aux=True)
        return outputs, pushed

    seeds = (
        [equation.invars[p] for p in varied]
        if is_forward
        else [equation.outvars[p] for p in results]
    )
    shapes = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in (*equation.invars, *seeds)]
    return jax.make_jaxpr(rule)(*shapes)


def with_rule(equation: Any, function: Block, rule: Block | str) -> Callable[..., Any]:
    """A step that applies the function. Where there is no rule, `rule` says why."""
    varied, results = _varied(equation), _floats(equation.outvars)
    count, is_forward = len(equation.outvars), equation.primitive.name == FORWARD

    def by_rule(data: Any, *given: Any) -> list[Any]:
        if isinstance(rule, str):
            raise NotImplementedError(rule)
        return rule(data, *given)

    def push(primals: Any, tangents: Any) -> Any:
        data, inputs = primals
        found = by_rule(data, *inputs, *(tangents[1][place] for place in varied))
        none = [jax.custom_derivatives.zero_from_primal(output) for output in found[:count]]
        return found[:count], _placed(none, results, found[count:])

    def pull(primals: Any, cotangents: Any) -> Any:
        data, inputs = primals
        found = by_rule(data, *inputs, *(cotangents[place] for place in results))
        return None, tuple(_placed([None] * len(inputs), varied, found))

    def plain(data: Any, inputs: Any) -> list[Any]:
        return function(data, *inputs)

    wrapped: Any = jax.custom_jvp(plain) if is_forward else jax.custom_vjp(plain)
    if is_forward:
        wrapped.defjvp(push)
    else:
        wrapped.defvjp(lambda *primals: (plain(*primals), primals), pull)
    return lambda data, *inputs: wrapped(data, inputs)
