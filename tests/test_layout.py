"""Imports point one way: up the table of docs/architecture.md."""

import ast
import re
from importlib.util import resolve_name

import pytest

from support import ROOT

PACKAGE = ROOT / "evojax_opt"
FIRST_SECTION = (ROOT / "docs/architecture.md").read_text("utf-8").partition("\n## ")[0]
FOLDERS = re.findall(r"^\| `(\w+)` \|", FIRST_SECTION, re.M)


def imports(path):
    """The line and the full name of each import, wherever in the file it stands."""
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


def test_the_table_lists_every_folder_once():
    assert sorted(FOLDERS) == sorted({path.parent.name for path in PACKAGE.glob("*/*.py")})


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_from_those_above_it(folder):
    allowed = [["evojax_opt", name] for name in FOLDERS[: FOLDERS.index(folder) + 1]]
    wrong = [
        f"{path.relative_to(ROOT)}:{line} imports {name}"
        for path in sorted((PACKAGE / folder).rglob("*.py"))
        for line, name in imports(path)
        if name.startswith(("evojax_opt", "evojax_suites")) and name.split(".")[:2] not in allowed
    ]
    assert not wrong, "\n".join(wrong)
