"""The tables and the large figure, compiled as they are in one column and in two."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from evojax_opt.analysis.overview import Overview
from evojax_opt.plots import canvas, style
from evojax_opt.plots.figures import build_figures
from evojax_opt.report.latex_layout import to_latex
from evojax_opt.report.tables import build_tables
from synthetic import cell, grid, reported, study

pytestmark = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
# Logs the size of the type in each part of a table, once that has shrunk to fit.
MEASURE = r"""\let\shrunk\resizebox\makeatletter
\renewcommand\resizebox[3]{\sbox0{#3}\typeout{PART \f@size\space\the\wd0 \space\the\linewidth}%
\shrunk{#1}{#2}{\usebox0}}\makeatother"""


def compiled(kind, body, folder):
    """The log, and the size in points of each part."""
    if not subprocess.run(["kpsewhich", f"{kind}.cls"], capture_output=True).stdout:
        pytest.skip(f"{kind} is not installed")
    preamble = rf"\documentclass{{{kind}}}\usepackage{{booktabs,graphicx}}{MEASURE}"
    (folder / "a.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout
    parts = np.array(re.findall(r"PART (\S+) (\S+)pt (\S+)pt", done.stdout), float)
    return done.stdout, [size * min(line / width, 1) for size, width, line in parts]


@pytest.fixture(scope="module")
def six_on_cec2022():
    problems = [f"cec2022/f{k}" for k in range(1, 13)]
    cells = grid(["JADE-S", "lshade", "cma-es", "de"], problems[:11], runs=30, dims=(10,))
    close = {"JADE-S": 164.81, "lshade": 164.84, "cma-es": 164.87, "de": 164.92}
    noise = np.linspace(-1e-3, 1e-3, 30)
    cells += [cell(a, f + noise, problem=problems[11], dim=10) for a, f in close.items()]
    rivals = [
        reported(f"{name} (published)", 1.23456e-3, 1e-4, problem=p, dim=10, max_evals=200_000)
        for name in ("EA4eigN100-10", "NL-SHADE-RSP-MID")
        for p in problems
    ]
    return Overview(study(*cells, reported=tuple(rivals), protocol="cec2022"))


@pytest.mark.parametrize("kind", ["IEEEtran", "article"])
def test_six_algorithms_on_cec2022_fit_at_7_points_or_more(kind, six_on_cec2022, tmp_path):
    tables = build_tables(six_on_cec2022, []).values()
    log, sizes = compiled(kind, "Text.\n".join(map(to_latex, tables)), tmp_path)
    assert len(sizes) > 20
    assert min(sizes) >= 7
    assert not re.search("Overfull|too large", log)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="Poppler is not installed")
@pytest.mark.parametrize(("kind", "parts"), [("IEEEtran", 1), ("article", 3)])
def test_each_part_of_the_means_has_the_reference(kind, parts, six_on_cec2022, tmp_path):
    _, sizes = compiled(kind, to_latex(build_tables(six_on_cec2022, [])["means"]), tmp_path)
    text = subprocess.check_output(["pdftotext", "-layout", tmp_path / "a.pdf", "-"], text=True)
    assert len(sizes) == len(re.findall(r"Problem +JADE-S", text)) == parts
    assert all(digits in text for digits in ("1.6481e+02", "1.6484e+02", "1.6487e+02"))
    assert re.search("30runsof1,000evaluations;.:30runsof200,000", "".join(text.lower().split()))


def test_a_very_long_table_compiles_in_two_columns(tmp_path):
    overview = Overview(study(*grid("abcdefghij", map(str, range(52)), runs=3)))
    log, sizes = compiled("IEEEtran", to_latex(build_tables(overview, [])["pairs"]), tmp_path)
    assert len(sizes) > 52
    assert not re.search("Overfull|too large", log)


def test_the_figure_of_all_panels_fits_a_page(tmp_path):
    with style.house_style():
        found = build_figures(Overview(study(*grid("abcdefghij", map(str, range(29)), runs=3))))
        [sheets] = [series.sheets for series in found if series.sheets]
        (tmp_path / "all.pdf").write_bytes(canvas.as_pdf(sheets))
    body = r"Text.\begin{figure*}\includegraphics{all.pdf}\caption{All.}\end{figure*}"
    assert not re.search("Overfull|too large", compiled("IEEEtran", body, tmp_path)[0])
