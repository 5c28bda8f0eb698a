"""The questions that a carer can pick from."""

from pathlib import Path

from pydantic import ValidationError

from bci.bedside.tables.columns import AnswerWords, Entry
from bci.bedside.tables.text import text_entries
from bci.bedside.tables.workbook import is_workbook, workbook_entries
from bci.errors import InputError
from drivers.text import read_text
from paradigms.schema.base import DesignError, explain
from paradigms.yes_no.questions import AskSettings, YesNo

MOST_QUESTIONS = 1000


def _read_entries(path: Path, words: AnswerWords, notes: list[str]) -> list[Entry]:
    passed_over: list[str] = []
    try:
        if is_workbook(path):
            entries = workbook_entries(path, words, passed_over)
        else:
            entries = text_entries(read_text(path, "file of questions", notes, verbatim=True), words, passed_over)
    except DesignError as error:
        raise InputError(f"The questions in '{path}' cannot be read: {error}") from None
    if passed_over:
        notes.append(f"Passed over in '{path}': {'; '.join(passed_over)}.")
    return entries


def read_questions(path: Path, asking: AskSettings, notes: list[str]) -> list[YesNo]:
    """Read a list with a question on each line, or a table with the columns question, answer and opposite.

    Either may be text or a workbook. A known answer may also be the session's own word for yes or no, as ``asking``
    gives it.
    """
    entries = _read_entries(path, AnswerWords(asking), notes)
    if not entries:
        raise InputError(f"'{path}' holds no question. Check that it is the right file.")
    if len(entries) > MOST_QUESTIONS:
        raise InputError(f"'{path}' holds over {MOST_QUESTIONS} questions, the limit. Check that it is the right file.")
    questions = []
    for number, (row, cells) in enumerate(entries, 1):
        try:
            questions.append(YesNo.model_validate(cells))
        except ValidationError as error:
            raise InputError(f"'{path}', row {row}, question {number}: {explain(error)}") from None
    return questions
