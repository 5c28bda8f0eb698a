"""Finding a table's header, and taking the questions from its columns."""

import difflib
import re
from collections.abc import Sequence

from bci.printable import listing
from drivers.text import Row
from paradigms.schema.base import DesignError, fold
from paradigms.yes_no.questions import AskSettings, wording_key
from paradigms.yes_no.sequential_test import NO, YES

QUESTION = "question"
ANSWER = "answer"
OPPOSITE = "opposite"
NAME_THE_COLUMNS = "put a row above the questions that names the columns: question, answer and opposite"

Entry = tuple[int, dict[str, str]]  # a question's line or row, and its cells by column

_COLUMNS = {
    **dict.fromkeys(("question", "questions", "question_text"), QUESTION),
    **dict.fromkeys(("answer", "answers", "known_answer", "correct_answer", "expected_answer"), ANSWER),
    **dict.fromkeys(("opposite", "opposites", "opposite_question"), OPPOSITE),
}
_DECORATION = re.compile(r"^#+|[(\[][^()\[\]]*[)\]]|[:*]")  # as in "Answer (yes/no):"
_QUESTION_MARKS = ("?", "\uff1f", "\u061f")  # with the full-width and the Arabic one
_MOST_TITLE_ROWS = 20


class AnswerWords:
    """The words in which a known answer may be written. The session's own come before the English ones."""

    def __init__(self, asking: AskSettings) -> None:
        self._meanings = {YES: YES, NO: NO, "true": YES, "false": NO}
        self._meanings |= {wording_key(asking.yes): YES, wording_key(asking.no): NO}

    def meaning(self, cell: str) -> str:
        """The answer that a cell stands for, or else the cell as it is."""
        return cell if is_question(cell) else self._meanings.get(wording_key(cell), cell)

    def resembles(self, cell: str) -> bool:
        """Whether a cell may have been meant as a known answer."""
        return self.meaning(cell) in (YES, NO) or fold(cell) in ("y", "n")


def is_question(text: str) -> bool:
    """Whether a text ends in a question mark."""
    return text.endswith(_QUESTION_MARKS)


def _name_in(cell: str) -> str:
    return fold(_DECORATION.sub("", cell))


def _columns_in(cells: Sequence[str]) -> list[str | None]:
    return [_COLUMNS.get(_name_in(cell)) for cell in cells]


def header_rank(cells: Sequence[str]) -> tuple[int, int]:
    """How much a row is like a header: how many of our columns it names, and how many in all. (0, 0) is not at all."""
    columns = _columns_in(cells)
    n_known = sum(map(bool, columns))
    is_sentence = n_known == 1 and is_question(cells[-1]) and " " in cells[-1]  # "Question, are you warm?"
    if QUESTION not in columns or is_sentence:
        return 0, 0
    return n_known, sum(map(bool, cells))


def find_header(rows: Sequence[Row]) -> int | None:
    """The index of the row that names the columns, if one does. A title may be the word "Questions" too."""
    ranks = [header_rank(cells) for _, cells in rows[: _MOST_TITLE_ROWS + 1]]
    return ranks.index(max(ranks)) if any(rank[0] for rank in ranks) else None


def _check_title(rows: Sequence[Row], words: AnswerWords) -> None:
    for number, cells in rows:
        if any(is_question(cell) or words.resembles(cell) for cell in cells):
            raise DesignError(f"row {number} looks like a question, but is above the columns' names. Move it down.")


def _check_names(names: Sequence[str], columns: Sequence[str | None]) -> None:
    """Refuse a column that is there twice, or whose name may be a slip for one that is lacking."""
    for column in (QUESTION, ANSWER, OPPOSITE):
        if columns.count(column) > 1:
            raise DesignError(f"there are two columns '{column}'. Remove or rename one.")
        if column in columns:
            continue
        for name, meant in zip(names, columns, strict=True):
            is_alike = column in _name_in(name) or difflib.get_close_matches(_name_in(name), [column], cutoff=0.75)
            if is_alike and meant is None:
                raise DesignError(f"is the column '{name[:60]}' meant to be '{column}'? Name it so, or otherwise.")


def _check_row(row: Row, names: Sequence[str], columns: Sequence[str | None], words: AnswerWords) -> None:
    """Refuse a row whose cells may have slipped, or that has a known answer where it would be lost."""
    number, cells = row
    if any(cells[len(names) :]):
        raise DesignError(
            f"row {number} has more cells than there are columns. Name each column, and quote a text with a comma."
        )
    for index, (cell, name, column) in enumerate(zip(cells, names, columns, strict=False)):
        is_remark = column is None and bool(name) and ANSWER in columns
        if words.resembles(cell) and column != ANSWER and not is_remark:
            place = f"the column '{name[:60]}'" if name else "a column without a name"
            raise DesignError(
                f"row {number} has '{cell}' in {place}. If that is its known answer, it belongs in a column 'answer'."
            )
        follows_question = index > 0 and columns[index - 1] == QUESTION
        if follows_question and column is None and is_question(cell) and cells[index - 1][-1:].isalnum():
            raise DesignError(
                f"the question in row {number} seems to run on into the next column. "
                "Put it in quotes if it has a comma, or end it with a question mark."
            )


def entries_of(rows: Sequence[Row], header: int, words: AnswerWords, passed_over: list[str]) -> list[Entry]:
    """The questions below the row with the index ``header``. What is left out is added to ``passed_over``."""
    _check_title(rows[:header], words)
    _, names = rows[header]
    columns = _columns_in(names)
    _check_names(names, columns)
    entries = []
    for number, cells in rows[header + 1 :]:
        if list(filter(None, _columns_in(cells))) == list(filter(None, columns)):
            continue  # tables that were pasted together repeat their header
        _check_row((number, cells), names, columns, words)
        entry = {column: cell for column, cell in zip(columns, cells, strict=False) if column and cell}
        if entry and QUESTION not in entry:
            raise DesignError(f"row {number} has no question. Add it, or remove the row.")
        if ANSWER in entry:
            entry[ANSWER] = words.meaning(entry[ANSWER])
        elif entry and (stray := next(filter(words.resembles, cells), None)):
            passed_over.append(f"the remark '{stray}' in row {number}, whose question stays an open one")
        if entry:
            entries.append((number, entry))
    if header:
        passed_over.append(f"what is above the columns' names in row {rows[header][0]}")
    others = [f"'{name[:60]}'" for name, column in zip(names, columns, strict=True) if name and column is None]
    if others:
        passed_over.append(f"the {'column' if len(others) == 1 else 'columns'} {listing(others)}")
    return entries
