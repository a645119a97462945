"""Write docs/reference from the docstrings, the catalogs and the command line's parsers."""

from pathlib import Path

from docs.reference_builder.pages import Reference

FOLDER = Path(__file__).parent / "reference"


def main() -> None:
    reference = Reference()
    FOLDER.mkdir(exist_ok=True)
    for stale in FOLDER.glob("*.md"):
        stale.unlink()
    for name, text in reference.pages.items():
        (FOLDER / name).write_text(text, "utf-8", newline="\n")
    for name in sorted(reference.undocumented):
        print(f"no docstring: {name}")


if __name__ == "__main__":
    main()
