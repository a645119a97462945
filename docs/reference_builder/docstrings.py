"""Read a docstring into its parts."""

import inspect
import re
import textwrap
from typing import Any, NamedTuple


class Docstring(NamedTuple):
    """`terms` has the names under Args and Attributes; a key such as `f, g` stays whole."""

    prose: str
    terms: dict[str, str]
    returns: str
    example: str


def own_docstring(thing: Any) -> str:
    """Not one that is inherited, or that `dataclass` or `NamedTuple` made up."""
    text = inspect.cleandoc(thing.__doc__ or "")
    return "" if inspect.isclass(thing) and text.startswith(f"{thing.__name__}(") else text


def parse(text: str) -> Docstring:
    prose, *rest = re.split(r"^(Args|Attributes|Returns|Example):\n", text, flags=re.MULTILINE)
    parts = {k: textwrap.dedent(v).strip() for k, v in zip(rest[::2], rest[1::2], strict=True)}
    listed = "\n".join(parts.get(title, "") for title in ("Args", "Attributes"))
    entries = (line.partition(": ") for line in re.sub(r"\n +", " ", listed).splitlines() if line)
    terms = {names: meaning for names, _, meaning in entries}
    return Docstring(prose.strip(), terms, parts.get("Returns", ""), parts.get("Example", ""))
