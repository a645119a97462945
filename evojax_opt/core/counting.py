"""Finds evaluations whose values an algorithm uses, but whose evaluator it drops.

While `MARKING` is set, the evaluator marks each batch together with the count that it adds to.
In the trace, every count whose batch is used must then reach the run's account.
"""

import functools
import operator
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from evojax_opt.errors import InputError
from evojax_opt.xla import jaxprs
from evojax_opt.xla.primitives import Primitive, ad, batching

T = TypeVar("T")

MARKING = jax.make_user_context(default_value=False)
# What a variable leads to: any output, the run's count, and the count of a marked batch.
_USED, _CHARGED, _COUNTED_ON = 1, 2, 4
_HOW = (
    "so they would not count against the budget. Go on with the one that each call returns, as in "
    "`batch, evaluator = evaluator(x)`. A loop must carry it, and `vmap` cannot: give it all the "
    "points in one batch"
)


class DroppedEvaluatorError(InputError):
    def __init__(self, message: str = "") -> None:
        dropped = "the algorithm uses some evaluations but drops their evaluator"
        super().__init__(message or f"{dropped}, {_HOW}")


def _refuse_vmap(operands: object, axes: object) -> Any:
    raise DroppedEvaluatorError


_MARK = Primitive("evaluated")
_MARK.multiple_results = True
_MARK.def_impl(lambda *arrays: arrays)
_MARK.def_abstract_eval(lambda *shapes: shapes)
batching.primitive_batchers[_MARK] = _refuse_vmap
ad.primitive_jvps[_MARK] = lambda arrays, tangents: (_MARK.bind(*arrays), tangents)


def marked(count: Array, values: T) -> tuple[Array, T]:
    if not MARKING.value:
        return count, values
    leaves, structure = jax.tree.flatten(values)
    count, *leaves = _MARK.bind(count, *leaves)
    return count, jax.tree.unflatten(structure, leaves)


def check_counted(trace: jaxprs.Trace, counts: int) -> None:
    """The first `counts` outputs of the trace are what the run has spent."""
    others = len(jaxprs.opened(trace)[0].outvars) - counts
    _of_inputs(trace, [_USED | _CHARGED] * counts + [_USED] * others, True)


def _union(flags: Sequence[int]) -> int:
    return functools.reduce(operator.or_, flags, 0)


def _of_inputs(trace: jaxprs.Trace, outputs: Sequence[int], checks: bool) -> list[int]:
    """What each input leads to, given that of each output."""
    jaxpr = jaxprs.opened(trace)[0]
    leads: dict[object, int] = {}

    def note(variables: Sequence[Any], flags: Sequence[int]) -> None:
        for variable, flag in zip(variables, flags, strict=True):
            if not isinstance(variable, jaxprs.Literal):
                # A count that only steers something is not charged by that.
                is_count = jnp.issubdtype(getattr(variable.aval, "dtype", bool), jnp.signedinteger)
                leads[variable] = leads.get(variable, 0) | (flag if is_count else flag & _USED)

    note(jaxpr.outvars, outputs)
    for equation in reversed(jaxpr.eqns):
        if any(flags := [leads.get(variable, 0) for variable in equation.outvars]):
            note(equation.invars, _through(equation, flags, checks))
    return [leads.get(variable, 0) for variable in jaxpr.invars]


def _through(equation: jaxprs.Equation, outputs: list[int], checks: bool) -> list[int]:
    name, params = equation.primitive.name, equation.params
    if equation.primitive is _MARK:
        if checks and any(outputs[1:]) and not outputs[0] & _CHARGED:
            raise DroppedEvaluatorError
        return [outputs[0] | _COUNTED_ON * any(outputs[1:]), *outputs[1:]]
    if name in (*jaxprs.CALLS, "remat2"):
        return _of_inputs(jaxprs.body(equation), outputs, checks)
    if name == "cond":
        branches = [_of_inputs(branch, outputs, checks) for branch in params["branches"]]
        return [_USED, *map(_union, zip(*branches, strict=True))]
    if name == "scan":
        return _of_loop(params["jaxpr"], *jaxprs.scan_counts(equation), outputs, checks)
    if name == "while":
        tested = _of_inputs(params["cond_jaxpr"], [_USED], checks)
        held = params["cond_nconsts"]
        carry = list(map(operator.or_, outputs, tested[held:]))
        body = _of_loop(params["body_jaxpr"], params["body_nconsts"], len(carry), carry, checks)
        return tested[:held] + body
    return [_union(outputs)] * len(equation.invars)


def _of_loop(
    body: jaxprs.Trace, held: int, carried: int, outputs: list[int], checks: bool
) -> list[int]:
    carry, stacked, before = outputs[:carried], outputs[carried:], None
    while carry != before:
        inputs, before = _of_inputs(body, carry + stacked, False), carry
        carry = list(map(operator.or_, carry, inputs[held : held + carried]))
    if checks:
        own = _of_inputs(body, [flag & ~_COUNTED_ON for flag in carry + stacked], True)
        # Each turn would start from the same count.
        if _union(own) & ~_union(own[held : held + carried]) & _COUNTED_ON:
            raise DroppedEvaluatorError
    return inputs[:held] + carry + inputs[held + carried :]
