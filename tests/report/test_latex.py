# ruff: noqa: RUF001
import re
import shutil
import subprocess

import pytest

from evojax_opt.analysis.overview import Overview
from evojax_opt.report.formats import Table, number
from evojax_opt.report.latex import latex_text
from evojax_opt.report.latex_characters import spelling
from evojax_opt.report.latex_layout import to_latex
from evojax_opt.report.tables import build_tables
from synthetic import HOSTILE_LABELS, grid, study

FOREIGN_LABELS = [
    *("(μ+λ)-ES εDE", "(µ+λ)-ES εDE", "Εξέλιξη", "A", "Α", "А", "ДЭ-ї", "DE", "x² ≤ ∑xᵢ", "x̄⁽¹⁾"),
    *("«Þórð» Łęcki", "Tiến hóa", "差分", "差异", "🚀", "👩‍🔬", "تطور", "\u0301a" + "\u0301" * 150),
    *("差" * 200, "差" * 199 + "分", "\\input{é}差%", "\\\u0301", "a\u200bb", "ab"),
]


def in_pdflatex(label):
    found = re.fullmatch(r"\\evojaxLabel\{.*?\}\{(.*)\}\{[0-9a-f]+\}", latex_text(label))
    return found[1] if found else latex_text(label)


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("(μ+λ)-ES εDE", r"(\ensuremath{\mu}+\ensuremath{\lambda})-ES \ensuremath{\varepsilon}DE"),
        ("größe ≤ 5%", r"größe \ensuremath{\leq} 5\%"),
        ("€x Α ℝ Ű", r"{\texteuro}x $A$ $\mathbf{R}$ Ű"),
        ("⊞⅓", r"{\scriptsize[U+229E]}{\scriptsize[U+2153]}"),
        ("e\u0301 x₁", r"é x\textsubscript{1}"),
        ("ế", r"$\acute{\mbox{ê}}$"),
        ("Дя", r"\evojaxCyrillic{68}\evojaxCyrillic{31}"),
        ("差🚀", r"{\scriptsize[U+5DEE]}{\scriptsize[U+1F680]}"),
    ],
)
def test_what_pdflatex_is_given(label, latex):
    assert in_pdflatex(label) == latex


def test_distinct_labels_stay_distinct():
    assert len(set(map(in_pdflatex, FOREIGN_LABELS))) == len(FOREIGN_LABELS)


def test_other_engines_are_given_the_label_as_typed():
    assert latex_text("差分_1").startswith(r"\evojaxLabel{差分\_1}")


def test_latex_escapes_labels():
    assert latex_text("a_b% $x$ \\input{y}\n\n[--") == (
        r"a\_b\% \$x\$ \textbackslash{}input\{y\}  {[}-{}-"
    )


def table(rows, columns):
    labels = [*HOSTILE_LABELS, *FOREIGN_LABELS, "größe ~^#&|"]
    numbers = [number(-1e-5 * column, ".2e")._replace(bold=True) for column in range(columns)]
    body = [[labels[row % len(labels)], *numbers] for row in range(rows)]
    return Table(
        f"t{rows}", "Title", "100% ≈ ∞", ["a_b%", *(f"c{i}" for i in range(columns))], body
    )


@pytest.mark.parametrize("rows", [3, 90])
def test_a_wide_table_is_split_without_losing_an_entry(rows):
    wide, narrow = to_latex(table(rows, 23)).split("\n\\else\n")
    assert 1 < wide.count(r"\begin{tabular}") < narrow.count(r"\begin{tabular}")
    assert wide.count(r"\fontseries") == narrow.count(r"\fontseries") == rows * 23


def compiled(body, folder):
    """The log."""
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (folder / "a.tex").write_text(f"{preamble}\n{body}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_a_reports_tables_fit_the_line_in_type_of_about_7_points_or_more(tmp_path):
    algorithms = ["LSHADE-SPACMA", "memetic outer=de local=hooke-jeeves step=0.01", *"abcde"]
    cells = grid(algorithms, [f"cec2017/f{k}" for k in range(10, 16)], dims=(10, 30))
    tables = build_tables(Overview(study(*cells, protocol="cec2017")), [])
    measure = r"\renewcommand\resizebox[3]{\sbox0{#3}\typeout{WIDTH \the\wd0}}"
    log = compiled(measure + r"\clearpage".join(map(to_latex, tables.values())), tmp_path)
    widths = [float(width) for width in re.findall(r"WIDTH ([0-9.]+)pt", log)]
    assert len(widths) > 10
    assert 8 * 345 / max(widths) > 6.8
    assert "Overfull \\hbox" not in log


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    body = to_latex(table(40, 3)) + to_latex(table(90, 23))
    known = [letter for letter in map(chr, range(0x80, 0x10000)) if spelling(letter)]
    known += [letter + accent for letter in "aμДð²" for accent in "\u0301\u0323\u0327"]
    body += "\n\n".join(map(latex_text, known))
    compiled(body, tmp_path)
