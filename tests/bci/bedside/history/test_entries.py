"""A session's history, the operator's notes in it, and the page of all days."""

import shutil

import pytest

from bci.bedside.history.entries import HISTORY_FILE, Asked, Assessed, Began, Note, append_entry, read_history
from bci.bedside.history.notes import make_note, note_line
from bci.bedside.history.page import write_history_page
from bci.errors import InputError
from tests.support.builders import FIXTURES, Page


def session(out, name="bedside-20300101-100000"):
    folder = out / "P01" / "2030-01-01" / name
    folder.mkdir(parents=True)
    for file in ("recording.xdf", "settings.toml"):
        (folder / file).touch()
    append_entry(folder, Began(simulated=False, classes={"hand": "hand", "relax": "relax"}))
    return folder


@pytest.mark.parametrize(
    ("typed", "shown"),
    [("0", "0"), (" 23", "23"), ("2-3-2-1-0-2", "10 (2-3-2-1-0-2)"), ("4, 5,6 3+2 3", "23 (4-5-6-3-2-3)")],
)
def test_a_crs_r_is_a_total_or_six_subscores(typed, shown):
    assert note_line(make_note(crs_r=typed)).endswith(f"CRS-R: {shown}")


@pytest.mark.parametrize("typed", ["24", "-1", "7.5", "1-2-3", "5-0-0-0-0-0", "0-0-0-0-3-0", "MCS", "9" * 3000])
def test_any_other_crs_r_is_refused(typed):
    with pytest.raises(InputError, match=r"CRS-R|at most 2,000"):
        make_note(crs_r=typed)


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        (b'{"version": 1, "ki\n', "damaged"),
        (b"[]\n", "damaged"),
        (b"\xff\x00\n", "damaged"),
        (b'{"version": 1, "kind": "assessment", "verdict": "detected"}\n', "damaged"),
        (b'{"version": 2, "kind": "new"}\n', "later release"),
        (b'{"version": 1, "kind": "no', "damaged"),  # cut off by a full disk
    ],
)
def test_a_bad_line_is_reported_and_costs_no_other(line, problem, tmp_path):
    folder = session(tmp_path)
    with (folder / HISTORY_FILE).open("ab") as file:
        file.write(line)
    before = (folder / HISTORY_FILE).read_bytes()
    append_entry(folder, Note(text="眠い\u2028\nlater"))
    history = read_history(folder)
    assert problem in history.problem and [note.text for note in history.of_kind(Note)] == ["眠い\u2028\nlater"]
    assert (folder / HISTORY_FILE).read_bytes().startswith(before)


def test_an_assessment_that_the_history_lacks_is_a_problem_and_another_kind_of_session_has_no_history(tmp_path):
    assert read_history(tmp_path) is None
    (tmp_path / "assessment.html").touch()
    assert "not in its history" in read_history(tmp_path).problem


@pytest.mark.slow
def test_the_page_shows_that_a_crashed_sessions_answer_does_not_stand_and_replaces_no_other_file(tmp_path, caplog):
    folder = session(tmp_path)
    append_entry(folder, Note(medication="<script>x</script>"))
    asked = Asked(number=1, question="<i>Warm?", known_answer=None, answer="yes", status="awaiting check", remark="")
    append_entry(folder, asked)
    path = write_history_page(tmp_path, "p01")
    text = Page(path).text
    assert all(words in text for words in ("<script>x", "<i>Warm?", "had crashed", "Awaits its closing", "0 of 1"))
    path.write_text("The ward's own notes")
    assert write_history_page(tmp_path, "P01") is None and "not up to date" in caplog.text
    assert path.read_text() == "The ward's own notes"


def test_a_history_of_version_1_is_read(tmp_path):
    shutil.copy(FIXTURES / "history-1.jsonl", tmp_path / HISTORY_FILE)
    history = read_history(tmp_path)
    assert history.problem is None and len(history.entries) == len((tmp_path / HISTORY_FILE).read_bytes().splitlines())
    assert history.of_kind(Assessed)[0].verdict == "detected" and history.of_kind(Note)[0].crs_r == 10
