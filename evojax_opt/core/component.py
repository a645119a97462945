"""Configured things as data: they print, compare, serialise and pass through `jit`."""

import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import numpy as np

from evojax_opt.core import schedules
from evojax_opt.core.options import Option, declared_options
from evojax_opt.errors import InputError, brief, check_keywords, is_traced, one_of, within

T = TypeVar("T")


@dataclass_transform(
    frozen_default=True, kw_only_default=True, field_specifiers=(dataclasses.field,)
)
class Component:
    """A subclass becomes a frozen dataclass and a pytree, with its options checked by its hints."""

    options: ClassVar[dict[str, Option]] = {}
    _leaves_and_static: ClassVar[tuple[list[str], list[str]]]
    # Raised when the same options give another search, so that a store keeps such runs apart.
    revision: ClassVar[int] = 1
    # Whether it reads its own and its parts' schedules itself, as the stages of a chain must.
    follows_own_progress: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        names = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        cls.options = declared_options(cls, names)
        static = [name for name in names if cls.options[name].is_static]
        cls._leaves_and_static = [name for name in names if name not in static], static
        generated_init = cls.__init__

        @functools.wraps(generated_init)
        def checked_init(self: Any, *args: Any, **kwargs: Any) -> None:
            # A combinator's user often means an option of the algorithm inside it.
            for part in {"inner", "outer"}.intersection(names):
                for keyword in {"pop_size", "constraints"}.intersection(kwargs).difference(names):
                    raise InputError(f"{cls.__name__} has no {keyword}; set {part}.{keyword}")
            check_keywords(cls.__name__, kwargs, names)
            generated_init(self, *args, **kwargs)

        cls.__init__ = checked_init  # type: ignore[method-assign]
        # Read at each use: a class that is sent to another process gets its options after this.
        _register(cls, lambda: cls._leaves_and_static)

    def __post_init__(self) -> None:
        for name, option in self.options.items():
            object.__setattr__(self, name, checked(option, name, getattr(self, name)))
        for progress in (0.0, 1.0):
            _with_rates(self, progress).validate()

    def validate(self) -> None:
        """Refuse options that are each valid but do not fit together."""

    @property
    def settings(self) -> dict[str, Any]:
        """The value of each option, by its name."""
        return {name: getattr(self, name) for name in self.options}

    def replace(self, **changes: Any) -> Self:
        """A copy with some options changed."""
        return type(self)(**{**self.settings, **changes})


def register_attributes(cls: type, *, leaves: list[str], static: list[str]) -> None:
    """Register a class as a pytree that is rebuilt without `__init__`.

    `register_dataclass` would run the checks on JAX's placeholders and on stacked values.
    """
    _register(cls, lambda: (leaves, static))


def _register(cls: type, names: Callable[[], tuple[list[str], list[str]]]) -> None:
    def flatten(self: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        leaves, static = names()
        children = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in leaves]
        return children, tuple(getattr(self, name) for name in static)

    def unflatten(constants: tuple[Any, ...], children: Any) -> Any:
        self: Any = object.__new__(cls)
        leaves, static = names()
        vars(self).update(zip([*static, *leaves], [*constants, *children], strict=True))
        return self

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


@functools.lru_cache(maxsize=1024)
def _keyword_options(function: Callable[..., Any]) -> tuple[dict[str, Option], dict[str, Any]]:
    parameters = inspect.signature(function).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    return declared_options(function, defaults), defaults


class Operator:
    """A plain function with values for its keyword-only options."""

    def __init__(self, function: Callable[..., Any], /, **given: Any) -> None:
        options, defaults = _keyword_options(function)
        owner = getattr(function, "__name__", "operator")
        check_keywords(owner, given, options)
        values = {**defaults, **given}
        for name, value in values.items():
            if value is inspect.Parameter.empty:
                raise InputError(f"{owner} needs a value for {name}")
        values = {name: checked(options[name], name, value) for name, value in values.items()}
        self.function = function
        self.numbers = {n: value for n, value in values.items() if not options[n].is_static}
        self.constants = tuple((n, value) for n, value in values.items() if options[n].is_static)

    @property
    def options(self) -> Mapping[str, Option]:
        return _keyword_options(self.function)[0]

    @property
    def settings(self) -> dict[str, Any]:
        return {**dict(self.constants), **self.numbers}

    def replace(self, **changes: Any) -> "Operator":
        return Operator(self.function, **{**self.settings, **changes})

    def __call__(self, *args: Any) -> Any:
        return self.function(*args, **self.settings)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Operator):
            return NotImplemented
        return (self.function, self.settings) == (other.function, other.settings)

    def __hash__(self) -> int:
        return hash((self.function, self.constants))

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", repr(self.function))
        settings = ", ".join(f"{key}={value!r}" for key, value in self.settings.items())
        return f"{name}({settings})" if settings else name


register_attributes(Operator, leaves=["numbers"], static=["function", "constants"])


def is_schedule(value: Any) -> bool:
    return isinstance(value, Operator) and any(
        value.function is f for f in schedules.NAMED.values()
    )


def checked(option: Option, name: str, value: Any) -> Any:
    """The value in its normal form. In place of a number that compiles nothing, a schedule."""
    if option.kind is not float or not (callable(value) or isinstance(value, Mapping)):
        return option.check(name, value)
    if option.is_static:
        raise InputError(f"{name} shapes the program, so it takes a number and no schedule")
    if isinstance(value, Mapping):
        settings = dict(value)
        kind = one_of(f"the schedule of {name}", settings.pop("name", None), (*schedules.NAMED,))
        with within(name):
            value = Operator(schedules.NAMED[kind], **settings)
    elif not is_schedule(value):
        value = Operator(schedules.table, **schedules.tabulated(name, value))
    if not is_traced(value):
        _check_range(option, name, value)
    return value


def _check_range(option: Option, name: str, schedule: Operator) -> None:
    given = schedule.settings
    ends = given["values"] if "values" in given else (given["start"], given["end"])
    if "values" in given and not (
        np.shape(given["shares"]) == np.shape(ends) == (len(ends),)
        and (np.diff(given["shares"]) > 0).all()
    ):
        raise InputError(f"the table of {name} needs rising shares, and a value for each")
    if schedule.function is schedules.exponential and not ends[0] * ends[1] > 0:
        raise InputError(f"the exponential schedule of {name} cannot pass 0, got {brief(ends)}")
    for value in ends:
        option.check(f"the schedule of {name}", value)


def at_progress(configured: T, progress: Any) -> T:
    """With each schedule's value, at this share of the budget, in its place."""
    is_apart = getattr(configured, "follows_own_progress", False)
    return configured if is_apart else _with_rates(configured, progress)


def _with_rates(configured: T, progress: Any) -> T:
    def is_leaf(node: Any) -> bool:
        is_apart = node is not configured and getattr(node, "follows_own_progress", False)
        return is_apart or is_schedule(node)

    leaves, structure = jax.tree.flatten(configured, is_leaf)
    if not any(map(is_schedule, leaves)):
        return configured
    with jax.ensure_compile_time_eval():
        rates = [leaf(progress) if is_schedule(leaf) else leaf for leaf in leaves]
    return jax.tree.unflatten(structure, rates)  # type: ignore[no-any-return]


def following_progress(method: Callable[..., T]) -> Callable[..., T]:
    """For a method whose last argument is an evaluator: it sees the rates of that moment."""

    @functools.wraps(method)
    def at_that_moment(self: Any, *args: Any) -> T:
        is_constant = not any(map(is_schedule, jax.tree.leaves(self, is_schedule)))
        return method(self if is_constant else _with_rates(self, args[-1].progress), *args)

    return at_that_moment


def parts_of(configured: Any) -> list[Any]:
    """The class or function of a configured thing, and those of all its parts."""
    if not isinstance(configured, Component | Operator):
        return []
    own = configured.function if isinstance(configured, Operator) else type(configured)
    return [own, *(part for value in configured.settings.values() for part in parts_of(value))]


def revisions(configured: Any) -> dict[str, int]:
    """The revisions of its parts, and of their bases, that are past the first."""
    classes = (base for part in parts_of(configured) for base in getattr(part, "__mro__", [part]))
    own = {
        each.__name__: vars(each).get("revision", 1)
        for each in classes
        if hasattr(each, "revision")
    }
    return {name: number for name, number in own.items() if type(number) is int and number > 1}


def is_found_by_name(thing: object) -> bool:
    """Whether its module and name lead to it. `functools.wraps` copies names."""
    module, name = getattr(thing, "__module__", None), getattr(thing, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str)):
        return False
    found: object = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    return found is thing


def is_defined_in(thing: object, *packages: str) -> bool:
    return is_found_by_name(thing) and thing.__module__.partition(".")[0] in packages


def users_code(configured: Any) -> list[Any]:
    """The parts that are not the library's own."""
    return [part for part in parts_of(configured) if not is_defined_in(part, "evojax_opt")]


def _check_has_option(configured: Any, name: str) -> None:
    if not isinstance(configured, Component | Operator):
        raise InputError(f"cannot set {name!r} on {configured!r}: it has no options")
    check_keywords(repr(configured).partition("(")[0], [name], configured.options)


def _part_named(configured: Any, name: str, path: str, part: Any) -> Any:
    if part is None and configured.options[name].source is not None:
        raise InputError(
            f"cannot set {path}, since no {name} is chosen until the problem is known; name one too"
        )
    return part


def option_at(configured: Any, path: str) -> Option:
    """The option that a dotted path such as `selection.size` names."""
    name, _, rest = path.partition(".")
    _check_has_option(configured, name)
    if not rest:
        return configured.options[name]  # type: ignore[no-any-return]
    return option_at(_part_named(configured, name, path, configured.settings[name]), rest)


def with_settings(configured: Any, settings: Mapping[str, Any]) -> Any:
    """A copy with the options at the given dotted paths changed, all at once."""
    changes = {path: value for path, value in settings.items() if "." not in path}
    nested: dict[str, dict[str, Any]] = {}
    for path, value in settings.items():
        name, dot, rest = path.partition(".")
        _check_has_option(configured, name)
        if dot:
            nested.setdefault(name, {})[rest] = value
    for name, inner in nested.items():
        part = checked(configured.options[name], name, changes.get(name, configured.settings[name]))
        part = _part_named(configured, name, f"{name}.{next(iter(inner))}", part)
        changes[name] = with_settings(part, inner)
    return configured.replace(**changes)
