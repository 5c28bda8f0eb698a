"""Questions in a text file: a table with any usual delimiter, or a list with one on each line."""

import csv
import io
import re

from bci.bedside.tables.columns import (
    ANSWER,
    NAME_THE_COLUMNS,
    QUESTION,
    AnswerWords,
    Entry,
    entries_of,
    find_header,
    header_rank,
    is_question,
)
from drivers.text import Row
from paradigms.schema.base import DesignError

_DELIMITERS = "\t,;|"  # the tab is first, since a lone column may hold the others
_DECLARED = re.compile(r"\s*\"?sep=(.)\"?[ ,;\t]*(?=\n)", re.IGNORECASE)  # Excel's own hint
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
_CELL_AFTER_QUESTION = re.compile(r'\?"?\s*[;|]|\?"?,\S|\t')


def _rows(text: str, delimiter: str, *, is_strict: bool) -> list[Row]:
    """The rows that are not empty, with their cells trimmed. ``is_strict`` refuses quotes that do not match."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=is_strict)
    rows = []
    number = 1
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            if any(cells):
                rows.append((number, cells))
            number = reader.line_num + 1
    except csv.Error as error:
        raise DesignError(f"row {number} cannot be split into cells ({error}). Check its quotes.") from None
    return rows


def _best_rank(text: str, delimiter: str) -> tuple[int, int]:
    rows = _rows(text, delimiter, is_strict=False)
    header = find_header(rows)
    return (0, 0) if header is None else header_rank(rows[header][1])


def _has_more_than_a_question(line: str, words: AnswerWords) -> bool:
    """Whether a line seems to be a row of a table. "Are you warm, yes, or no?" does not."""
    if _CELL_AFTER_QUESTION.search(line):
        return True
    _, mark, after_question = line.rpartition("?")
    if mark and words.resembles(after_question.strip(" -:=,()[]")):
        return True
    pieces = re.split("[,;|]", line)
    is_prose = is_question(line) and all(piece.startswith(" ") for piece in pieces[1:])
    return len(pieces) > 1 and not is_prose and any(words.resembles(piece.strip()) for piece in pieces)


def listed_entries(lines: list[tuple[int, str]], words: AnswerWords) -> list[Entry]:
    """The questions of a list, each with its number. A line that may hold a known answer as well is refused."""
    for number, line in lines:
        if _has_more_than_a_question(line, words):
            shown = " | ".join(line[:80].split("\t"))
            raise DesignError(
                f"row {number} may be one question, or several columns: '{shown}'. "
                f"Reword it, or if it is a table, {NAME_THE_COLUMNS}."
            )
    return [(number, {QUESTION: line}) for number, line in lines]


def table_entries(rows: list[Row], header: int, words: AnswerWords, passed_over: list[str]) -> list[Entry]:
    """The questions of a table. Without a column of answers, none may have its answer in its own cell."""
    entries = entries_of(rows, header, words, passed_over)
    if not any(ANSWER in entry for _, entry in entries):
        listed_entries([(number, entry[QUESTION]) for number, entry in entries], words)
    return entries


def _bare(line: str) -> str:
    """A line without the empty cells and the quotes that a spreadsheet puts around a lone column."""
    line = line.strip().strip(f"{_DELIMITERS} ")
    quoted = _QUOTED.fullmatch(line)
    return quoted[1].replace('""', '"') if quoted else line


def text_entries(text: str, words: AnswerWords, passed_over: list[str]) -> list[Entry]:
    """The questions in a text. It is a table if a row names the column "question", and otherwise a list."""
    declared = _DECLARED.match(text)
    delimiters = declared[1] if declared else _DELIMITERS
    if declared:
        text = text[declared.end() :]
    ranks = {delimiter: _best_rank(text, delimiter) for delimiter in delimiters}
    delimiter = max(ranks, key=ranks.__getitem__)
    if any(ranks[delimiter]):
        rows = _rows(text, delimiter, is_strict=True)
        header = find_header(rows)
        assert header is not None
        return table_entries(rows, header, words, passed_over)
    lines = [(number, _bare(line)) for number, line in enumerate(text.splitlines(), 1)]
    return listed_entries([(number, line) for number, line in lines if line], words)
