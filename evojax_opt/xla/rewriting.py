"""Calling a function with some of its operations, at any depth, replaced by equivalents."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import lax
from jax.extend.core import ClosedJaxpr, DropVar, Jaxpr, Primitive, jaxpr_as_fun
from jax.extend.core.primitives import jit_p
from jax.interpreters import mlir


class Replacement(NamedTuple):
    """`function` takes the primitive's operands and parameters, and gives a list of arrays."""

    primitive: Any
    applies_to: Callable[[Any], bool]
    function: Callable[..., list[Any]]


Rules = tuple[Replacement, ...]


def call_with(rules: Rules, function: Callable[..., Any], *args: Any) -> Any:
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    outputs = jaxpr_as_fun(_rewritten(jaxpr, rules))(*jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


@functools.cache
def _stand_in(rule: Replacement, rules: Rules) -> Primitive:
    others = tuple(each for each in rules if each is not rule)

    def lowered(*operands: Any, **params: Any) -> Any:
        return call_with(others, functools.partial(rule.function, **params), *operands)

    def shapes(*operands: Any, **params: Any) -> Any:
        outputs, effects = rule.primitive.abstract_eval(*operands, **params)
        return outputs if rule.primitive.multiple_results else [outputs], effects

    primitive = Primitive(f"rewritten_{rule.primitive.name}")
    primitive.multiple_results = True
    primitive.def_effectful_abstract_eval(shapes)
    mlir.register_lowering(primitive, mlir.lower_fun(lowered))
    return primitive


def _without_repeats(equations: list[Any], originals: list[Any]) -> list[Any]:
    """XLA merges equal calls, as of `argsort` for each leaf of a tree, but not their rewrites."""
    calls: dict[tuple[int, ...], list[Any]] = {}

    def once(equation: Any, original: Any) -> Any:
        is_pure_call = equation.primitive is jit_p and not equation.effects
        if equation is original or not is_pure_call:
            return equation
        call = tuple(map(id, (original.params["jaxpr"], *equation.invars)))
        if call in calls:
            same = lax.optimization_barrier_p
            return equation.replace(primitive=same, invars=calls[call], params={})
        if not any(isinstance(each, DropVar) for each in equation.outvars):
            calls[call] = equation.outvars
        return equation

    return list(map(once, equations, originals))


def _rewritten(closed: Any, rules: Rules) -> Any:
    """The same object, if no rule applies."""
    by_primitive = {rule.primitive: rule for rule in rules}
    done: dict[int, tuple[Any, Any]] = {}

    def rewritten(value: Any) -> Any:
        if type(value) in (tuple, list):
            items = list(map(rewritten, value))
            return value if all(map(operator.is_, items, value)) else type(value)(items)
        if not isinstance(value, Jaxpr | ClosedJaxpr):
            return value
        if id(value) not in done:
            done[id(value)] = value, anew(value)
        return done[id(value)][1]

    def anew(jaxpr: Any) -> Any:
        if not isinstance(jaxpr, Jaxpr):
            inner = rewritten(jaxpr.jaxpr)
            return jaxpr if inner is jaxpr.jaxpr else jaxpr.replace(jaxpr=inner)
        equations = list(map(replaced, jaxpr.eqns))
        unchanged = all(map(operator.is_, equations, jaxpr.eqns))
        return jaxpr if unchanged else jaxpr.replace(eqns=_without_repeats(equations, jaxpr.eqns))

    def replaced(equation: Any) -> Any:
        if (rule := by_primitive.get(equation.primitive)) and rule.applies_to(equation):
            return equation.replace(primitive=_stand_in(rule, rules))
        params = {name: rewritten(value) for name, value in equation.params.items()}
        unchanged = all(map(operator.is_, params.values(), equation.params.values()))
        return equation if unchanged else equation.replace(params=params)

    return rewritten(closed)
