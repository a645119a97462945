import os
import stat

import pytest

from evojax_opt.files.text import WriteError, write_atomically

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def mode_of(file):
    return stat.S_IMODE(os.stat(file).st_mode)


@pytest.mark.parametrize("exists", [True, False])
def test_saving_through_links_updates_the_target(tmp_path, exists):
    target, inner, outer = tmp_path / "data" / "a", tmp_path / "inner", tmp_path / "outer"
    target.parent.mkdir()
    if exists:
        target.touch(0o600)
    inner.symlink_to("data/a")
    outer.symlink_to(inner)
    write_atomically(outer, "new")
    assert outer.is_symlink()
    assert inner.is_symlink()
    assert target.read_text() == "new"
    assert mode_of(target) == (0o600 if exists else 0o644)
    assert os.listdir(target.parent) == ["a"]


def test_a_link_to_a_pipe_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "a").symlink_to("pipe")
    with pytest.raises(WriteError, match="Not a regular file"):
        write_atomically(tmp_path / "a", "new")
    assert (tmp_path / "pipe").is_fifo()


def test_a_loop_of_links_is_refused(tmp_path):
    (tmp_path / "a").symlink_to("a")
    with pytest.raises(WriteError, match="cannot write"):
        write_atomically(tmp_path / "a", "new")
    assert (tmp_path / "a").is_symlink()


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o444, 0o664, 0o755], ids=oct)
def test_permissions_are_kept_and_never_wider(tmp_path, monkeypatch, mode):
    path, at_creation, really_open = tmp_path / "a", [], os.open
    path.write_text("old")
    path.chmod(mode)

    def watched_open(*arguments):
        descriptor = really_open(*arguments)
        at_creation.append(mode_of(descriptor))
        return descriptor

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", watched_open)
        write_atomically(path, "new")
    assert (path.read_text(), mode_of(path)) == ("new", mode)
    assert [each & ~mode for each in at_creation] == [0]
