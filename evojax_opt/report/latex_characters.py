"""How pdflatex can print a character outside ASCII, with no package and no extra font."""

# Letters that look alike are this file's subject.
# ruff: noqa: RUF001

import re
import unicodedata

from pylatexenc.latexencode import unicode_to_latex


def _commands(pairs: str) -> dict[str, str]:
    return {pair[0]: f"\\{pair[1:]}" for pair in pairs.split()}


# What LaTeX reads as it stands, and what it reads once the font encoding is T1. pylatexenc
# misspells some of these letters, such as Ű.
_NEEDS_T1 = "«»ÐÞðþĄąĐđĘęĮįŊŋŲųǪǫ‚„‹›"
_PLAIN = {*map(chr, range(0xA1, 0x180)), *"ȘșȚț‑"} - {*_NEEDS_T1, *"ĦħĸĿŀŉŦŧſ\N{SOFT HYPHEN}"}
# What is left to pylatexenc. Most of its other commands need a package, and it does not say which.
_SYMBOLS = {
    *"ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩαβγδεζηθικλμνξοπρςστυφχψωϵϑϕϖϱℓℏℵ−′‖",
    *"≈∞≤≥≠≡∼≃≅∝≪≫≺≻∓∈∉∋⊂⊃⊆⊇∪∩∀∃∧∨⊕⊖⊗⊙∘∗⋅⋆⋯∑∏∫√∂∇⊥⊤∥∣∠←→↑↓↔↦↗↘⇐⇒⇔⟨⟩⌊⌋⌈⌉",
    *"‐‒–—―‘’“”†‡•…‰‱※‽⁄⁎⁒€₡₤₦₩₫₱฿№™℃℗℞℠℧℮◦◯♪ƒˆˇ˘˜˝ﬀﬁﬂﬃﬄ\N{OHM SIGN}",
}
# For these, pylatexenc would need amssymb, or print a Greek letter.
_STAND_INS = _commands("""
    ∅emptyset ∖setminus ∆triangle ℜRe ℑIm ℕmathbf{N} ℤmathbf{Z} ℚmathbf{Q} ℝmathbf{R} ℂmathbf{C}
""")
_COMMON = {*_PLAIN, *_SYMBOLS, *_STAND_INS}
_MATHS_ACCENTS = _commands("""
    \u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0306breve \u0307dot \u0308ddot
    \u030amathring \u030ccheck \u20d7vec
""")
_TEXT_ACCENTS = _commands("\u0323d \u0327c \u0331b \u030bH")
# The letters of the AMS's Cyrillic font, which every TeX installation has, by their places in it.
# pylatexenc's commands for them need a font encoding that only the preamble can load.
_CYRILLIC = {
    letter: first + offset
    for first, letters in {
        0: "ЊЉЏЭІЄЂЋњљџэієђћЮЖЙЁѴѲЅЯюжйёѵѳѕя",
        65: "АБЦДЕФГХИЈКЛМНОПЧРСТУВЩШЫЗ",
        94: "ЬЪ",
        97: "абцдефгхијклмнопчрстувщшыз",
        126: "ьъ",
    }.items()
    for offset, letter in enumerate(letters)
}
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_GREEK_WORD = re.compile("[\u0370-\u03ff]{3}")


def suits_every_engine(text: str) -> bool:
    """Whether XeLaTeX and LuaLaTeX, which have the user's fonts, would print it no better."""
    common = all(letter.isascii() or letter in _COMMON for letter in text)
    return common and not _GREEK_WORD.search(text)


def spelling(character: str) -> str | None:
    """The LaTeX for a character and any accents that follow it, or None if there is none."""
    if character in _PLAIN or (character.isascii() and character.isalnum()):
        return character
    if character in _SYMBOLS:
        return _symbol(character)
    if character in _STAND_INS:
        return f"${_STAND_INS[character]}$"
    if character in _CYRILLIC:
        return rf"\evojaxCyrillic{{{_CYRILLIC[character]}}}"
    if len(character) == 1:
        if character in _NEEDS_T1:
            return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
        if script := _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0]):
            inner = spelling(plain := unicodedata.normalize("NFKC", character))
            inner = plain if plain in "+=()" else inner
            return inner and f"{script}{{{inner}}}"
    return _accented(unicodedata.normalize("NFD", character))


def _symbol(character: str) -> str:
    latex: str = unicode_to_latex(character)
    # Some Greek letters come as Latin ones. In italics, they differ from the label's own.
    if len(latex) == 1 and latex.isalpha():
        return f"${latex}$"
    # Braces keep a hyphen or a prime from joining its neighbours in a ligature.
    return latex if latex.endswith("}") else f"{{{latex}}}"


def _accented(parts: str) -> str | None:
    base, accent = unicodedata.normalize("NFC", parts[:-1]), parts[-1]
    if not base or (letter := spelling(base)) is None:
        return None
    if accent in _MATHS_ACCENTS:
        # Unlike those of text, these accents stack, and sit on letters of any font.
        return rf"${_MATHS_ACCENTS[accent]}{{\mbox{{{letter}}}}}$"
    if accent in _TEXT_ACCENTS and base.isascii():
        return f"{_TEXT_ACCENTS[accent]}{{{letter}}}"
    return None
