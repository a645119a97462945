"""A problem's named variables as plain data, so that a store can be read without its code."""

import math
from typing import Any

import jax

from evojax_opt.core.space import Field, Options, Space
from evojax_opt.core.trees import Node
from evojax_opt.interchange.points import plain_value

_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple}


def described(space: Space) -> dict[str, Any]:
    return {"structure": _of_node(space.structure), "fields": list(map(_of_field, space.fields))}


def restored(description: dict[str, Any]) -> Space:
    """A container of the user's own class comes back as a dict, and such an option as text."""
    return Space(_node(description["structure"]), tuple(map(_field, description["fields"])))


def _of_node(node: Node | None) -> dict[str, Any] | None:
    if node is None:
        return None
    container = dict if node.kind is None else node.kind.node_data()[0]
    return {
        "kind": container.__name__ if container in (list, tuple, type(None)) else "dict",
        "keys": [plain_value(k) if isinstance(k, int | float | str) else str(k) for k in node.keys],
        "children": list(map(_of_node, node.children)),
    }


def _node(stored: dict[str, Any] | None) -> Node | None:
    if stored is None:
        return None
    keys, children = tuple(stored["keys"]), tuple(map(_node, stored["children"]))
    if stored["kind"] == "dict":
        return Node(keys, None, children)
    example = _SEQUENCES[stored["kind"]](keys) if stored["kind"] in _SEQUENCES else None
    return Node(keys, jax.tree.structure(example), children)


def _of_field(field: Field) -> dict[str, Any]:
    return {
        "name": field.name,
        "start": field.start,
        "shape": list(field.shape),
        "integer": field.is_whole,
        "log_bounds": field.log_bounds
        and [[None if math.isinf(bound) else bound for bound in side] for side in field.log_bounds],
        "options": field.options and list(map(plain_value, field.options.items)),
    }


def _field(stored: dict[str, Any]) -> Field:
    log_bounds: Any = stored["log_bounds"] and tuple(
        tuple(math.inf if bound is None else bound for bound in side)
        for side in stored["log_bounds"]
    )
    options = stored["options"] and Options(tuple(stored["options"]))
    shape = tuple(stored["shape"])
    return Field(stored["name"], stored["start"], shape, stored["integer"], log_bounds, options)
