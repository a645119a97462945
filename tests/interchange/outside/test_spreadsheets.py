"""CSV files read the same however they were saved, or are refused with the reason."""

import contextlib
import gzip
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evojax_opt.errors import InputError
from evojax_opt.interchange.outside import sheet
from evojax_opt.interchange.outside.numerals import Numerals
from outside_support import errors_of, problem, read

SPHERE = [problem("classic/sphere")]
HEADER = "problem,dim,algorithm,run,error\n"
CLEAN = HEADER + "sphere,30,Añb,1,1234.5\nsphere,30,Añb,2,1.23e-05\n"
SEMICOLONS = CLEAN.replace(",", ";")
FORMS = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": SEMICOLONS.replace(".", ",").replace("e-", "E-"),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("1.23e-05", '"1,23E-05"'),
    "thousands comma": CLEAN.replace("1234.5", '"1,234.50"'),
    "thousands dot": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands space": SEMICOLONS.replace(".", ",").replace("1234", "1\u202f234"),
    "thousands apostrophe": SEMICOLONS.replace("1234", "1'234"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "power of ten": CLEAN.replace("e-05", " \u00d7 10^-5"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "odd sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "letter case": CLEAN.replace(HEADER, "Function, D ,ALGORITHM,Run,Error\n").replace("sp", "Sp"),
    "titles": "Table 3: error, by run;;\nError\n;;;;\n\n" + SEMICOLONS,
    "blank lines": CLEAN.replace("\n", "\n\n,,,,\n"),
    "empty columns": "," + CLEAN.replace("\n", ",,\n,"),
    "repeated header": CLEAN.replace("1234.5\n", "1234.5\n" + HEADER),
    "formatted counts": CLEAN.replace(",30,", ",30.0,").replace(",1,", ",1.0,"),
    "period after a name": CLEAN.replace("sphere", "sphere.", 1),
    "full-width forms": CLEAN.replace("sp", "\uff53\uff50", 1).replace("4.5", "\uff14\uff0e5"),
    "dimension with D": CLEAN.replace(",30,", ",30D,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_one(tmp_path, form):
    outside = read(tmp_path, FORMS[form], SPHERE, max_evals=1000)
    assert errors_of(outside) == {("classic/sphere", "Añb"): [1234.5, 1.23e-5]}
    assert outside.cells[0].runs == (1, 2)
    assert outside.notes == ()


@pytest.mark.parametrize(
    ("fields", "keys", "expected"),
    [
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1,234", "0.5"], {}, [1234, 0.5]),
        (["1.234", "0,5"], {}, [1234, 0.5]),
        (["1.234", "0.500"], {}, [1.234, 0.5]),
        (["1.234", "1,000,000"], {}, [1.234, 1e6]),
        (["1,234", "1,234E+02"], {}, [1.234, 123.4]),
        (["1,234", "7"], {"decimal": ","}, [1.234, 7]),
        (["1,234", "7"], {"decimal": "."}, [1234, 7]),
        (["1,234", "7"], {}, "line 2: error = '1,234' is ambiguous.*decimal ="),
        (["1.234", "7"], {}, "ambiguous"),
        (["1,234", "0,5", "0.5"], {}, "ambiguous"),
        (["0.5"], {"decimal": ","}, "must be a number with decimal"),
        *(([bad], {}, "must be a number") for bad in ("1,23,4", "1 2", "1_0", "<1e-8", "5%")),
    ],
)
def test_numbers_with_two_readings(tmp_path, fields, keys, expected):
    text = "problem;dim;error\n" + "".join(f"sphere;30;{field}\n" for field in fields)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(tmp_path, text, SPHERE, **keys)
    else:
        assert read(tmp_path, text, SPHERE, **keys).cells[0].result.error.tolist() == expected


@settings(max_examples=300)
@given(
    st.lists(st.floats(-1e9, 1e9) | st.integers(-2000, 2000), min_size=1, max_size=3),
    st.sampled_from([",.0f", ",.2f", ",.3f", ".3f", ".3E", ""]),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_a_number_is_read_right_or_called_ambiguous(values, style, marks):
    fields = [format(value, style).translate(str.maketrans(",.", marks)) for value in values]
    expected = [float(format(value, style.lstrip(","))) for value in values]
    stated = Numerals(fields, ";", marks[1])
    assert [stated.real("f", field) for field in fields] == expected
    refusal = "ambiguous"
    try:
        assert [Numerals(fields, ";", None).real("f", field) for field in fields] == expected
    except InputError as error:
        refusal = str(error)
    assert "ambiguous" in refusal


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "a header and no results"),
        ("Function,jSO,DES\nF1,0,0\n", "no row that names its columns"),
        (HEADER + "sphere,30,a,1,0,5\n", "line 2 has 6 fields, and the header 5"),
        (HEADER + 'sphere,30,"a,1,5\nsphere,30,a,2,5\n', "line 2 is not valid CSV"),
        (CLEAN + ",30,a,3,1\n", "line 4: problem is empty"),
        (CLEAN + "sphere,,a,3,1\n", "line 4: dim is empty"),
        (HEADER + "sphere,2.5,a,1,1\n", "dim must be a whole number"),
        ("problem,error,Error\nsphere,1,2\n", "'error' and 'Error' both give"),
        ("run,error\n1,2\n", 'no column "problem"'),
        ("problem,f\nsphere,1\n" + CLEAN, "line 3 is a second header"),
        (b"PK\x03\x04", "zip archive"),
    ],
)
def test_bad_files_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, SPHERE)


def test_a_workbook_is_refused_by_name(tmp_path):
    (tmp_path / "theirs.XLSX").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match=r"workbook \(\.xlsx\); save its sheet as CSV"):
        read(tmp_path, "", SPHERE, file="theirs.XLSX")


def test_the_limits(tmp_path):
    with pytest.raises(InputError, match="limit of 250,000 lines"):
        read(tmp_path, CLEAN + "\n" * sheet.MOST_LINES, SPHERE)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**32)
    with pytest.raises(InputError, match="limit of 32 MiB"):
        read(tmp_path, "", SPHERE, file="huge.csv")


@pytest.mark.parametrize(("columns", "limit"), [(8000, "2,000 columns"), (1000, "000 fields")])
def test_a_wide_file_is_refused_before_its_rows_are_filled_up(tmp_path, columns, limit):
    header = "problem,error," + ",".join(f"x{k}" for k in range(columns))
    with pytest.raises(InputError, match=limit):
        read(tmp_path, header + "\nsphere,1" * 200_000, SPHERE)


@pytest.mark.parametrize("column", ["evals", "max_evals", "evals_to_target", "dim"])
@pytest.mark.parametrize(
    "row", ["sphere;0.012;30.000", "sphere;0,012;30,000", "sphere,1,30.000", "sphere;1;30.500"]
)
def test_a_count_is_not_read_as_a_thousandth_of_itself(tmp_path, column, row):
    with pytest.raises(InputError, match=f"{column} = .* is ambiguous"):
        read(tmp_path, row[6].join(["problem", "error", column]) + f"\n{row}", SPHERE)


@pytest.mark.parametrize("row", ["0,012;20.000", "0.012;20,000", "0.012;20 000", "0.5;20000.000"])
def test_a_count_with_one_reading(tmp_path, row):
    [cell] = read(tmp_path, f"problem;error;evals\nsphere;{row}", SPHERE).cells
    assert cell.result.evals.tolist() == [20_000]


@pytest.mark.parametrize(
    ("column", "rows", "are_runs"),
    [
        ("evals", "100,500 1000,7 20000,0.001", False),
        ("FEs", "20000,0 100,500", False),
        ("evals", "100,5 1000,2 100,9 1000,6", False),
        ("generation", "1,5 2,8 3,4", False),
        ("n_iter", "10,5 20,5", False),
        ("time", "0.1,9 0.5,3 2,3", False),
        ("run,evals", "-,100,5 -,1000,2", False),
        ("run,evals", "1,100,5 1,1000,2", False),
        ("run,evals", "1,100,5 2,1000,2", True),
        ("instance,evals", "1,100,5 2,1000,2", True),
        ("evals", "1000,5 990,7 1000,2", True),
        ("evals", "300,0 500,1e-9 1000,2", True),
        ("time", "1.2,9 0.9,3 1.5,2", True),
    ],
)
def test_progress_is_not_taken_for_runs(tmp_path, column, rows, are_runs):
    text = f"problem,{column},error\n" + "".join(f"sphere,{row}\n" for row in rows.split())
    if are_runs:
        assert len(read(tmp_path, text, SPHERE).cells[0].runs) == len(rows.split())
    else:
        with pytest.raises(InputError, match="progress"):
            read(tmp_path, text, SPHERE)


@pytest.mark.parametrize(
    ("column", "fields"),
    [("CV", ("0", "0.5")), ("maxcv", ("0", "2")), ("is_feasible", ("1.00", "0"))],
)
def test_feasibility_under_other_names(tmp_path, column, fields):
    text = f"problem,error,{column}\n" + "".join(f"sphere,1,{field}\n" for field in fields)
    assert read(tmp_path, text, SPHERE).cells[0].result.feasible.tolist() == [True, False]


@pytest.mark.parametrize(
    ("columns", "fields"),
    [
        *((f"error,{name}", "1,1") for name in ("infeasible", "CV_sum", "g1", "Valid", "penalty")),
        ("error,status", "1,Infeasible"),
        ("mean,sd,runs,cv", "1,1,25,0.3"),
        ("mean,sd,runs,feasible", "1,1,25,false"),
        ("mean,sd,runs,feasibility rate", "1,1,25,0.8"),
    ],
)
def test_a_sign_of_infeasible_runs_is_never_ignored(tmp_path, columns, fields):
    with pytest.raises(InputError, match="feasible"):
        read(tmp_path, f"problem,{columns}\nsphere,{fields}\n", SPHERE)


def test_a_total_under_the_table_is_left_out(tmp_path):
    assert read(tmp_path, CLEAN + "Total,60,,3,1234.5\n", SPHERE).cells[0].runs == (1, 2)


def test_a_run_without_a_value_is_not_dropped(tmp_path):
    outside = read(tmp_path, CLEAN + "sphere,30,Añb,3,\nSource: the paper\n", SPHERE)
    result = outside.cells[0].result
    assert math.isnan(result.f[2])
    assert result.feasible.tolist() == [True, True, False]
    assert "count as failed, and rank last: theirs.csv, line 4" in "".join(outside.notes)
    assert "taken for remarks: line 5" in "".join(outside.notes)


def test_statistics_under_the_runs_are_not_runs(tmp_path):
    outside = read(tmp_path, CLEAN + "sphere,30,Añb,Mean,617\n,,,Std. dev.,873\n", SPHERE)
    assert outside.cells[0].runs == (1, 2)
    assert "left out: line 4; line 5" in "".join(outside.notes)


@settings(max_examples=150)
@given(
    st.sampled_from([CLEAN, "problem,dim,mean,sd,n,evals\nsphere,30,1.5,0.5,51,9\n"]),
    st.integers(0, 90),
    st.integers(0, 4),
    st.sampled_from(["1e999", "9" * 400, "-inf", "nan", "²", "٣"])
    | st.text(',;"\n-e0(/', max_size=3),
)
def test_damage_never_crashes_the_reader(tmp_path_factory, text, place, cut, inserted):
    with contextlib.suppress(InputError):
        read(tmp_path_factory.getbasetemp(), text[:place] + inserted + text[place + cut :], SPHERE)


def test_a_column_that_is_not_understood_is_named(tmp_path):
    text = "problem;Verfahren;run;error\nsphere;PSO;1;2\nsphere;GA;2;3\n"
    notes = read(tmp_path, text, SPHERE, max_evals=1000).notes
    assert any("not understood" in note and "Verfahren" in note for note in notes)


def test_a_word_among_numbered_runs_is_not_a_run(tmp_path):
    text = "Funktion;Lauf;Fehler\nsphere;1;2\nsphere;2;4\nsphere;Mittelwert;3\n"
    [cell] = read(tmp_path, text, SPHERE, max_evals=1000).cells
    assert cell.result.error.tolist() == [2, 4]


@pytest.mark.parametrize(("quantity", "mean"), [("error", 508.0), ("f", 8.0)])
def test_a_cell_copied_with_its_mark_reads(tmp_path, quantity, mean):
    text = f"Function,mean {quantity} (SD)\nbowl,5.08E+02 (1.1E+00) \u2212\n"
    [found] = read(tmp_path, text, [problem("bowl", optimum=500.0)], runs=30).reported
    assert (found.mean, found.deviation, found.gave_f) == (mean, 1.1, quantity == "f")
