import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evojax_opt.errors import InputError
from evojax_opt.files.toml_tables import TomlError, parse_toml
from evojax_opt.formulas.problem_file import parse_problem_file
from evojax_opt.studies.plan import plan_study

ABOVE = "title = \"a; [b = 0,9 # '\"  # it's {\nlevels = [\n  1, # one\n]\n"


def complaint(text, parse=parse_toml):
    with pytest.raises(InputError) as caught:
        parse(text)
    return str(caught.value)


@pytest.mark.parametrize("below", ["", "\n\n[[problems]]\nname = 'a'\n"], ids=["last", "inner"])
@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("cr=0,9", "write 0.9"),
        ("cr = 0,900  # high", "write 0.900"),
        ("target = -1,5e-3", "write -1.5e-3"),
        ("part = { cr = 0,9 }", "write 0.9"),
        ("part = { cr = 0,9, f = 1 }", "write 0.9"),
        ("max_evals = 100,000", "write 100.000, or 100000 if the comma separates thousands"),
        (r'file = "C:\Users\Public\eil51.tsp"', 'use / as in "C:/data/a.tsp", or single quotes'),
        (r'file = "C:\data\eil51.tsp"', "single quotes"),
        ("max_evals = 1,000,000", "Expected newline"),
        ("dim = 10, 30", "Expected newline"),
        ("repair = True", "lower case"),
        ("name = de", "go in quotes"),
        ("runs: 3", "Expected '='"),
        ("runs = 3\u200b", "Expected newline"),
        ("title = 'again'", "Cannot overwrite"),
    ],
)
def test_a_mistake_gets_its_line_and_a_hint_or_the_parsers_reason(line, advice, below):
    heading, shown, _ = complaint(ABOVE + line + below).split("\n")
    assert heading.startswith("not valid TOML, line 5: ")
    assert advice in heading
    assert shown.strip() == line.replace("\u200b", r"\u200b")


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("cr = 0,9", "line 7: use a decimal point: write 0.9\n    cr = 0,9\n         ^"),
        ("cr = .9", "line 7: Invalid value\n    cr = .9\n         ^"),
        ("dim = [10\n", "line 7: Unclosed array\n    dim = [10\n             ^"),
    ],
)
def test_the_caret_is_under_the_mistake(line, ending):
    assert complaint("\n" * 6 + line).endswith(ending)


def test_a_formula_file_gets_the_same_advice():
    message = complaint('minimize = "x"\n[variables]\nx = 0,5', parse_problem_file)
    assert "line 3: use a decimal point: write 0.5" in message


@pytest.mark.parametrize("line", ["a = {0}", "{0} {0}", "a = [{0}", '"{0}" = 1\n"{0}" = 2'])
def test_only_a_piece_of_a_long_line_is_quoted(line):
    assert len(complaint(line.format("x" * 100_000))) < 400


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*"[]{}=,;#\"'\\\n .01a\x1b“", "a = ", '"""']), max_size=12))
def test_any_text_is_read_or_refused_in_three_printable_lines(pieces):
    with contextlib.suppress(TomlError):
        parse_toml("".join(pieces))
        return
    lines = complaint("".join(pieces)).split("\n")
    assert [line.isprintable() for line in lines] == [True] * 3


@pytest.mark.parametrize(
    ("name", "option", "advised"),
    [
        ("tsp/tsplib", r'file = "C:\temp\new.tsp"', True),
        ("tsp/tsplib", r'file = ["runs\berlin52.tsp"]', True),
        ("cec2008/f1", r'data = "C:\temp"', True),
        ("tsp/tsplib", r"file = 'C:\temp\new.tsp'", False),
        ("tsp/tsplob", r'file = "C:\temp\new.tsp"', False),
    ],
)
def test_a_path_that_its_backslashes_changed(tmp_path, name, option, advised):
    text = f'max_evals = 9\nalgorithms = "ga"\n[[problems]]\nname = "{name}"\n{option}'
    (tmp_path / "a.toml").write_text(text)
    message = complaint(tmp_path / "a.toml", plan_study)
    assert ("line 5" in message and "single quotes" in message) == advised
