"""The states of saved optimizers, under the names that today's algorithms give their arrays."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from evojax_opt.algorithms.auto.choice import Auto
from evojax_opt.algorithms.auto.first_mix import FirstMix
from evojax_opt.core.component import Component

# L-SHADE kept these beside its population before it was made of the public parts.
_LSHADE = {
    "size": "population.size",
    "handler_memory": "population.handler_memory",
    "archive": "archive.x",
    "archived": "archive.size",
    "memory.f": "memory.means.f",
    "memory.cr": "memory.means.cr",
}
# Settings and scratch space, which are the same at every pause of a run; and the member whose
# turn it is, which the first member's program puts right.
_FROM_A_FRESH_STATE = re.compile(r"\.population\._(handler\b|spare$)|^0\.member$")
# What `auto` has learnt to keep since: where its hops stand, and how its searches are faring.
_NEW_IN_AUTO = re.compile(
    r"\.searches\.0\.(walker\.|is_from_anywhere$|repeats$)|\.race\.|\.head_start_ends$"
)


def renamed(saved: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    roots = [name.removesuffix("archived") for name in saved if name.endswith(".archived")]

    def today(name: str) -> str:
        for root in roots:
            for old, new in _LSHADE.items():
                if name == root + old or name.startswith(f"{root}{old}."):
                    return root + new + name.removeprefix(root + old)
        return re.sub(r"(\.carried\.memory\.)(f|cr)$", r"\1means.\2", name)

    arrays = {today(name): array for name, array in saved.items()}
    for name in _clocks(saved):
        # The search with the lowest clock was to go next, and now the one with most credit does.
        root, clocks = name.removesuffix("clocks"), saved[name]
        arrays[root + "credits"] = np.eye(len(clocks))[clocks.argmin()]
        arrays[root + "shares"] = np.full(len(clocks), 1 / len(clocks))
    return arrays


def _clocks(saved: Mapping[str, np.ndarray]) -> list[str]:
    return [name for name in saved if re.fullmatch(r"state\..*\.clocks", name)]


def with_first_defaults(spec: Any) -> Any:
    """A saved method, with the old value of each newer option whose default differs."""
    if not isinstance(spec, dict):
        return spec
    old = {"collaborators": "best"} if spec.get("name") in ("derg", "deviic") else {}
    return old | {name: with_first_defaults(value) for name, value in spec.items()}


def is_of_the_first_mix(saved: Mapping[str, np.ndarray]) -> bool:
    return bool(_clocks(saved))


def with_the_first_mix(algorithm: Any) -> Any:
    return _exchanged(algorithm, Auto, FirstMix)


def as_it_was_given(algorithm: Any) -> Any:
    return _exchanged(algorithm, FirstMix, Auto)


def _exchanged(part: Any, old: type[Component], new: type[Component]) -> Any:
    if not isinstance(part, Component):
        return part
    settings = {name: _exchanged(value, old, new) for name, value in part.settings.items()}
    if type(part) is old:
        return new(**settings)
    is_changed = any(settings[name] is not value for name, value in part.settings.items())
    return part.replace(**settings) if is_changed else part


def may_be_fresh(name: str) -> bool:
    return bool(_FROM_A_FRESH_STATE.search(name) or _NEW_IN_AUTO.search(name))
