"""The states of saved optimizers, under the names that today's algorithms give their arrays."""

import re
from collections.abc import Mapping

import numpy as np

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


def renamed(saved: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    roots = [name.removesuffix("archived") for name in saved if name.endswith(".archived")]

    def today(name: str) -> str:
        for root in roots:
            for old, new in _LSHADE.items():
                if name == root + old or name.startswith(f"{root}{old}."):
                    return root + new + name.removeprefix(root + old)
        return re.sub(r"(\.carried\.memory\.)(f|cr)$", r"\1means.\2", name)

    return {today(name): array for name, array in saved.items()}


def may_be_fresh(name: str) -> bool:
    return bool(_FROM_A_FRESH_STATE.search(name))
