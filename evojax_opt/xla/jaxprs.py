"""Reading JAX's traces, in the ways that hold across its versions."""

import os
from collections.abc import Iterator
from typing import Any

import jax
from jax.core import eval_jaxpr as evaluate
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

__all__ = ["Literal", "evaluate"]

# Their fields differ between the versions of JAX.
Equation = Any
Trace = Any

# The trace of a function names its source, and nothing else tells JAX's own functions apart.
_SOURCE_OF_JAX = os.path.join(os.path.dirname(jax.__file__), "_src", "")
CALLS = ("jit", "closed_call", "core_call")


def is_jaxpr(value: Any) -> bool:
    return isinstance(value, Jaxpr | ClosedJaxpr)


def opened(jaxpr: Any) -> tuple[Any, list[Any]]:
    """The equations with their variables, and the constants."""
    return getattr(jaxpr, "jaxpr", jaxpr), list(getattr(jaxpr, "consts", ()))


def inputs_of(trace: Any) -> list[Any]:
    """Its variables that have no value yet. A trace that is not closed takes its constants too."""
    jaxpr, constants = opened(trace)
    return [*jaxpr.constvars[len(constants) :], *jaxpr.invars]


def inside(value: Any) -> Iterator[Any]:
    """The traces in an equation's parameter."""
    if is_jaxpr(value):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from inside(item)


def body(equation: Any) -> Any:
    return next(inside(list(equation.params.values())))


def comes_from(jaxpr: Any, *modules: str) -> bool:
    """Whether it is the trace of one of JAX's own functions, from these modules if any."""
    source = getattr(opened(jaxpr)[0].debug_info, "func_src_info", None) or ""
    return any(_SOURCE_OF_JAX + each.replace(".", os.sep) in source for each in modules or [""])


def is_draw(equation: Any) -> bool:
    name = equation.primitive.name
    is_sampler = name in CALLS and comes_from(body(equation), "random")
    return is_sampler or name in ("random_bits", "random_seed")


def equations(jaxpr: Any) -> Iterator[Any]:
    """Every equation at any depth, in order. A random draw counts as one."""
    for equation in opened(jaxpr)[0].eqns:
        yield equation
        if not is_draw(equation):
            for inner in inside(list(equation.params.values())):
                yield from equations(inner)


def equations_on_a_cpu(jaxpr: Any) -> Iterator[Any]:
    """Every equation but those that `lax.platform_dependent` keeps for other devices."""
    for equation in opened(jaxpr)[0].eqns:
        yield equation
        bodies = list(inside(list(equation.params.values())))
        if platforms := equation.params.get("branches_platforms"):
            bodies = [bodies[next(n for n, on in enumerate(platforms) if not on or "cpu" in on)]]
        for inner in bodies:
            yield from equations_on_a_cpu(inner)


def scan_counts(equation: Any) -> tuple[int, int]:
    """How many of a scan's inputs are constant, and how many are carried."""
    params = equation.params
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    constant, carried, _ = params["ft_in"].unpack()
    return len(constant), len(carried)


def bind(primitive: Any, params: dict[str, Any], context: Any, *inputs: Any) -> list[Any]:
    with context.manager:
        outputs = primitive.bind(*inputs, **primitive.get_bind_params(params))
    return list(outputs) if primitive.multiple_results else [outputs]
