"""Named variables as plain data, where they are made of nothing else."""

from typing import Any

import jax

from evojax_opt.core.space import Field, Options, Space
from evojax_opt.core.trees import Node

_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple}


class _NotDataError(Exception):
    pass


def as_data(space: Space) -> dict[str, Any] | None:
    """None if it holds objects that JSON cannot, which the user must then give again."""
    try:
        fields = [
            [
                f.name,
                f.start,
                f.shape,
                f.is_whole,
                f.log_bounds,
                f.options and _plain(f.options.items),
            ]
            for f in space.fields
        ]
        return {"structure": _node_as_data(space.structure), "fields": fields}
    except _NotDataError:
        return None


def _plain(items: tuple[Any, ...]) -> list[Any]:
    """A tuple is written as a list, so a list would not come back as itself."""
    for item in items:
        if type(item) not in (str, int, float, bool, type(None), tuple) or item != item:
            raise _NotDataError
    return [_plain(item) if type(item) is tuple else item for item in items]


def _tuples(items: Any) -> Any:
    return tuple(map(_tuples, items)) if isinstance(items, list) else items


def _node_as_data(node: Node | None) -> Any:
    if node is None:
        return None
    kind = dict if node.kind is None else node.kind.node_data()[0]
    if kind not in (dict, list, tuple):
        raise _NotDataError
    return [kind.__name__, _plain(node.keys), list(map(_node_as_data, node.children))]


def from_data(data: dict[str, Any]) -> Space:
    fields = [
        Field(name, start, shape, is_whole, log_bounds, options and Options(options))
        for name, start, shape, is_whole, log_bounds, options in _tuples(data["fields"])
    ]
    return Space(_node_from_data(data["structure"]), tuple(fields))


def _node_from_data(data: Any) -> Node | None:
    if data is None:
        return None
    name, keys, children = data
    kind = None if name == "dict" else jax.tree.structure(_SEQUENCES[name]([0] * len(keys)))
    return Node(_tuples(keys), kind, tuple(map(_node_from_data, children)))
