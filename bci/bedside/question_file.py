"""The questions that a carer can pick from."""

from pathlib import Path

from pydantic import ValidationError

from bci.config.loader import Folder
from bci.errors import InputError
from drivers.text import read_text
from paradigms.schema.base import DesignError, explain, fold
from paradigms.yes_no.questions import Asking, YesNo, wording_key
from paradigms.yes_no.sequential_test import NO, YES

MOST_QUESTIONS = 1000


def read_questions(path: Path, asking: Asking, notes: list[str]) -> list[YesNo]:
    """A line of text each; or a table with the columns question, answer and opposite."""
    try:
        if path.suffix.lower() in (".csv", ".tsv"):
            rows = Folder(str(path.parent), notes).table(path.name)
        else:
            lines = read_text(path, "file of questions", notes, verbatim=True).splitlines()
            rows = [{"question": line} for line in lines if line.strip()]
    except DesignError as error:
        raise InputError(f"The questions cannot be read: {error}") from None
    if len(rows) > MOST_QUESTIONS:
        raise InputError(f"'{path}' holds over {MOST_QUESTIONS} questions, the limit. Check that it is the right file.")
    spoken, questions = {wording_key(asking.yes): YES, wording_key(asking.no): NO}, []
    for number, row in enumerate(rows, 1):
        cells = {
            name: spoken.get(wording_key(str(c)), c) if fold(name) == "answer" else c for name, c in row.items() if c
        }
        try:
            questions.append(YesNo.model_validate(cells))
        except ValidationError as error:
            raise InputError(f"'{path}', question {number}: {explain(error)}") from None
    return questions
