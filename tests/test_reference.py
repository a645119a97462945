"""The reference covers what is public, and every link in the Markdown files leads somewhere."""

import inspect
import pkgutil
import re
from urllib.parse import unquote

import pytest

import evojax_opt as eo
import evojax_suites
from evojax_opt.cli.commands import COMMANDS
from evojax_opt.constraints.handler import HANDLERS
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.decomposition.grouping import GROUPINGS
from evojax_opt.operators.genomes import GENOMES
from support import ROOT

FOLDERS = ("docs", "experiments", "evojax_opt", "suites", "tests")
PAGES = sorted([*ROOT.glob("*.md"), *(p for f in FOLDERS for p in (ROOT / f).rglob("*.md"))])
FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
TARGET = re.compile(r"\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)", re.MULTILINE)


def reference(page):
    return (ROOT / f"docs/reference/{page}.md").read_text("utf-8")


def documented(page):
    return re.findall(r"^::: (\S+)", reference(page), re.MULTILINE)


@pytest.mark.parametrize(
    ("page", "module", "elsewhere"),
    [
        ("evojax_opt", eo, {"__version__", "constraints", "operators"}),
        ("operators", eo.operators, set()),
        ("constraints", eo.constraints, {"HandlerChoice"}),
        ("evojax_suites", evojax_suites, set()),
    ],
)
def test_the_reference_has_every_public_name(page, module, elsewhere):
    public = [f"{module.__name__}.{name}" for name in set(module.__all__) - elsewhere]
    assert sorted(documented(page)) == sorted(public)


@pytest.mark.parametrize(
    ("page", "catalog"),
    [
        ("algorithms", ALGORITHMS),
        ("handlers", HANDLERS),
        ("groupings", GROUPINGS),
        ("genomes", GENOMES),
    ],
)
def test_the_reference_has_each_name_over_its_own_class(page, catalog):
    listed = re.findall(r"^## `(\S+)`\n\n::: (\S+)", reference(page), re.MULTILINE)
    assert {name: pkgutil.resolve_name(path) for name, path in listed} == catalog.entries


def test_the_reference_has_every_command():
    assert re.findall(r"evojax-opt ([\w-]+) --help", reference("command-line")) == list(COMMANDS)


def test_all_that_the_reference_names_has_a_docstring():
    paths = [path for page in ROOT.glob("docs/reference/*.md") for path in documented(page.stem)]
    things = {path: pkgutil.resolve_name(path) for path in paths}
    for path, thing in list(things.items()):
        if inspect.ismodule(thing):
            things |= {f"{path}.{name}": getattr(thing, name) for name in thing.__all__}
    # A dataclass without a docstring is given its signature as one.
    bare = [p for p, t in things.items() if not t.__doc__ or t.__doc__.startswith(f"{t.__name__}(")]
    assert bare == []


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
        # mkdocstrings makes the anchors that have a dot, and `make docs` checks those.
        has_headings = anchor and target.suffix == ".md" and "." not in anchor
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
