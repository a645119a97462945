"""Walking users' pytrees side by side. Unlike in JAX, a dict keeps the order of its keys."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from evojax_opt.errors import InputError, brief, unknown

_DEEPEST = 100


class Node(NamedTuple):
    """A container without its contents. A child is a `Node`, or None for a leaf."""

    keys: tuple[Any, ...]
    # JAX's description of it, or None for a dict.
    kind: Any
    children: tuple[Any, ...] = ()


def is_array(value: Any) -> bool:
    return isinstance(value, numbers.Number | np.generic) or hasattr(value, "__array__")


def is_numbers(value: Any) -> bool:
    """A number, an array, or a flat list that spells one out."""
    is_flat = isinstance(value, list | tuple) and len(value) > 0
    if is_flat and all(item is None or getattr(item, "shape", ()) == () for item in value):
        return all(item is None or is_array(item) for item in value)
    return is_array(value)


def opened(tree: Any) -> tuple[Node, list[Any]] | None:
    """The outermost container and its contents, or None for a leaf."""
    if isinstance(tree, dict | Mapping) and (type(tree) is dict or _is_leaf(tree)):
        return Node(tuple(tree), None), list(tree.values())
    if _is_leaf(tree):
        return None
    named, kind = jax.tree.flatten_with_path(tree, is_leaf=lambda each: each is not tree)
    keys = tuple(_key_of(path[0]) for path, _ in named)
    return Node(keys, kind), [child for _, child in named]


def _is_leaf(tree: Any) -> bool:
    return jax.tree_util.all_leaves([tree])


def _key_of(entry: Any) -> Any:
    return next(getattr(entry, n) for n in ("key", "name", "idx") if hasattr(entry, n))


def child_name(parent: str, key: Any) -> str:
    if isinstance(key, str):
        return f"{parent}.{key}" if parent else key
    return f"{parent or 'x'}[{brief(key)}]"


def contents(role: str, name: str, node: Node, tree: Any) -> list[Any]:
    """What another tree holds under each of the node's keys."""
    where = f"{role} for {name}" if name else role
    found = opened(list(tree) if np.ndim(tree) > 0 else tree) if is_array(tree) else opened(tree)
    if found is None or tree is None:
        wanted = ", ".join(map(brief, node.keys[:8]))
        raise InputError(f"{where} must hold a value for each of {wanted}; got {brief(tree)}")
    given = dict(zip(found[0].keys, found[1], strict=True))
    known = set(node.keys)
    for key in given:
        if key not in known and isinstance(key, str):
            raise InputError(f"in {where}: {unknown('variable', key, map(str, node.keys))}")
    for key in node.keys:
        if key not in given:
            raise InputError(f"{role} has no value for variable {child_name(name, key)}")
    if len(given) != len(known):
        raise InputError(f"{where} has {len(given)} values for {len(known)} variables")
    return [given[key] for key in node.keys]


class Side(NamedTuple):
    """One of the trees that are walked together."""

    role: str
    is_leaf: Callable[[Any], bool]


def merged(
    sides: Sequence[Side], trees: Sequence[Any], visit: Callable[..., None], name: str = ""
) -> Node | None:
    """Call `visit(name, *leaves)` at each leaf. One tree's leaf spreads over another's branch."""
    if name.count(".") + name.count("[") > _DEEPEST:
        raise InputError(f"the variables are nested more than {_DEEPEST} deep")
    pairs = list(zip(sides, trees, strict=True))
    branches = [None if t is None or side.is_leaf(t) else opened(t) for side, t in pairs]
    if not any(branches):
        visit(name, *trees)
        return None
    first = next(number for number, branch in enumerate(branches) if branch)
    node, own = branches[first]  # type: ignore[misc]
    columns = [
        own
        if number == first
        else contents(side.role, name, node, tree)
        if branches[number] or (number > first and _has_length(tree, node))
        else [tree] * len(own)
        for number, (side, tree) in enumerate(pairs)
    ]
    children = []
    for key, item, *row in zip(node.keys, own, *columns, strict=True):
        # In a model's parameters, None marks a part that is not there.
        absent = item is None and (first > 0 or not is_plain(node)) and row[-1] is None
        children.append(
            Node((), jax.tree.structure(None))
            if absent
            else merged(sides, row, visit, child_name(name, key))
        )
    return node._replace(children=tuple(children))


def _has_length(tree: Any, node: Node) -> bool:
    """Whether it is a vector that stands for a list of variables."""
    is_list = node.keys == tuple(range(len(node.keys)))
    return is_list and is_numbers(tree) and np.shape(tree)[:1] == (len(node.keys),)


def is_plain(node: Node) -> bool:
    return node.kind is None or node.kind.node_data()[0] in (list, tuple)


def filled(node: Node | None, leaves: Iterator[Any]) -> Any:
    if node is None:
        return next(leaves)
    children = [next(leaves) if each is None else filled(each, leaves) for each in node.children]
    if node.kind is None:
        return dict(zip(node.keys, children, strict=True))
    return node.kind.unflatten(children)


def leaves_of(role: str, node: Node | None, tree: Any, name: str = "") -> Iterator[Any]:
    """The values of a tree that has this structure."""
    if node is None:
        yield tree
    elif node.keys:
        items = contents(role, name, node, tree)
        for key, child, item in zip(node.keys, node.children, items, strict=True):
            yield from leaves_of(role, child, item, child_name(name, key))
