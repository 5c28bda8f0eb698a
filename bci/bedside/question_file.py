"""The questions that a carer can pick from."""

from pathlib import Path

from pydantic import ValidationError

from bci.config.loader import Folder
from bci.errors import InputError
from drivers.text import read_text
from paradigms.schema.base import DesignError, explain, fold
from paradigms.schema.routines import Condition
from paradigms.yes_no.questions import AskSettings, YesNo, wording_key
from paradigms.yes_no.sequential_test import NO, YES

MOST_QUESTIONS = 1000


def _read_rows(path: Path, notes: list[str]) -> list[Condition]:
    try:
        if path.suffix.lower() in (".csv", ".tsv"):
            return Folder(str(path.parent), notes).table(path.name)
        lines = read_text(path, "file of questions", notes, verbatim=True).splitlines()
    except DesignError as error:
        raise InputError(f"The questions cannot be read: {error}") from None
    return [{"question": line} for line in lines if line.strip()]


def read_questions(path: Path, asking: AskSettings, notes: list[str]) -> list[YesNo]:
    """Read a file with a question on each line, or a table with the columns question, answer and opposite.

    A known answer may also be the session's own word for yes or no, as ``asking`` gives it.
    """
    rows = _read_rows(path, notes)
    if len(rows) > MOST_QUESTIONS:
        raise InputError(f"'{path}' holds over {MOST_QUESTIONS} questions, the limit. Check that it is the right file.")
    spoken_answers = {wording_key(asking.yes): YES, wording_key(asking.no): NO}
    questions = []
    for number, row in enumerate(rows, 1):
        cells = {column: cell for column, cell in row.items() if cell}
        for column, cell in cells.items():
            if fold(column) == "answer":
                cells[column] = spoken_answers.get(wording_key(str(cell)), cell)
        try:
            questions.append(YesNo.model_validate(cells))
        except ValidationError as error:
            raise InputError(f"'{path}', question {number}: {explain(error)}") from None
    return questions
