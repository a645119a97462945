import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evojax_opt.plots.labels import listed
from evojax_opt.report import formats
from evojax_opt.report.formats import number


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


def test_a_list_never_hides_a_single_name():
    assert listed("abcd") == "“a”, “b”, “c” and “d”"
    assert listed("abcde") == "“a”, “b”, “c” and 2 more"
