"""Labels and numbers as LaTeX that compiles in any engine, and in which text stays text."""

import functools
import re
import unicodedata
import zlib

from evojax_opt.plots.labels import MINUS, printable
from evojax_opt.report.formats import Entry
from evojax_opt.report.latex_characters import spelling, suits_every_engine

_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        # Bare, the first three are read as options of the line break before them.
        **{character: f"{{{character}}}" for character in "[]*`"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        MINUS: "$-$",
        "≈": r"$\approx$",
        "∞": r"$\infty$",
    }
)
_MACROS = {
    # XeLaTeX and LuaLaTeX print #1, the label as typed. pdflatex prints #2, and gives #3, the
    # label in UTF-16, to the PDF's search and copy.
    r"\evojaxLabel": (
        r"\protected\def\evojaxLabel#1#2#3{\ifdefined\Umathchar#1\else\leavevmode"
        r"\special{\detokenize{pdf:page:/Span<</ActualText<FEFF#3>>>BDC}}#2"
        r"\special{\detokenize{pdf:page:EMC}}\fi}%"
    ),
    r"\evojaxCyrillic": (
        r"\protected\def\evojaxCyrillic#1{{\font\letters=wncyr10 at\csname f@size\endcsname pt"
        r"\letters\char#1}}%"
    ),
}
# A letter with its accents. The bound keeps a pile of them from nesting too deeply for TeX.
_CHARACTER = re.compile("[^\x00-/:-@[-`{-\x7f][\u0300-\u036f\u20d7]{0,3}|.")
# A code point is six letters wide, and TeX refuses a table of over five metres.
_MOST_CODE_POINTS = 12


@functools.lru_cache(maxsize=4096)
def latex_text(text: str) -> str:
    text = printable(text)
    if suits_every_engine(text):
        return _for_pdflatex(text)
    as_typed, in_utf16 = _without_dashes(text.translate(_LATEX)), text.encode("utf-16-be").hex()
    return rf"\evojaxLabel{{{as_typed}}}{{{_for_pdflatex(text)}}}{{{in_utf16}}}"


def _without_dashes(latex: str) -> str:
    return re.sub("-(?=-)", "-{}", latex)


def _for_pdflatex(text: str) -> str:
    """Characters that it has no font for become their code points, so labels stay distinct."""
    pieces, code_points = [], 0
    for typed in _CHARACTER.findall(text):
        character = unicodedata.normalize("NFC", typed) if len(typed) > 1 else typed
        piece = character.translate(_LATEX) if character.isascii() else spelling(character)
        if piece is None:
            code_points += len(character)
            if code_points > _MOST_CODE_POINTS:
                pieces.append(rf"\dots{{}}\#{zlib.crc32(text.encode()):08x}")
                break
            piece = "".join(rf"{{\scriptsize[U+{ord(part):04X}]}}" for part in character)
        pieces.append(piece)
    return _without_dashes("".join(pieces))


def macros_for(latex: str) -> list[str]:
    """The definitions that it needs."""
    return [definition for name, definition in _MACROS.items() if name in latex]


def latex_entry(entry: Entry) -> str:
    if isinstance(entry, str):
        return latex_text(entry)
    # An exponent's sign is a dash, since the minus of maths mode is much wider.
    text = entry.text.replace(f"e{MINUS}", "e--").translate(_LATEX)
    # Unlike that of \textbf, this series is no wider than the plain one.
    return rf"{{\fontseries{{b}}\selectfont {text}}}" if entry.bold else text
