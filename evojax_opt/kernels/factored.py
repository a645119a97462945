"""Running a trace on a point whose matrices stay `base + left @ right.T`.

A product with such a matrix becomes one with its base, which all points of a batch share, and two
thin ones (Sarkar et al., 2025). Any other use forms the matrix.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from evojax_opt.kernels import low_rank
from evojax_opt.kernels.low_rank import Layout, Parts, Perturbations
from evojax_opt.xla import jaxprs

_INLINED = (*jaxprs.CALLS, "custom_jvp_call", "custom_vjp_call", "remat2")
_UNCHANGING = ("copy", "copy_p", "name", "stop_gradient")


@dataclasses.dataclass(frozen=True)
class _Matrix:
    """The last two axes are the matrix's. It may be transposed, or still be a flat stretch."""

    base: Array
    left: Array
    right: Array
    is_transposed: bool = False
    is_flat: bool = False

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.base, self.left, self.right

    def mapped(self, function: Callable[[Array], Array]) -> "_Matrix":
        base, left, right = map(function, self.arrays)
        return dataclasses.replace(self, base=base, left=left, right=right)

    def formed(self) -> Array:
        matrix = self.base + low_rank.outer(self.left, self.right)
        return matrix.ravel() if self.is_flat else matrix.mT if self.is_transposed else matrix


@dataclasses.dataclass(frozen=True)
class _Point:
    others: Array
    matrices: tuple[_Matrix, ...]
    layout: Layout

    def mapped(self, function: Callable[[Array], Array]) -> "_Point":
        matrices = tuple(each.mapped(function) for each in self.matrices)
        return _Point(function(self.others), matrices, self.layout)

    def formed(self) -> Array:
        matrices = tuple(each.formed() for each in self.matrices)
        return low_rank.joined(Parts(self.others, matrices), self.layout)

    def stretch(self, start: int, end: int) -> Any:
        """None if it cuts into a matrix."""
        skipped = 0
        for (at, shape), matrix in zip(self.layout, self.matrices, strict=True):
            if (start, end) == (at, at + math.prod(shape)):
                return dataclasses.replace(matrix, is_flat=True)
            if start < at + math.prod(shape) and at < end:
                return None
            skipped += math.prod(shape) * (at < start)
        return self.others[start - skipped : end - skipped]


def _is_factored(value: Any) -> bool:
    return isinstance(value, _Matrix | _Point)


def _formed(value: Any) -> Any:
    return value.formed() if _is_factored(value) else value


def call_factored(
    function: Callable[..., Any], layout: Layout, bases: Sequence[Array]
) -> Callable[..., Any]:
    """`function(x, *others)` as a function of one point's `Perturbations`, and of the `others`.

    In place of offsets, that point has the very values of the entries outside its matrices.
    """

    def called(one: Perturbations, *others: Any) -> Any:
        point = _Point(one.others, tuple(map(_Matrix, bases, one.lefts, one.rights)), layout)
        whole = jax.eval_shape(point.formed)
        trace, shapes = jax.make_jaxpr(function, return_shape=True)(whole, *others)
        outputs = _evaluated(trace, point, *jax.tree.leaves(others))
        return jax.tree.unflatten(jax.tree.structure(shapes), map(_formed, outputs))

    return called


def _evaluated(trace: jaxprs.Trace, *inputs: Any) -> list[Any]:
    jaxpr, constants = jaxprs.opened(trace)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, jaxprs.Literal) else values[atom]

    for equation in jaxpr.eqns:
        given, name = list(map(read, equation.invars)), equation.primitive.name
        rule = _RULES.get(name) if any(map(_is_factored, given)) else None
        outputs = None if rule is None else rule(equation, *given)
        if outputs is None:
            outputs = _bound(equation, *map(_formed, given))
        values.update(zip(equation.outvars, outputs, strict=True))
    return list(map(read, jaxpr.outvars))


def _bound(equation: jaxprs.Equation, *inputs: Any, **changes: Any) -> list[Any]:
    return jaxprs.bind(equation.primitive, equation.params | changes, equation.ctx, *inputs)


# A rule gives an equation's outputs, or None where the matrix must be formed.
Outputs = list[Any] | None


def _converted(equation: jaxprs.Equation, value: Any) -> Outputs:
    """A coarser type would round the base before the offset is added."""
    dtype = equation.params["new_dtype"]
    return [value.mapped(lambda a: a.astype(dtype))] if dtype in (np.float32, np.float64) else None


def _sliced(equation: jaxprs.Equation, value: Any, *starts: Any) -> Outputs:
    params, shape = equation.params, equation.outvars[0].aval.shape
    if any(step != 1 for step in params.get("strides") or ()):
        return None
    if isinstance(value, _Point):
        part = None if starts else value.stretch(*params["start_indices"], *params["limit_indices"])
        return None if part is None else [part]
    if value.is_flat or shape[-2:] != equation.invars[0].aval.shape[-2:]:
        return None
    first = list(starts or params["start_indices"])
    return [value.mapped(lambda a: lax.dynamic_slice(a, first, shape[:-2] + a.shape[-2:]))]


def _reshaped(equation: jaxprs.Equation, value: Any) -> Outputs:
    shape = equation.outvars[0].aval.shape
    if isinstance(value, _Point):
        value = value.stretch(0, math.prod(shape))
    if not isinstance(value, _Matrix):
        return None
    if equation.primitive.name == "reshape" and equation.params["dimensions"] is not None:
        return None
    own = value.base.shape[-2:][:: -1 if value.is_transposed else 1]
    if shape[-2:] != own:
        return None
    value = value.mapped(lambda a: a.reshape(shape[:-2] + a.shape[-2:]))
    return [dataclasses.replace(value, is_flat=False)]


def _transposed(equation: jaxprs.Equation, value: Any) -> Outputs:
    order = list(equation.params["permutation"])
    if len(order) < 2 or order != [*range(len(order) - 2), len(order) - 1, len(order) - 2]:
        return None
    return [dataclasses.replace(value, is_transposed=not value.is_transposed)]


def _multiplied(equation: jaxprs.Equation, *operands: Any) -> Outputs:
    summed, batched = equation.params["dimension_numbers"]
    side = int(isinstance(operands[1], _Matrix))
    matrix = operands[side]
    is_plain = isinstance(matrix, _Matrix) and not matrix.is_flat and matrix.base.ndim == 2
    if not is_plain or batched[0] or len(summed[0]) != 1:
        return None
    other, [axis], [own_axis] = _formed(operands[1 - side]), summed[1 - side], summed[side]
    own_axis = 1 - own_axis if matrix.is_transposed else own_axis
    near, far = (matrix.right, matrix.left) if own_axis else (matrix.left, matrix.right)

    def product(first: Array, second: Array, axes: tuple[int, int]) -> Array:
        numbers = ((axes[0],), (axes[1],)), ((), ())
        return _bound(equation, first, second, dimension_numbers=numbers)[0]  # type: ignore[no-any-return]

    shared, thin = product(other, matrix.base, (axis, own_axis)), product(other, near, (axis, 0))
    total = shared + jnp.sum(thin[..., None, :] * far.astype(thin.dtype), axis=-1)
    return [total if side else jnp.moveaxis(total, -1, 0)]


def _scanned(equation: jaxprs.Equation, *inputs: Any) -> Outputs:
    constant, carried = jaxprs.scan_counts(equation)
    options = {name: equation.params[name] for name in ("length", "reverse", "unroll")}
    stacks = [
        each
        if isinstance(each, _Matrix) and each.base.ndim > 2 and not each.is_flat
        else _formed(each)
        for each in inputs[constant + carried :]
    ]

    def turn(carry: list[Array], rows: list[Any]) -> Any:
        rows = [
            _Matrix(row[0], row[1], row[2], stack.is_transposed)
            if isinstance(stack, _Matrix)
            else row
            for stack, row in zip(stacks, rows, strict=True)
        ]
        outputs = _evaluated(equation.params["jaxpr"], *inputs[:constant], *carry, *rows)
        return list(map(_formed, outputs[:carried])), list(map(_formed, outputs[carried:]))

    first = list(map(_formed, inputs[constant : constant + carried]))
    arrays = [each.arrays if isinstance(each, _Matrix) else each for each in stacks]
    last, stacked = lax.scan(turn, first, arrays, **options)
    return [*last, *stacked]


def _looped(equation: jaxprs.Equation, *inputs: Any) -> Outputs:
    params = equation.params
    tested, held = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    return lax.while_loop(
        lambda carry: _evaluated(params["cond_jaxpr"], *inputs[:tested], *carry)[0],
        lambda carry: [
            *map(_formed, _evaluated(params["body_jaxpr"], *inputs[tested:held], *carry))
        ],
        list(map(_formed, inputs[held:])),
    )


def _branched(equation: jaxprs.Equation, index: Any, *inputs: Any) -> Outputs:
    def branch(trace: jaxprs.Trace) -> list[Array]:
        return list(map(_formed, _evaluated(trace, *inputs)))

    if equation.params.get("branches_platforms"):
        return None
    traces = equation.params["branches"]
    names = {each.primitive.name for trace in traces for each in jaxprs.equations(trace)}
    if equation.effects or any(name == "while" or "callback" in name for name in names):
        return lax.switch(index, [functools.partial(branch, each) for each in traces])  # type: ignore[no-any-return]
    # `vmap` would take every branch too, but would first copy the base for each point.
    return [lax.select_n(index, *cases) for cases in zip(*map(branch, traces), strict=True)]


def _unchanged(equation: jaxprs.Equation, value: Any) -> Outputs:
    return [value]


def _inlined(equation: jaxprs.Equation, *inputs: Any) -> Outputs:
    return _evaluated(jaxprs.body(equation), *inputs)


def _behind_a_barrier(equation: jaxprs.Equation, *inputs: Any) -> Outputs:
    held = iter(lax.optimization_barrier([each for each in inputs if not _is_factored(each)]))
    return [each if _is_factored(each) else next(held) for each in inputs]


_RULES: dict[str, Callable[..., Outputs]] = {
    **dict.fromkeys(_INLINED, _inlined),
    **dict.fromkeys(_UNCHANGING, _unchanged),
    **dict.fromkeys(["slice", "dynamic_slice"], _sliced),
    **dict.fromkeys(["reshape", "squeeze"], _reshaped),
    "convert_element_type": _converted,
    "transpose": _transposed,
    "dot_general": _multiplied,
    "optimization_barrier": _behind_a_barrier,
    "scan": _scanned,
    "while": _looped,
    "cond": _branched,
}
