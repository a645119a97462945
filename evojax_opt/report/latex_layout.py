"""Tables as floats that fit a paper of one column or of two."""

from collections.abc import Sequence

from evojax_opt.report import latex_widths
from evojax_opt.report.formats import Entry, Table
from evojax_opt.report.latex import latex_entry, latex_text, macros_for
from evojax_opt.report.latex_widths import ARTICLE, IEEE, Page

_MOST_LINES = 42
# In ems. One of two columns is 240 points or more, and a table may shrink from 8 points to 7.
_COLUMN_WIDTH = 33
# LaTeX stops once 52 floats are waiting for a page.
_MOST_WAITING_FLOATS = 8


def to_latex(table: Table) -> str:
    """If a wide page takes fewer parts, the file has both layouts, and TeX picks by the page."""
    narrow, wide = _floats(table, ARTICLE), _floats(table, IEEE)
    lines = _released(narrow)
    if len(wide) < len(narrow):
        lines = [r"\ifdim\textwidth>500pt", *_released(wide), r"\else", *lines, r"\fi"]
    body = "\n".join(lines)
    return "\n".join([r"% \usepackage{booktabs,graphicx}", *macros_for(body), body, ""])


def _released(floats: list[str]) -> list[str]:
    if len(floats) <= _MOST_WAITING_FLOATS:
        return floats
    starts = range(0, len(floats), _MOST_WAITING_FLOATS)
    return [text for i in starts for text in (*floats[i : i + _MOST_WAITING_FLOATS], r"\clearpage")]


def _floats(table: Table, page: Page) -> list[str]:
    widths = latex_widths.column_widths(table, page)
    parts = [
        _tabular(table, rows, columns, widths, page)
        for columns in latex_widths.split_columns(table, widths, page.line)
        for rows in latex_widths.split_rows(table, widths, page, _MOST_LINES)
    ]
    fits_a_column = len(parts) == 1 and latex_widths.total(widths) <= _COLUMN_WIDTH
    environment = "table" if fits_a_column else "table*"
    line = _COLUMN_WIDTH if fits_a_column else page.width / 8
    padding = 5 if latex_widths.total(widths, gap=10 / 8) <= line else 3
    title = latex_text(table.title)
    heading = " ".join(filter(None, [f"{title}.", latex_text(table.terms)]))
    first = rf"\caption{{{heading}}}\label{{tab:{table.name}}}"
    # Every part takes a number, but they are one table.
    again = rf"\addtocounter{{table}}{{-1}}\caption[]{{{title}, continued.}}"
    note = rf"\par\smallskip\parbox{{\linewidth}}{{\raggedright {latex_text(table.caption)}}}"
    return [
        "\n".join(
            [
                rf"\begin{{{environment}}}[!htbp]\centering",
                (again if index else first) + r"\smallskip",
                rf"\fontsize{{8}}{{9.5}}\selectfont\setlength{{\tabcolsep}}{{{padding}pt}}",
                r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                tabular + "}",
                *([] if index else [note]),
                rf"\end{{{environment}}}",
            ]
        )
        for index, tabular in enumerate(parts)
    ]


def _tabular(
    table: Table, rows: range, columns: Sequence[int], widths: Sequence[float], page: Page
) -> str:
    numeric = table.numeric

    def fitted(entry: Entry, column: int, edge: str) -> str:
        latex = latex_entry(entry)
        if not isinstance(entry, str) or latex_widths.ems(entry, page) <= widths[column]:
            return latex
        ragged = r"\raggedleft" if numeric[column] else r"\raggedright"
        return rf"\parbox[{edge}]{{{8 * widths[column]:.0f}pt}}{{{ragged}\strut {latex}\strut}}"

    def line(row: Sequence[Entry], edge: str = "t") -> str:
        return " & ".join([fitted(row[column], column, edge) for column in columns]) + r" \\"

    alignment = "".join("r" if numeric[column] else "l" for column in columns)
    body = [line(table.rows[row]) for row in rows]
    if table.totals and rows.stop == len(table.rows):
        body.insert(-1, r"\midrule")
    head = [rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}", r"\toprule", line(table.columns, "b")]
    return "\n".join([*head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"])
