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
        ("cr = [0,05]", "write 0.05"),
        ("cr = .9", "write 0.9"),
        ("x = [0, -.5]", "write -0.5"),
        ("f = 5.", "write 5.0"),
        ("f = 1.e-3", "write 1.0e-3"),
        ("seed = 007", "write 7"),
        ("max_evals = 100,000", "write 100000, with no thousands separator, or 100.000 if"),
        ("max_evals = 1.000.000", "write 1000000"),
        ("max_evals = 100 000", "write 100000"),
        ("max_evals = 100'000", "write 100000"),
        ("max_evals = [500, 10,000]", "write 10000"),
        ("target = 1.000,5", "write 1000.5"),
        ("max_evals = 10^5", "write 1e5"),
        ("max_evals = 100k", "in full"),
        ("cr = 1/3", "write one number"),
        ("target = \N{MINUS SIGN}3", "plain -"),
        ("repair = True", "write true"),
        ("repair = [true, FALSE]", "write false"),
        ("pop_size = None", '"auto"'),
        ("name = “de”", "straight quotes"),
        ('name = "de”', 'straight "'),
        ("name = 'de", "straight '"),
        ('name = """de', 'with """'),
        ("name = nelder-mead  # local", 'write "nelder-mead"'),
        ("name = [de, ga]", 'write "de"'),
        ("label = 2opt", 'write "2opt"'),
        ("runs = 3;", "remove the ;"),
        ("; a remark", "starts with #"),
        ("runs = 3 // a remark", "comment with #"),
        ("cr = [0,5; 0,9]", "with commas"),
        ("```toml", "Markdown"),
        ("runs: 3", "= in place of :"),
        ('part = {"name": "a"}', "= in place of :"),
        ("runs == 3", "one ="),
        ("runs 3", "key = value"),
        ("runs =", "give a value"),
        ("max evals = 3", "write max_evals"),
        ("año = 3", "go in quotes"),
        ("runs = 3\u200b", "invisible"),
        ("runs = 3 seed = 1", "its own line"),
        ("dim = 10, 30", "square brackets"),
        ("x = (0, 1)", "square brackets"),
        ("dim = [10 30]", "a comma between"),
        ("dim = [10, 30", "close this ["),
        ("part = { size = 3", "close this {"),
        ("part = { size = 3, }", "remove the comma"),
        ("[[algorithms]", "heading"),
        ("title = 'again'", "already set"),
        (r'file = "C:\Users\Public\eil51.tsp"', 'use / as in "C:/data/a.tsp", or single quotes'),
        (r'data = "C:\temp\"', "single quotes"),
        (r"file = C:\data\a.tsp", r"single quotes, as in 'C:\data\a.tsp'"),
    ],
)
def test_a_slip_gets_its_line_and_what_to_write(line, advice, below):
    heading, shown, _ = complaint(ABOVE + line + below).split("\n")
    assert heading.startswith("not valid TOML, line 5: ")
    assert advice in heading
    assert shown.strip() == line.replace("\u200b", r"\u200b")


def test_a_formula_file_gets_the_same_advice():
    message = complaint('minimize = "x"\n[variables]\nx = [.5, 1]', parse_problem_file)
    assert "line 3: put a digit before the point: write 0.5" in message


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
