"""The reference says what the source does, and every link in the Markdown files leads somewhere."""

import re
from typing import Annotated, Literal
from urllib.parse import unquote

import pytest
from jax.typing import ArrayLike

import evojax_opt as eo
from docs import build_reference
from docs.reference_builder.pages import Reference
from docs.reference_builder.signatures import signature
from support import ROOT

FOLDERS = ("docs", "experiments", "evojax_opt", "suites", "tests")
PAGES = sorted([*ROOT.glob("*.md"), *(p for f in FOLDERS for p in (ROOT / f).rglob("*.md"))])
FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
TARGET = re.compile(r"\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)", re.MULTILINE)


@pytest.fixture(scope="module")
def reference():
    return Reference()


def test_the_committed_pages_are_up_to_date(reference):
    committed = {page.name: page.read_text("utf-8") for page in build_reference.FOLDER.glob("*.md")}
    names = sorted(committed.keys() | reference.pages.keys())
    stale = [name for name in names if committed.get(name) != reference.pages.get(name)]
    assert not stale, "run `make reference`"


def test_every_public_name_has_a_docstring(reference):
    assert sorted(reference.undocumented) == []


def test_a_lost_docstring_is_noticed(reference, monkeypatch):
    for thing in (eo.solve, eo.Optimizer.ask, eo.DE):
        monkeypatch.setattr(thing, "__doc__", None)
    # This is what `dataclass` leaves in a class that has none.
    monkeypatch.setattr(eo.Suite, "__doc__", "Suite(description: str)")
    lost = Reference().undocumented - reference.undocumented
    assert lost == {"solve", "Optimizer.ask", "DE", "algorithm de", "Suite"}


def test_a_signature_reads_as_it_is_typed():
    def pick(
        x: ArrayLike | None, /, *rest, n: Annotated[int, "mark"] = 2, end: Literal["a"] = "a"
    ) -> list[int]: ...

    text = 'f(x: ArrayLike | None, /, *rest, n: int = 2, end: Literal["a"] = "a") -> list[int]'
    assert signature("f", pick) == f"```text\n{text}\n```"


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    """Those that GitHub gives the headings. A repeated one is numbered."""
    found = set()
    for heading in re.findall(r"^#{1,6} +(.+?) *$", prose(page), re.MULTILINE):
        words = re.sub(r"\]\([^)]*\)", "", heading).lower()
        anchor = first = re.sub(r"[^\w -]", "", words).replace(" ", "-")
        repeats = 0
        while anchor in found:
            repeats += 1
            anchor = f"{first}-{repeats}"
        found.add(anchor)
    return found


def broken_links(page):
    broken = []
    for match in TARGET.finditer(re.sub(r"`[^`]*`", "", prose(page))):
        link = match[1] or match[2]
        if re.match(r"[a-z]+:", link):
            continue
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        has_headings = anchor and target.suffix == ".md"
        if not target.exists() or (has_headings and anchor not in anchors(target)):
            broken.append(link)
    return broken


def test_every_relative_link_resolves():
    assert ROOT / "docs/reference/README.md" in PAGES
    assert [f"{p.relative_to(ROOT)}: {link}" for p in PAGES for link in broken_links(p)] == []


def test_a_broken_link_is_noticed(tmp_path):
    (tmp_path / "other.md").write_text("# García's `f.x`\n## A\n## A\n```\n# b\n```\n", "utf-8")
    good = "[a](other.md#garcías-fx) [a](other.md#a-1) [a](#top) [a](mailto:a) `x[0](y)`"
    bad = ["gone.md", "other.md#b", "other.md#a-2", "#a"]
    page = tmp_path / "page.md"
    page.write_text(f"# Top\n{good}\n" + " ".join(f"[`a`]({link})" for link in bad), "utf-8")
    assert broken_links(page) == bad
