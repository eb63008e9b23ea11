import os

import pytest

from controlplane.model.errors import InputError, VermilionError
from vermilion.text.output import csv_text, write_output


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    def pieces():
        yield "half"
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.csv"
    write_output(path, "old")
    with pytest.raises(VermilionError, match="No space"):
        write_output(path, pieces())
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_bad_paths_are_refused(tmp_path):
    source = tmp_path / "in.csv"
    source.write_text("demand")
    (tmp_path / "link.csv").symlink_to(source)
    for name, message in (("no/x", "does not exist"), (".", "a folder"), ("link.csv", "an input")):
        with pytest.raises(InputError, match=message):
            write_output(tmp_path / name, "x", inputs=[None, source])
    assert source.read_text() == "demand"


def test_links_modes_and_pipes_stay_what_they_are(tmp_path):
    target, link, pipe = (tmp_path / name for name in ("target", "link", "pipe"))
    target.touch(0o600)
    link.symlink_to(target)
    write_output(link, b"new")
    assert link.is_symlink() and target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o600
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_output(pipe, "through")
        assert reader.read() == "through"


def test_formulas_stay_text():
    cells = ["=1+1", " @x", "-a", "rack-1"]
    assert list(map(csv_text, cells)) == ["'=1+1", "' @x", "'-a", "rack-1"]
