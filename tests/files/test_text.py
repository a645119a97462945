# ruff: noqa: RUF001
import time

import pytest

from evojax_opt.errors import InputError
from evojax_opt.files.text import read_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def read(tmp_path, content, limit_mib=1):
    (tmp_path / "a").write_bytes(content)
    return read_text(tmp_path / "a", limit_mib=limit_mib)


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize("padding", ["", " "], ids=["as it is", "a byte longer"])
@pytest.mark.parametrize(
    "text",
    [
        *("", "\n", "de", "1 2\n", "x=[0,1]\n", ",,,,,,,,\n" * 5, "x = 1\n\x1a\n"),
        *("año", "café", "Müller", "# µ\n", "# “x”\n", "a,b\ncoût,1\n", "×;1,5;2,5\n"),
        *("NAME: €\n1 2 3\n4 5 6\n", "# coding: cp1252\nseñal = 1\n"),
        pytest.param("1,2,3.5\n" * 2000 + "größe\n", id="a late accent"),
    ],
)
def test_a_text_is_read_as_it_was_typed(tmp_path, text, padding, encoding):
    assert read(tmp_path, (text + padding).encode(encoding)) == text + padding


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("text", ["μ+λ,1\n", "NAME: ≤\n1 2 3\n", 'label = "差分 ДЭ 🚀"\n'])
def test_other_scripts(tmp_path, text, encoding):
    assert read(tmp_path, text.encode(encoding)) == text


def test_line_ends_and_fixed_spaces_become_plain(tmp_path):
    assert read(tmp_path, "a\r\nb\rc\r\r\nd\xa0e".encode()) == "a\nb\nc\nd e"


@pytest.mark.parametrize(
    "content",
    [
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        b"runs = 30\0\nseed = 1\n",
        bytes(64),
        "runs = 3\n".encode("utf-16")[:-1],
        "runs = 3\n".encode("utf-32-le"),
        "# 差分、進化\n\n".encode("shift-jis"),
    ],
)
def test_what_is_not_text_in_a_known_encoding_is_refused(tmp_path, content):
    with pytest.raises(InputError, match="save it as UTF-8"):
        read(tmp_path, content)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le"])
def test_a_large_file_is_read_quickly_and_to_its_end(tmp_path, encoding):
    line = "12,-1.5e+01,0.3\n"
    text = line * (2**24 // len(line.encode(encoding)) - 1) + "año\n"
    started = time.process_time()
    is_same = read(tmp_path, text.encode(encoding), limit_mib=16) == text
    assert is_same
    assert time.process_time() - started < 5
