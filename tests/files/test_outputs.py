import pytest

from evojax_opt.files.outputs import OutputFolder, write_output


def test_our_own_file_is_replaced_and_an_edited_one_stays(tmp_path):
    path = tmp_path / "tuned.toml"
    assert [write_output(path, content) for content in (b"1", b"2")] == [path] * 2
    assert path.read_bytes() == b"2"
    path.write_bytes(b"mine")
    for expected in ("tuned.new.toml", "tuned.new2.toml"):
        with pytest.warns(UserWarning, match=f"the new one is {expected}"):
            write_output(path, b"3").write_bytes(b"mine too")
    assert sorted(file.read_bytes() for file in tmp_path.glob("*.toml")) == [
        b"mine",
        *[b"mine too"] * 2,
    ]


def test_only_unedited_files_inside_the_folder_are_removed(tmp_path):
    OutputFolder(tmp_path / "out").write(dict.fromkeys(["a", "b", "../c"], b"ours"))
    (tmp_path / "out/b").write_bytes(b"edited")
    OutputFolder(tmp_path / "out").remove_all_but([])
    assert sorted(path.name for path in tmp_path.rglob("?")) == ["b", "c"]
