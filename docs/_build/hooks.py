"""MkDocs hooks, which let the same Markdown serve the repository and the site."""

import argparse
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from evojax_opt.cli.commands import module_of

_ROOT = Path(__file__).parents[2]
_OUTSIDE_DOCS = ("CHANGELOG.md", *(f"experiments/**/*.{k}" for k in ("md", "toml", "csv", "c")))
_HELP = re.compile(r"```help\nevojax-opt ([\w-]+) --help\n")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in sorted(path for pattern in _OUTSIDE_DOCS for path in _ROOT.glob(pattern)):
        place = path.relative_to(_ROOT).as_posix()
        files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    # On the site, the pages of docs/ stand at the top, beside the others.
    if page.file.generated_by:
        return re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown)
    markdown = re.sub(r"\]\(\.\./((?:\.\./)*)(experiments/|CHANGELOG)", r"](\1\2", markdown)
    return _HELP.sub(lambda match: f"```text\n{_help(match[1])}", markdown)


def _help(command: str) -> str:
    module = module_of(command)
    parser = argparse.ArgumentParser(f"evojax-opt {command}", description=module.__doc__)
    module.add_arguments(parser)
    return parser.format_help()
