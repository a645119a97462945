"""Between the user's variables, with their names and kinds, and the vector that is searched."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from evojax_opt.core import trees
from evojax_opt.errors import InputError, OutsideBoundsError, brief, is_traced, refuse_complex

# A traced function is traced once for each combination of options that are not numbers.
MOST_TRACED_COMBINATIONS = 64


class Options:
    """A choice's options. They need not be hashable."""

    def __init__(self, items: tuple[Any, ...]) -> None:
        self.items = items
        kinds = {np.asarray(item).dtype.kind if np.isscalar(item) else "O" for item in items}
        self.are_numbers = kinds <= {"i", "f"}
        self._key = tuple((type(i), i) if np.isscalar(i) else id(i) for i in items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Options) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def index(self, value: Any) -> int | None:
        same = [n for n, item in enumerate(self.items) if item is value]
        equal = [n for n, item in enumerate(self.items) if _are_equal(item, value)]
        alike = [n for n in equal if type(self.items[n]) is type(value)]
        return next(iter(same + alike + equal), None)

    def array(self) -> np.ndarray:
        if self.are_numbers:
            return np.array(self.items)
        return np.fromiter(self.items, object, len(self.items))


def _are_equal(first: Any, second: Any) -> bool:
    try:
        return bool(np.array_equal(first, second) if trees.is_array(first) else first == second)
    except (TypeError, ValueError):
        return False


@dataclasses.dataclass(frozen=True)
class Field:
    """One leaf of the user's tree, and its place in the vector."""

    name: str
    start: int
    shape: tuple[int, ...]
    is_whole: bool = False
    # For a logarithmic variable: its own lower and upper bounds, which round-off must not pass.
    log_bounds: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    options: Options | None = None

    @functools.cached_property
    def place(self) -> slice:
        return slice(self.start, self.start + math.prod(self.shape))

    @functools.cached_property
    def _limits(self) -> np.ndarray:
        return np.array(self.log_bounds)

    def numbers(self, vectors: Any, xp: Any) -> Any:
        """Its values along the last axis, with an option as its index."""
        part = vectors[..., self.place]
        if self.log_bounds is None:
            return part
        part = xp.exp(xp.minimum(part, math.log(np.finfo(part.dtype).max) - 1))
        part = xp.round(part) if self.is_whole else part
        return xp.minimum(xp.maximum(part, self._limits[0]), self._limits[1])

    def value(self, vectors: Any, xp: Any) -> Any:
        numbers = self.numbers(vectors, xp).reshape((*vectors.shape[:-1], *self.shape))
        if not self.is_whole:
            return numbers
        whole = xp.round(numbers).astype(int)
        if self.options is None or (xp is jnp and not self.options.are_numbers):
            return whole
        return xp.asarray(self.options.array())[whole]

    def coordinates(self, role: str, value: Any) -> Any:
        if self.options is not None:
            return self._index(role, value)
        refuse_complex(f"variable {self.name} in {role}", value)
        xp = jnp if is_traced(value) else np
        try:
            numbers = xp.asarray(value, float) if value is not None else xp.asarray("none", float)
            numbers = xp.broadcast_to(numbers, self.shape).reshape(-1)
        except (TypeError, ValueError):
            wanted = f"an array of shape {self.shape}" if self.shape else "a number"
            got = f"shape {value.shape}" if getattr(value, "shape", ()) else brief(value)
            raise InputError(
                f"variable {self.name} must be {wanted} in {role}, got {got}"
            ) from None
        if self.log_bounds is None:
            return numbers
        if xp is np:
            self._check_inside(role, numbers)
        return xp.log(numbers)

    def _check_inside(self, role: str, numbers: np.ndarray) -> None:
        for number, low, high in zip(numbers, *self._limits, strict=True):
            if not low <= number <= high:
                raise (OutsideBoundsError if np.isfinite(number) else InputError)(
                    f"variable {self.name} is {number} in {role}, outside its bounds "
                    f"({low}, {high})"
                )
            if self.is_whole and number % 1:
                raise InputError(
                    f"variable {self.name} is an integer, but {role} gives it {number}"
                )

    def _index(self, role: str, value: Any) -> Any:
        assert self.options is not None
        if is_traced(value):
            known = self.options.are_numbers
            index = jnp.argmin(jnp.abs(self.options.array() - value)) if known else value
            return jnp.asarray(index, float).reshape(1)
        if (index := self.options.index(value)) is None:
            raise InputError(
                f"variable {self.name} is {brief(value)} in {role}, which is not one of its "
                f"options {brief(list(self.options.items))}"
            )
        return np.array([float(index)])


@dataclasses.dataclass(frozen=True)
class Space:
    """The structure of the user's variables. Their bounds are the problem's."""

    structure: trees.Node | None
    fields: tuple[Field, ...]

    @property
    def dim(self) -> int:
        return self.fields[-1].place.stop

    @property
    def matrices(self) -> tuple[tuple[int, tuple[int, ...]], ...]:
        """The start and shape of each leaf whose last two axes are a matrix of plain reals."""
        plain = (f for f in self.fields if not f.is_whole and f.log_bounds is None)
        return tuple(
            (f.start, f.shape) for f in plain if len(f.shape) > 1 and min(f.shape[-2:]) > 1
        )

    def name_of(self, index: int) -> str:
        field = next(each for each in self.fields if index < each.place.stop)
        place = np.unravel_index(index - field.start, field.shape) if field.shape else ()
        return field.name + (str([int(number) for number in place]) if place else "")

    def flags(self, has: Callable[[Field], Any]) -> np.ndarray:
        sizes = [math.prod(field.shape) for field in self.fields]
        return np.repeat([bool(has(field)) for field in self.fields], sizes)

    def vector(self, role: str, tree: Any) -> Any:
        """The searched vector for one of the user's points."""
        values = trees.leaves_of(role, self.structure, tree)
        parts = [f.coordinates(role, value) for f, value in zip(self.fields, values, strict=True)]
        return (jnp if is_traced(parts) else np).concatenate(parts)

    def rows(self, role: str, tree: Any) -> list[Any] | None:
        """The vectors of several points, if every leaf has one more axis in front."""
        leaves = list(trees.leaves_of(role, self.structure, tree))
        shapes: list[Any] = [np.shape(leaf) if trees.is_array(leaf) else () for leaf in leaves]
        pairs = zip(shapes, self.fields, strict=True)
        if not all(shape and shape == (shapes[0][0], *field.shape) for shape, field in pairs):
            return None
        points = (trees.filled(self.structure, (a[n] for a in leaves)) for n in range(shapes[0][0]))
        return [self.vector(role, point) for point in points]

    def values(self, vectors: Any) -> Any:
        """The user's tree, whose leaves keep any leading axes of the vectors.

        In JAX, an option that is not a number is its index.
        """
        xp = jnp if isinstance(vectors, jax.Array) else np
        return trees.filled(self.structure, (field.value(vectors, xp) for field in self.fields))

    def point(self, vector: np.ndarray, real: Callable[[Any], Any] = float) -> Any:
        """The user's tree for one vector, with Python's own numbers for single values."""
        return trees.filled(self.structure, (_single(f, vector, real) for f in self.fields))

    def call(self, function: Callable[[Any], Any], x: Any) -> Any:
        """The function of the user's tree at a vector, which may be traced."""
        if not isinstance(x, jax.Array):
            return function(self.point(x, np.float64))
        if not is_traced(x):
            vector = np.asarray(x)
            leaves = (
                _single(f, vector, float) if f.is_whole and not f.shape else f.value(x, jnp)
                for f in self.fields
            )
            return function(trees.filled(self.structure, leaves))
        return self._traced_call(function, x)

    def call_on_columns(self, function: Callable[[Any], Any], columns: Any) -> Any:
        """The function of a tree whose leaves have a last axis with a place for each column."""
        xp = jnp if isinstance(columns, jax.Array) else np
        if is_traced(columns) and any(f.options and not f.options.are_numbers for f in self.fields):
            raise InputError("an array of options that are not numbers cannot be traced")
        leaves = (xp.moveaxis(field.value(columns.T, xp), 0, -1) for field in self.fields)
        return function(trees.filled(self.structure, leaves))

    def _traced_call(self, function: Callable[[Any], Any], x: jax.Array) -> Any:
        leaves = {field: field.value(x, jnp) for field in self.fields}
        others = {
            f: f.options.items for f in self.fields if f.options and not f.options.are_numbers
        }
        count, number = math.prod(map(len, others.values())), 0
        if count > MOST_TRACED_COMBINATIONS:
            raise InputError(
                f"the choices {', '.join(f.name for f in others)} have {count:,} combinations, and "
                f"at most {MOST_TRACED_COMBINATIONS} can be compiled; make their options numbers"
            )

        def chosen(options: tuple[Any, ...]) -> Any:
            given = leaves | dict(zip(others, options, strict=True))
            return function(trees.filled(self.structure, iter(given.values())))

        if not others:
            return chosen(())
        for field, items in others.items():
            number = number * len(items) + leaves[field]
        combinations = itertools.product(*others.values())
        return lax.switch(number, [lambda c=c: jnp.asarray(chosen(c), float) for c in combinations])


def _single(field: Field, vector: np.ndarray, real: Callable[[Any], Any]) -> Any:
    if field.shape:
        return np.array(field.value(vector, np))
    number = vector[field.start] if field.log_bounds is None else field.numbers(vector, np)[0]
    if not field.is_whole:
        return real(number)
    return round(number) if field.options is None else field.options.items[round(number)]


@dataclasses.dataclass(frozen=True, eq=False)
class OfVectors:
    """A function of the user's tree as one of the searched vector, which is its argument `at`."""

    function: Callable[..., Any]
    space: Space
    at: int = 0
    takes_columns: bool = False

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        before, x, after = args[: self.at], args[self.at], args[self.at + 1 :]
        call = self.space.call_on_columns if self.takes_columns else self.space.call
        return call(lambda tree: self.function(*before, tree, *after, **keywords), x)
