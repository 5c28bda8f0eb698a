"""Result files are whole or absent, and users' text in a table is no formula."""

import csv
import errno
import io
from pathlib import Path

import pytest

import bci
from bci.outputs import new_file, write_table


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), bci.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_write_that_fails_leaves_the_earlier_file_and_nothing_else(tmp_path, error, raised):
    path = tmp_path / "a.model"
    path.write_bytes(b"old")
    with pytest.raises(raised), new_file(path, []) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
        raise error
    assert contents(tmp_path) == {"a.model": b"old"}


@pytest.mark.parametrize("has_links", [True, False])
def test_the_earlier_file_is_kept_and_stays_in_place_if_it_is_held_open(tmp_path, monkeypatch, has_links):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "In use")

    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    path = tmp_path / "a.csv"
    path.write_bytes(b"first")
    with new_file(path, []) as file:
        file.write(b"second")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(bci.InputError, match="In use"), new_file(path, []) as file:
        file.write(b"third")
    assert contents(tmp_path) == {"a.csv": b"second", "a.1.csv": b"first"}


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_whichever_separator_a_spreadsheet_takes(tmp_path, separator):
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "a;=1", "a\t=1", "a\n=1", '",=1', 'a;"=1']
    path = write_table(tmp_path / "a.csv", [{"n": 1, "=name": text} for text in texts], [])
    rows = csv.reader(io.StringIO(path.read_text("utf-8-sig")), delimiter=separator)
    for row in rows:
        assert not [cell for cell in row if cell.lstrip().startswith(("=", "+", "-", "@"))]


def test_ordinary_cells_are_left_as_they_are(tmp_path):
    row = {"marker": "-12.5", "word": 'a "b", c; d-e', "yes": "نعم", "number": -3}
    path = write_table(tmp_path / "a.csv", [row], [])
    assert list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig")))) == [row | {"number": "-3"}]
