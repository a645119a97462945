import csv
import io
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.synthetic import HOSTILE_LABELS
from evojax_opt.analysis import formats
from evojax_opt.analysis.formats import Table, number


def through_csv(*row):
    return list(csv.reader(io.StringIO(formats.to_csv(["x"], [row]), newline="")))[1]


@pytest.mark.parametrize("text", ["=1+1", "+a", "-2+3", "@sum(a1)", " =1", "\t1", "\r=1"])
def test_csv_neutralises_formulas(text):
    assert through_csv(text) == [f"'{text}"]
    assert f"'{text}" in formats.to_csv([text], [])


def test_csv_leaves_numbers_and_plain_text():
    assert through_csv(-3, "-3", -0.5, np.nan, 'a,"b"\nc') == ["-3", "-3", "-0.5", "", 'a,"b"\nc']


@given(st.floats(allow_nan=False))
def test_csv_keeps_every_digit(value):
    assert [*map(float, through_csv(np.float64(value), number(value, ".2e")))] == [value, value]


def test_rounding_never_crosses_a_line_that_matters():
    shares = [formats.share(value).text for value in (0, 0.001, 0.5, 0.999, 1)]
    assert shares == ["0%", "<1%", "50%", ">99%", "100%"]
    assert formats.probability(0.0497).text == "0.0497"


def test_latex_escapes_labels():
    assert formats.latex_text("a_b% $x$ \\input{y}\n\n[--") == (
        r"a\_b\% \$x\$ \textbackslash{}input\{y\}  {[}-{}-"
    )


def table(rows, columns):
    labels = [label for label in HOSTILE_LABELS if label.isascii()] + ["größe ~^#&|"]
    numbers = [number(-1e-5 * column, ".2e")._replace(bold=True) for column in range(columns)]
    body = [[labels[row % len(labels)], *numbers] for row in range(rows)]
    return Table(
        f"t{rows}", "Title", "100% ≈ ∞", ["a_b%", *(f"c{i}" for i in range(columns))], body
    )


def test_a_wide_table_is_split_without_losing_a_column():
    text = formats.to_latex(table(3, 23))
    assert text.count(r"\begin{longtable}") == 4
    assert text.count(r"\textbf") == 3 * 23


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    body = formats.to_latex(table(12, 3)) + formats.to_latex(table(90, 23))
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{preamble}\n{body}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout
