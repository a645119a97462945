"""The pieces of Markdown that the reference is made of."""

import re
from collections.abc import Iterable, Sequence


def escaped(text: str) -> str:
    """Text whose only markup is its backticks."""
    markup = r"(`[^`]*`)|[*$~]|<(?=[\w/])|\b_"
    return re.sub(markup, lambda match: match[1] or f"\\{match[0]}", text)


def markdown_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Without its empty columns, and empty if it has no rows."""
    kept = [column for column in zip(columns, *rows, strict=True) if any(column[1:])]
    lines = [
        "| " + " | ".join(" ".join(cell.replace("|", r"\|").split()) for cell in row) + " |"
        for row in zip(*kept, strict=True)
    ]
    return "\n".join([lines[0], "|---" * len(kept) + "|", *lines[1:]]) if lines else ""


def code(names: str) -> str:
    return ", ".join(f"`{name}`" for name in names.split(", "))


def link(name: str) -> str:
    return f"[`{name}`](#{name.lower().replace('.', '')})"


def fenced(language: str, text: str) -> str:
    return f"```{language}\n{text}\n```" if text else ""
