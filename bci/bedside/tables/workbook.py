"""Questions in an Excel workbook."""

import re
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from bci.bedside.tables.columns import AnswerWords, Entry, find_header
from bci.bedside.tables.text import listed_entries, table_entries
from bci.printable import listing
from drivers.text import Row
from paradigms.schema.base import DesignError

MOST_BYTES = 5 << 20
MOST_UNPACKED_BYTES = 10 << 20
MOST_ROWS = 10_000  # with those that are only formatted
MOST_COLUMNS = 100

_ZIP = b"PK\x03\x04"
_OLD_OR_ENCRYPTED = b"\xd0\xcf\x11\xe0"
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')
_SAVE_ANEW = "Save it as .xlsx without a password, or as CSV."


def is_workbook(path: Path) -> bool:
    """Whether a file begins as a spreadsheet's own formats do, whatever its name."""
    try:
        with path.open("rb") as file:
            return file.read(4) in (_ZIP, _OLD_OR_ENCRYPTED)
    except OSError:
        return False  # reading it as text says why


def _check_size(path: Path) -> None:
    if path.stat().st_size > MOST_BYTES:
        raise DesignError(f"it is over {MOST_BYTES >> 20} MB, the limit. Copy the questions into a new workbook.")
    with zipfile.ZipFile(path) as archive:  # which never unpacks more than a part's stated size
        if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise DesignError(
                f"it is over {MOST_UNPACKED_BYTES >> 20} MB when unpacked, the limit. "
                "Copy the questions into a new workbook."
            )


def _text_of(cell: Any, as_written: Any) -> str:
    if cell.value is None and as_written.data_type == "f" and cell.data_type != "str":
        raise DesignError(f"the formula in {as_written.coordinate} has no stored result. Open the file and save it.")
    return "" if cell.value is None else str(cell.value).strip()


def _fill_merged(sheet: Any, rows: dict[int, list[str]]) -> None:
    """Repeat a cell in each row that it spans, since one answer may stand beside several questions."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:  # a sheet that is read row by row does not tell of merged cells
        merged = _MERGED.findall(source.read())
    for letters, first, last in merged:
        column = column_index_from_string(letters.decode()) - 1
        top_row = rows.get(int(first), [])
        for number in range(int(first) + 1, min(int(last), MOST_ROWS) + 1):
            if number not in rows or column >= len(top_row):
                break
            rows[number] += [""] * (column + 1 - len(rows[number]))
            rows[number][column] = top_row[column]


def _rows(sheet: Any, with_formulas: Any) -> list[Row]:
    """The rows of a sheet that are not empty."""
    rows = {}
    for each in (sheet, with_formulas):
        each.reset_dimensions()  # some programs state them wrongly
    for number, (cells, as_written) in enumerate(zip(sheet.rows, with_formulas.rows, strict=True), 1):
        if number > MOST_ROWS or len(cells) > MOST_COLUMNS:
            raise DesignError(
                f"the sheet '{sheet.title}' has over {MOST_ROWS:,} rows or {MOST_COLUMNS} columns, the limit. "
                "Copy the questions into a new workbook."
            )
        texts = list(map(_text_of, cells, as_written))
        if any(texts):
            rows[number] = texts
    _fill_merged(sheet, rows)
    return list(rows.items())


def _read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows of each visible sheet that has any, by its title."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise DesignError(
            "a workbook needs openpyxl. Install it with: pip install 'hybrid-bci[excel]', or save the table as CSV."
        ) from None
    with (
        path.open("rb") as file,  # openpyxl would judge a path by its ending
        warnings.catch_warnings(action="ignore"),  # on styles and extensions, which have no part in the cells' text
        closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as values,
        closing(load_workbook(file, read_only=True, keep_links=False)) as formulas,
    ):
        visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
        sheets = {sheet.title: _rows(sheet, formulas[sheet.title]) for sheet in visible}
    return {title: rows for title, rows in sheets.items() if rows}


def workbook_entries(path: Path, words: AnswerWords, passed_over: list[str]) -> list[Entry]:
    """The questions on a workbook's only sheet, or on the only one that names the column "question"."""
    try:
        _check_size(path)
        sheets = _read_sheets(path)
    except DesignError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part makes it meet
        raise DesignError(f"it is no workbook that can be read ({str(error)[:100]}). {_SAVE_ANEW}") from None
    titles = [title for title, rows in sheets.items() if find_header(rows) is not None] or list(sheets)
    if not titles:
        return []
    if len(titles) > 1:
        raise DesignError(f"the questions could be on any of the sheets {listing(titles)}. Put them all on one.")
    rows = sheets.pop(titles[0])
    passed_over += [f"the sheet '{title}'" for title in sheets]
    header = find_header(rows)
    if header is None:
        return listed_entries([(number, "\t".join(filter(None, cells))) for number, cells in rows], words)
    return table_entries(rows, header, words, passed_over)
