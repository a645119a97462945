"""Reading bounds in any of their forms: vectors, pairs, pytrees and kinds of variable."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import evojax_opt.errors as errors
from evojax_opt.core import box, models, trees
from evojax_opt.core.space import Field, Options, Space
from evojax_opt.core.variables import Choice, Integer, Real, Variable
from evojax_opt.errors import InputError, brief


class Domain(NamedTuple):
    """The bounds of the searched vector, and its `space` unless the user's x is that vector."""

    lower: Any
    upper: Any
    space: Space | None = None


def is_vector(value: Any) -> bool:
    """Whether it is, or is meant as, one number a variable."""
    if isinstance(value, Variable | Mapping):
        return False
    if trees.is_array(value):
        return np.ndim(value) < 2
    if isinstance(value, list | tuple):
        return not any(map(_is_part_of_a_tree, value))
    return value is None or trees.opened(value) is None


def _is_part_of_a_tree(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return any(map(_is_part_of_a_tree, item))
    return np.ndim(item) > 0 if trees.is_array(item) else not is_vector(item)


def between(lower: Any, upper: Any) -> Domain:
    """From two vectors, or two pytrees."""
    if is_vector(lower) and is_vector(upper):
        return Domain(*box.checked_bounds(lower, upper))
    fields = _Fields()
    sides = [trees.Side(role, trees.is_numbers) for role in ("lower", "upper")]
    structure = trees.merged(sides, [lower, upper], lambda n, a, b: fields.add(n, Real(a, b)))
    return fields.domain(structure)


def holds_variables(tree: Any) -> bool:
    """Whether it gives both bounds of its variables, by their kinds or as named pairs."""
    if isinstance(tree, Variable):
        return True
    branch = None if tree is None or trees.is_numbers(tree) else trees.opened(tree)
    return branch is not None and (
        isinstance(tree, Mapping) or any(map(holds_variables, branch[1]))
    )


def of_variables(variables: Any, x0: Any = None) -> Domain:
    """From a pytree of kinds of variable and of pairs. One of them may cover a branch of `x0`."""
    fields = _Fields()

    def visit(name: str, given: Any, start: Any) -> None:
        if given is None or _is_pair(given):
            given = Real(*(given or ()))
        if not isinstance(given, Variable):
            raise InputError(
                f"variable {name or 'x'} must be a (low, high) pair, or a Real, Integer or Choice; "
                f"got {brief(given)}"
            )
        if start is not None and not isinstance(given, Choice) and not trees.is_numbers(start):
            raise InputError(f"variable {name or 'x'} must be numbers in x0, got {brief(start)}")
        fields.add(name, given, () if isinstance(given, Choice) else np.shape(start))

    sides = [trees.Side("bounds", _is_pair), trees.Side("x0", trees.is_numbers)]
    start = models.with_the_rest_fixed(_without_options(variables, x0))
    return fields.domain(trees.merged(sides, [variables, start], visit))


def _without_options(variables: Any, x0: Any) -> Any:
    """An option may itself be a tuple or a dict, which is no branch of the variables."""
    branch = None if x0 is None or _is_pair(variables) else trees.opened(variables)
    if branch is None or variables is None:
        return None if isinstance(variables, Choice) else x0
    node, children = branch
    pairs = zip(children, trees.contents("x0", "", node, x0), strict=True)
    leaves = (_without_options(*pair) for pair in pairs)
    return trees.filled(node._replace(children=(None,) * len(children)), leaves)


def _is_pair(value: Any) -> bool:
    is_two = type(value) in (tuple, list) and len(value) == 2
    return is_two and all(side is None or trees.is_array(side) for side in value)


class _Fields:
    def __init__(self) -> None:
        self._fields: list[Field] = []
        self._sides: list[tuple[Any, Any]] = []
        self._size = 0

    def add(self, name: str, variable: Variable, like: tuple[int, ...] = ()) -> None:
        name = name or "x"
        if isinstance(variable, Choice):
            options = _options(name, variable.options)
            field = Field(name, self._size, (), True, None, options)
            low, high = np.zeros(1), np.array([len(options.items) - 1.0])
        else:
            low, high = _bounds(name, variable, like)
            field = Field(name, self._size, low.shape, isinstance(variable, Integer))
            low, high = low.reshape(-1), high.reshape(-1)
            if errors.true_or_false(f"log of variable {name}", variable.log):
                field, low, high = _logarithmic(field, low, high)
        self._fields.append(field)
        self._sides.append((low, high))
        self._size = field.place.stop

    def domain(self, structure: trees.Node | None) -> Domain:
        xp = jnp if errors.is_traced(self._sides) else np
        box.check_dim(self._size)
        space = Space(structure, tuple(self._fields))
        lower, upper = (xp.concatenate(side) for side in zip(*self._sides, strict=True))
        return Domain(*box.checked_bounds(lower, upper, space.name_of), space)


def _options(name: str, given: Any) -> Options:
    if trees.is_array(given) and np.ndim(given) > 0:
        given = np.asarray(given).tolist() if np.ndim(given) == 1 else list(given)
    if not isinstance(given, Sequence) or isinstance(given, str | bytes):
        raise InputError(f"variable {name} needs a list of options, got {brief(given)}")
    if not 1 <= len(given) <= box.MAX_DIM:
        raise InputError(
            f"variable {name} needs between 1 and {box.MAX_DIM:,} options, got {len(given):,}"
        )
    return Options(tuple(given))


def _bounds(name: str, variable: Real | Integer, like: tuple[int, ...]) -> tuple[Any, Any]:
    given = variable.low, variable.high
    errors.refuse_complex(f"the bounds of variable {name}", given)
    xp = jnp if errors.is_traced(given) else np
    try:
        if any(isinstance(side, str | bytes) for side in given):
            raise TypeError
        low, high = (
            xp.asarray(box.without_none(side, end), float)
            for side, end in zip(given, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise InputError(f"variable {name} needs numbers as bounds, got {brief(given)}") from None
    try:
        shape = np.broadcast_shapes(low.shape, high.shape, like)
    except ValueError:
        start = f", and x0 has shape {like}" if like else ""
        raise InputError(
            f"variable {name} has bounds of shapes {low.shape} and {high.shape}{start}"
        ) from None
    box.check_dim(max(math.prod(shape), 1))
    return xp.broadcast_to(low, shape), xp.broadcast_to(high, shape)


def _logarithmic(field: Field, low: Any, high: Any) -> tuple[Field, Any, Any]:
    if errors.is_traced((low, high)):
        raise InputError(f"variable {field.name} is logarithmic, so its bounds cannot be traced")
    box.checked_bounds(low, high, lambda _: field.name)
    complaint = "is logarithmic, so its lower bound must be above 0; got {low}"
    box.refuse_first(~(low > 0), complaint, lambda _: field.name, low=low)
    margin = 0.0
    if field.is_whole:
        # Each whole number gets the stretch that rounds to it.
        (low, high), margin = box.whole_bounds(low, high, True, lambda _: field.name), 0.5
    bounds = tuple(low.tolist()), tuple(high.tolist())
    field = Field(field.name, field.start, field.shape, field.is_whole, bounds)
    return field, np.log(low - margin), np.log(high + margin)
