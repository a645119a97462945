"""The points of runs as plain data, whatever form the problem's variables have."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evojax_opt.core import trees
from evojax_opt.core.space_records import plain_value


def point_of(x: Any, run: int) -> Any:
    """One run's part of a result's `x`, in dicts and lists."""
    if x is None:
        return None
    if (branch := trees.opened(x)) is None:
        return plain_value(x[run]) if x.dtype == object else x[run].tolist()
    node, children = branch
    values = [point_of(child, run) for child in children]
    if node.keys == tuple(range(len(values))) and not isinstance(x, dict):
        return values
    return dict(zip(map(str, node.keys), values, strict=True))


def values_of(x: Any, run: int) -> list[Any]:
    """One value a variable, in the order in which the variables were given."""
    return [value for leaf in _leaves(x) for value in _flat(leaf, run)]


def _leaves(tree: Any) -> Iterator[Any]:
    if (branch := trees.opened(tree)) is None:
        yield tree
    else:
        for child in branch[1]:
            yield from _leaves(child)


def _flat(leaf: Any, run: int) -> list[Any]:
    return [plain_value(leaf[run])] if leaf.dtype == object else np.ravel(leaf[run]).tolist()
