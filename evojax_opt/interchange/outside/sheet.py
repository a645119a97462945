"""The header and the rows of a CSV file, as spreadsheets save it."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from evojax_opt.errors import InputError, brief
from evojax_opt.files.text import read_text

LIMIT_MIB = 32
MOST_LINES = 250_000
MOST_COLUMNS = 2_000
# As many as the largest file can spell out, since short rows are filled up.
MOST_FIELDS = 16_000_000
_MOST_TITLE_ROWS = 100
_HEAD_CHARACTERS = 2**16
# A title may be the name of one column, but hardly those of two.
_SURE_MERIT = 2
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers")
_DELIMITERS = ",;\t|"
_STATED_DELIMITER = re.compile(r'\s*"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)


class Row(NamedTuple):
    line: int
    fields: list[str]


class Sheet(NamedTuple):
    """Each row has as many fields as the header."""

    header: list[str]
    rows: list[Row]
    delimiter: str


def read_sheet(path: Path, merit: Callable[[list[str]], int]) -> Sheet:
    """`merit` counts the columns that a row would name, if it were the header."""
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(
            f"{path.name} is a workbook ({path.suffix.lower()}); save its sheet as CSV, and "
            "name that file"
        )
    text = read_text(path, limit_mib=LIMIT_MIB)
    if text.count("\n") > MOST_LINES:
        raise InputError(f"{path.name} has more than the limit of {MOST_LINES:,} lines")
    stated = _STATED_DELIMITER.match(text[:100])
    delimiters = stated[1] if stated and stated[1] not in '"\n ' else _DELIMITERS
    head = text[:_HEAD_CHARACTERS]
    openings = [
        (delimiter, row)
        for delimiter in delimiters
        for row in itertools.islice(_rows(path, head, delimiter, strict=False), _MOST_TITLE_ROWS)
    ]
    if not openings:
        raise InputError(f"{path.name} is empty")
    delimiter, best = max(openings, key=lambda opening: merit(opening[1].fields))
    enough = min(merit(best.fields), _SURE_MERIT)
    line, header = next(
        row for d, row in openings if d == delimiter and merit(row.fields) >= enough
    )
    if not enough:
        raise InputError(
            f"{path.name} has no row that names its columns. Runs need a header such as "
            "problem,dim,algorithm,run,error, and statistics one such as "
            f"problem,dim,algorithm,mean,sd,runs. It begins with {brief(head.strip())}"
        )
    if len(header) > MOST_COLUMNS:
        raise InputError(
            f"{path.name} has more than the limit of {MOST_COLUMNS:,} columns; give each run a "
            "row, and remove the columns that are not needed"
        )
    rows: list[Row] = []
    for row in _rows(path, text, delimiter, strict=True):
        if row.line <= line or row.fields == header:
            continue
        if (
            not any(field[-1:].isdigit() for field in row.fields)
            and merit(row.fields) >= _SURE_MERIT
        ):
            raise InputError(
                f"{path.name}, line {row.line} is a second header, unlike that in line {line}; "
                "keep one table in each file"
            )
        if len(row.fields) > len(header):
            raise InputError(
                f"{path.name}, line {row.line} has {len(row.fields)} fields, and the header "
                f"{len(header)}; name every column, and put quotes around a field that holds "
                f"{delimiter!r}"
            )
        if len(rows) * len(header) >= MOST_FIELDS:
            raise InputError(
                f"{path.name} has more than the limit of {MOST_FIELDS:,} fields (rows times "
                "columns); remove the columns that are not needed"
            )
        row.fields.extend([""] * (len(header) - len(row.fields)))
        rows.append(row)
    return Sheet(header, rows, delimiter)


def _rows(path: Path, text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    """The rows that hold anything, without their trailing empty fields."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            fields = [field.strip() for field in raw]
            while fields and not fields[-1]:
                fields.pop()
            # An open quote swallows the rows after it.
            if strict and reader.line_num > line and any(_holds_row(f, delimiter) for f in raw):
                raise csv.Error("a quote is not closed")
            if fields:
                yield Row(line, fields)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path.name}, line {line} is not valid CSV: {error}") from error


def _holds_row(field: str, delimiter: str) -> bool:
    return any(delimiter in line and line.strip()[-1:].isdigit() for line in field.split("\n")[1:])
