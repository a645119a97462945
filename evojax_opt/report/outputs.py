"""A report's folder, which may hold other files too."""

from collections.abc import Mapping
from pathlib import Path

from evojax_opt.files.outputs import OutputFolder

MANIFEST = ".report-files"
PAGE = "report.html"


def replace_report(folder: Path, files: Mapping[str, bytes]) -> Path:
    """Write the files in place of an earlier report's, and return the page's path."""
    output, page, placed = OutputFolder(folder, MANIFEST), files[PAGE], {}
    for name, content in files.items():
        if name != PAGE:
            placed[free := output.free_name(name, content)] = content
            if free != name:
                page = page.replace(f'href="{name}"'.encode(), f'href="{free}"'.encode())
    placed[free := output.free_name(PAGE, page)] = page
    output.write(placed)
    output.remove_all_but(placed)
    return folder / free
