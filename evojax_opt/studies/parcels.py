"""Sending a user's code to processes that may not have its files, or its data as they are now."""

import contextlib
import dataclasses
import functools
import pickle
import site
import sys
import sysconfig
import threading
import uuid
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import cloudpickle

# cloudpickle has one list, for the whole process, of the modules that it copies.
_PACKING = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Parcel:
    """A pickled thing. A process opens it once, so the thing keeps its state there."""

    name: str
    content: bytes = dataclasses.field(compare=False, repr=False)

    @classmethod
    def of(cls, thing: object, *, with_modules: bool) -> "Parcel":
        """`with_modules` copies what it uses of the user's modules, in place of their names."""
        with _PACKING, _copying(_own_modules() if with_modules else []):
            return cls(uuid.uuid4().hex, cloudpickle.dumps(thing))

    def open(self) -> Any:
        return _opened(self)

    def fresh_copy(self) -> Any:
        return pickle.loads(self.content)


@functools.lru_cache(maxsize=64)
def _opened(parcel: Parcel) -> Any:
    return parcel.fresh_copy()


def _own_modules() -> list[ModuleType]:
    """Those that no installation would bring. What a worker gets is checked in any case."""
    homes = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and isinstance(file := vars(module).get("__file__"), str)
        and file.endswith(".py")
        and not file.startswith(homes)
        and name.partition(".")[0] not in ("evojax_opt", "evojax_suites")
        and module.__name__ == name
    ]


@contextlib.contextmanager
def _copying(modules: list[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for module in (each for each in modules if each.__name__ not in already):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
