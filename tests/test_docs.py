"""The examples in the docstrings and the manual run, and print what the manual shows."""

import doctest
import importlib
import pkgutil
import re
import runpy

import matplotlib.pyplot as plt
import pytest

import evojax_opt
from support import ROOT, python

MODULES = [
    module.name
    for module in pkgutil.walk_packages(evojax_opt.__path__, "evojax_opt.")
    if not module.name.endswith("__main__")
]
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```\n(?:\nIt prints( something like)?:\n\n```text\n(.*?)^```)?", re.M | re.S
)
NUMBER = re.compile(r"-?\d+\.?\d*(e[-+]?\d+)?")
END_OF_BLOCK = "\x1e"
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if EXAMPLE.search(page.read_text("utf-8"))
]


def test_docstring_examples():
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > 5


def comparable(text, roughly):
    return "".join((NUMBER.sub("#", text) if roughly else text).split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
@pytest.mark.slow
def test_manual_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    examples = EXAMPLE.findall(page.read_text("utf-8"))
    script = tmp_path / "example.py"
    script.write_text(
        "".join(f"{code}\nprint({END_OF_BLOCK!r})\n" for code, *_ in examples), "utf-8"
    )
    runpy.run_path(str(script))
    plt.close("all")
    outputs = capsys.readouterr().out.split(END_OF_BLOCK)[:-1]
    for (_, roughly, shown), printed in zip(examples, outputs, strict=True):
        assert comparable(printed, roughly) == comparable(shown, roughly), printed


@pytest.mark.slow
def test_a_page_with_linear_algebra_runs_again_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EVOJAX_OPT_CACHE", str(tmp_path))
    examples = EXAMPLE.findall((ROOT / "docs/classical.md").read_text("utf-8"))
    script = "".join(code for code, *_ in examples)
    first = python(script)
    assert list((tmp_path / "programs").iterdir())
    assert python(script) == first
