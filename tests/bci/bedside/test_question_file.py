"""Files of questions as people and spreadsheets save them."""

import csv
import io
import os
import sys
import zipfile
from importlib import import_module

import pytest

from bci.bedside.question_file import read_questions
from bci.errors import InputError
from paradigms.yes_no.questions import AskSettings

HEADER = ["question", "answer", "opposite"]
ROWS = [["Is snow cold?", "yes", ""], ["Can a dog fly?", "no", ""], ["Are you warm, Zoé?", "", "Are you cold?"]]
MEANT = [tuple(cell or None for cell in row) for row in ROWS]
LAYOUTS = {
    "plain": [HEADER, *ROWS],
    "title": [["Questions"], ["Ward 7, bed 2; made by the nurse"], [], HEADER, *ROWS],
    "empty rows and columns": [[], ["", *HEADER], ["", "", "", ""], *(["", *row] for row in ROWS), []],
    "remarks": [["No.", *HEADER, "Remarks"], *([str(n), *row, "ask first, if awake"] for n, row in enumerate(ROWS))],
    "other names": [["Question:", "Known answer (yes/no)", "OPPOSITE"], *ROWS],
    "pasted together": [HEADER, ROWS[0], HEADER, *ROWS[1:]],
    "short rows": [HEADER, ["Is snow cold?", "TRUE"], ["Can a dog fly?", "No."], ROWS[2]],
}


def read(path, notes=None):
    questions = read_questions(path, AskSettings(), [] if notes is None else notes)
    return [(each.question, each.answer, each.opposite) for each in questions]


def written(folder, text, name="q.txt", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.fixture
def workbook(tmp_path):
    """A function that saves sheets of rows. Its ``change`` may alter the first sheet."""
    openpyxl = import_module("openpyxl") if os.environ.get("CI") else pytest.importorskip("openpyxl")

    def save(*sheets, change=lambda sheet: None):
        book = openpyxl.Workbook()
        for number, rows in enumerate(sheets):
            sheet = book.create_sheet() if number else book.active
            for row in rows:
                sheet.append([cell if cell != "" else None for cell in row])
        change(book.active)
        book.save(tmp_path / "q.xlsx")
        return tmp_path / "q.xlsx"

    return save


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("name", "delimiter", "encoding"),
    [("q.txt", "\t", "utf-16"), ("q.csv", ",", "utf-8-sig"), ("q.csv", ";", "cp1252")],
)
def test_a_table_is_read_as_a_spreadsheet_saves_it(layout, name, delimiter, encoding, tmp_path):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(LAYOUTS[layout])
    assert read(written(tmp_path, text.getvalue(), name, encoding)) == MEANT


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_workbook_is_read(layout, workbook):
    assert read(workbook(LAYOUTS[layout])) == MEANT


def test_what_is_passed_over_is_named(tmp_path):
    notes = []
    path = written(tmp_path, "sep=;\nFor Monday\nquestion;answer;Asked\nAre you warm?;;yes\n")
    assert read(path, notes) == [("Are you warm?", None, None)]
    assert all(words in notes[0] for words in ("above the columns' names", "'Asked'", "'yes' in row 4"))


@pytest.mark.parametrize("name", ["q.txt", "q.csv"])
def test_a_list_with_commas_stays_a_list(name, tmp_path):
    lines = ["Question, are you warm?", "Music, yes, or no?", "You like tea, no?", 'Is "1,000" a lot; or not?', "No?"]
    assert read(written(tmp_path, "\n".join(lines), name)) == [(line, None, None) for line in lines]
    lone_column = '"Are you ""warm"", Zoé?"\t\r\n\t\r\nAre you cold?\t\r\n'
    assert [row[0] for row in read(written(tmp_path, lone_column, name))] == ['Are you "warm", Zoé?', "Are you cold?"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Is snow cold?\tyes\n", "row 1 may be one question, or several columns"),
        ("Are you warm?\nSnow is cold,yes\n", "row 2 may be one question"),
        ("Is snow cold? (Yes)\n", "may be one question"),
        ("Frage;Antwort\nIst Schnee kalt?;ja\n", "names the columns"),
        ("question\nIs snow cold?, yes\n", "may be one question"),
        ("question,truth\nIs snow cold?,Y\n", "has 'Y' in the column 'truth'"),
        ("question,answer,opposite\nIs snow cold?,,yes\n", "has 'yes' in the column 'opposite'"),
        ("question,answer\nIs snow cold?,,yes\n", "more cells than there are columns"),
        ("question,anwser\nIs snow cold?,ja\n", "'anwser' meant to be 'answer'"),
        ("question,answer,Known answer\nIs snow cold?,,yes\n", "two columns 'answer'"),
        ("Is snow cold?,yes\nquestion,answer\nAre you warm?,\n", "above the columns' names"),
        ("question,remarks\nAre you warm, John?\n", "run on into the next column"),
        ('question,answer\n"Are you warm?,\nIs snow cold?,yes\n', "row 2 cannot be split"),
        ("question,answer\n,yes\n", "row 2 has no question"),
        ("question,answer\n", "holds no question"),
        ("Are you warm?\n" * 1001, "over 1000 questions"),
    ],
    ids=lambda value: value[:30],
)
def test_a_doubtful_file_is_refused_so_that_no_known_answer_is_lost(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(written(tmp_path, text))


@pytest.mark.slow
def test_a_workbook_loses_no_answer_to_merging_a_formula_or_a_second_sheet(workbook):
    rows = [HEADER, ["Is snow cold?", True], ["Is fire hot?"]]
    merged = workbook(rows, [["Made in March"]], change=lambda sheet: sheet.merge_cells("B2:B3"))
    notes = []
    assert [row[1] for row in read(merged, notes)] == ["yes", "yes"] and "the sheet 'Sheet1'" in notes[0]
    assert read(workbook([["Are you warm, Zoé?"]])) == [("Are you warm, Zoé?", None, None)]
    for sheets, cause in [
        ([[HEADER, ["Is snow cold?", '=LOWER("YES")']]], "the formula in B2 has no stored result"),
        ([rows, rows], "any of the sheets"),
        ([ROWS], "several columns"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(workbook(*sheets))


@pytest.mark.slow
def test_a_workbook_past_a_limit_or_damaged_is_refused(workbook):
    with pytest.raises(InputError, match="over 10,000 rows"):
        read(workbook([HEADER], change=lambda sheet: sheet.cell(1_000_000, 1, "Are you warm?")))
    path = workbook(LAYOUTS["plain"])
    whole = path.read_bytes()
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/media/large.bmp", bytes(11 << 20))
    with pytest.raises(InputError, match="10 MB when unpacked"):
        read(path)
    for content, cause in [
        (whole + bytes(5 << 20), "over 5 MB"),
        (whole[:1000], "no workbook that can be read"),
        (b"\xd0\xcf\x11\xe0" + bytes(500), "without a password"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read(path)


def test_without_its_library_a_workbook_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with zipfile.ZipFile(tmp_path / "q.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(InputError, match=r"pip install 'hybrid-bci\[excel\]'"):
        read(tmp_path / "q.xlsx")
