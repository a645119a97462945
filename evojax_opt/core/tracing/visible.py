"""What can be seen of a Python function without calling it: its code and all that it names."""

import collections
import contextlib
import enum
import functools
import hashlib
import itertools
import numbers
import os
import random
import sys
import sysconfig
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

_MOST_OBJECTS = 50_000
_PLAIN = (numbers.Number, str, bytes, type(None), range, np.generic, np.dtype, enum.Enum)
_SEQUENCES = (list, tuple, collections.deque)
_STANDARD_RECORDS = ("types", "argparse", "collections")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
# The state of a generator changes with each use, and the order of a set with each process.
_NOT_STORED = (*_SEQUENCES, *_GENERATORS, np.random.BitGenerator, dict, set, frozenset)
_INSTALLED = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")})


def _package(thing: Any) -> str:
    name = thing.__name__ if isinstance(thing, types.ModuleType) else thing.__module__
    return str(name).partition(".")[0]


def is_users(thing: Any) -> bool:
    """Whether a function, class or module is not part of an installed package."""
    if _package(thing) in ("evojax_opt", "evojax_suites"):
        return False
    if isinstance(thing, types.FunctionType):
        return not thing.__code__.co_filename.startswith((*_INSTALLED, "<frozen"))
    module = thing if isinstance(thing, types.ModuleType) else sys.modules.get(thing.__module__)
    file = getattr(module, "__file__", None)
    if file is None:
        return _package(thing) not in sys.stdlib_module_names
    return not file.startswith(_INSTALLED)


def _names(code: types.CodeType) -> list[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return list(dict.fromkeys(itertools.chain(code.co_names, *inner)))


def _named_by(function: types.FunctionType, captured: list[Any]) -> list[Any]:
    """Its globals, and what it takes from modules, even from those that it imports itself."""
    names = _names(function.__code__)
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    imported = [sys.modules[name] for name in names if sys.modules.get(name) is not None]
    found += [module for module in imported if is_users(module) or _package(module) == "jax"]
    modules = {each: None for each in found + captured if isinstance(each, types.ModuleType)}
    waiting = list(modules)
    while waiting:
        space = vars(waiting.pop(0))
        for value in (space[name] for name in names if name in space):
            found.append(value)
            if isinstance(value, types.ModuleType) and value not in modules:
                modules[value] = None
                waiting.append(value)
    return found


def slots_of(thing: Any) -> list[str]:
    members = (item for kind in type(thing).__mro__ for item in vars(kind).items())
    return [name for name, member in members if isinstance(member, types.MemberDescriptorType)]


def has_open_state(thing: Any) -> bool:
    """Whether an instance's attributes are data. Those of a lock, a logger or a tracer are not."""
    package = _package(type(thing))
    closed = package in sys.stdlib_module_names or package in ("jax", "jaxlib")
    return is_users(type(thing)) or not closed or package in _STANDARD_RECORDS


def _parts(thing: Any) -> Iterable[Any]:
    if isinstance(thing, (*_PLAIN, np.ndarray, jax.Array, types.ModuleType)):
        return ()
    if isinstance(thing, dict):
        return itertools.chain.from_iterable(list(thing.items()))
    if isinstance(thing, _SEQUENCES):
        return list(thing)
    if isinstance(thing, types.CellType):
        with contextlib.suppress(ValueError):
            return [thing.cell_contents]
        return ()
    if isinstance(thing, types.FunctionType):
        cells = list(thing.__closure__ or ())
        if not is_users(thing):
            wrapped = getattr(thing, "__wrapped__", None)
            return cells if wrapped is None else [wrapped]
        named = _named_by(thing, [value for cell in cells for value in _parts(cell)])
        return [*cells, thing.__defaults__, thing.__kwdefaults__, vars(thing), *named]
    if isinstance(thing, types.MethodType | types.BuiltinMethodType):
        return [getattr(thing, "__func__", None), thing.__self__]
    if isinstance(thing, functools.partial):
        return [getattr(thing.func, "fun", thing.func), thing.args, thing.keywords]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, type):
        members = sorted(vars(thing).items()) if is_users(thing) else []
        own = [v for k, v in members if not k.startswith("_abc") and (callable(v) or k[:2] != "__")]
        return [*own, *thing.__bases__] if members else ()
    if not has_open_state(thing) or "__wrapped__" in slots_of(thing):
        wrapped = ("__wrapped__", "callback_func", "pyfunc")
        return [getattr(thing, name) for name in wrapped if hasattr(thing, name)]
    slots = [getattr(thing, name, None) for name in slots_of(thing)]
    return [type(thing), getattr(thing, "__dict__", None), *slots]


def _stored_parts(thing: Any) -> Iterable[Any]:
    """Its parts, and what an installed class would store of it, which covers those written in C."""
    yield from _parts(thing)
    if isinstance(thing, np.ma.MaskedArray):
        yield np.ma.getmaskarray(thing)
    elif isinstance(thing, collections.defaultdict):
        yield thing.default_factory
    elif not (isinstance(thing, _NOT_STORED) or callable(thing) or is_users(type(thing))):
        is_array = hasattr(type(thing), "__array__")
        if not is_array and _package(type(thing)) not in ("jax", "jaxlib"):
            yield from thing.__reduce_ex__(4)[1:3]


def _safe_to_ask(thing: Any) -> Any:
    """`isinstance` raises for a proxy that has no `__class__`, so its own attributes stand in."""
    with contextlib.suppress(Exception):
        if isinstance(thing.__class__, type):
            return thing
    with contextlib.suppress(Exception):
        return object.__getattribute__(thing, "__dict__")
    return None


def reachable(*roots: Any, parts: Callable[[Any], Iterable[Any]] = _parts) -> Iterator[Any]:
    """The roots and what they refer to, nearest first and in a fixed order, up to a limit."""
    seen: dict[int, Any] = {}
    waiting = collections.deque(roots)
    while waiting and len(seen) < _MOST_OBJECTS:
        thing = _safe_to_ask(waiting.popleft())
        if not isinstance(thing, _PLAIN):
            if id(thing) in seen:
                continue
            seen[id(thing)] = thing
            # An object's own attribute hooks may raise anything.
            with contextlib.suppress(Exception):
                waiting.extend(parts(thing))
        yield thing


def _code_text(code: types.CodeType, docstring: Any = None) -> str:
    def text(constant: Any) -> str:
        if isinstance(constant, types.CodeType):
            return _code_text(constant)
        return repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)

    constants = ["None" if each is docstring else text(each) for each in code.co_consts]
    return f"{code.co_code.hex()}{code.co_names}{constants}"


def array_bytes(array: Any) -> bytes:
    if is_key(array):
        array = jax.random.key_data(array)
    array = np.asarray(array)
    content = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
    return f"{array.dtype}{array.shape}".encode() + content


def is_key(value: Any) -> bool:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def _own_bytes(thing: Any) -> bytes:
    """The thing itself, without its parts."""
    if isinstance(thing, (*_PLAIN, os.PathLike)):
        return (hex(thing) if type(thing) is int else repr(thing)).encode()
    if isinstance(thing, set | frozenset):
        return repr(sorted(repr(each) for each in thing if isinstance(each, _PLAIN))).encode()
    if isinstance(thing, types.FunctionType) and is_users(thing):
        return _code_text(thing.__code__, thing.__doc__).encode()
    if isinstance(thing, (dict, *_SEQUENCES)):
        return f"[{len(thing)}]".encode()
    with contextlib.suppress(Exception):
        if hasattr(type(thing), "__array__"):
            return array_bytes(thing)
        return f"{thing.__name__}".encode()
    return type(thing).__qualname__.encode()


def digest(*roots: Any) -> str:
    """A hash of the user's code and data that can be reached. Comments and layout do not count."""
    total = hashlib.sha256()
    for thing in reachable(*roots, parts=_stored_parts):
        total.update(_own_bytes(thing) + b";")
    return total.hexdigest()


def _homes(roots: Any) -> set[str]:
    """The modules that the reachable things are, or come from."""
    homes = set()
    for thing in reachable(roots):
        if isinstance(thing, types.ModuleType):
            homes.add(thing.__name__)
        elif isinstance(thing, jax.Array):
            homes.add("jax.random" if is_key(thing) else "jax")
        else:
            homes.add(
                str((thing if isinstance(thing, types.FunctionType) else type(thing)).__module__)
            )
    return homes


def names_jax(roots: Any) -> bool:
    return any(home.partition(".")[0] in ("jax", "jaxlib") for home in _homes(roots))


def names_jax_random(roots: Any) -> bool:
    return any(home.startswith(("jax.random", "jax._src.random")) for home in _homes(roots))


def may_draw(roots: Any) -> bool:
    """Whether anything that can be seen of them makes random numbers."""
    makers = ("random", "numpy.random", "jax.random", "jax._src.random", "scipy.stats", "torch")
    homes = _homes(roots)
    return any(f"{home}.".startswith(f"{maker}.") for home in homes for maker in makers)


def holds_a_generator(roots: Any) -> bool:
    """Whether they keep a random generator of their own. The global ones do not count."""
    shared = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]
    found = (thing for thing in reachable(roots) if isinstance(thing, _GENERATORS))
    return any(all(thing is not each for each in shared) for thing in found)
