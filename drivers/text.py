"""Reading text files and tables in the encodings that editors, Windows and spreadsheets use."""

import codecs
import csv
import io
import re
import unicodedata
from pathlib import Path

from drivers.core.errors import SourceError

MAX_TEXT_BYTES = 1 << 20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# What UTF-8 with a stray byte, or another script's code page, looks like in Windows-1252.
_GARBLED = re.compile(r"[ÂÃ][^\0-\x7f]|[^\0-\x7f]{4}|[\xa4\xa6\xa8\xac\xaf\xb8]")

Row = tuple[int, list[str]]  # line number and cells


def _encodings_to_try(raw: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return [encoding]
    if b"\0" in raw[:2]:  # UTF-16 without a mark
        return ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


def _read_bytes(path: Path, what: str) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise SourceError(f"Cannot read the {what} '{path}': {error.strerror}. Check the path.") from None
    if len(raw) > MAX_TEXT_BYTES:
        raise SourceError(f"'{path}' is over 1 MB, the limit for a {what}. Check that it is the right file.")
    return raw


def read_text(path: Path, what: str, notes: list[str], *, verbatim: bool = False) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or, with a note, Windows-1252.

    ``what`` names the file's role in messages. Look-alike characters are replaced by the plain ones (NFKC), unless
    the text is to be shown ``verbatim``.
    """
    raw = _read_bytes(path, what)
    for encoding in _encodings_to_try(raw):
        try:
            text = raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if not text.strip():
            raise SourceError(f"The {what} '{path}' is empty. Check that it is the right file.")
        if "\0" in text:
            continue
        if encoding == "cp1252":
            garbled = _GARBLED.search(text)
            if verbatim and garbled:
                line = text.count("\n", 0, garbled.start()) + 1
                raise SourceError(f"The {what} '{path}' has an unknown encoding (line {line}). Save it as UTF-8.")
            notes.append(f"The {what} '{path}' is not UTF-8 and was read as Windows-1252; check its names.")
        if not verbatim:
            text = unicodedata.normalize("NFKC", text)
        text = re.sub("\r\n?", "\n", text)
        return re.sub(r"(?m)^```.*$", "", text)  # the code fences of text pasted from a web page
    raise SourceError(f"The {what} '{path}' is not a text file. Save it as plain text in UTF-8.")


def split_rows(text: str, delimiter: str) -> list[Row]:
    """Split a table into rows of trimmed cells, leaving out empty rows and ``#`` comments."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    rows = []
    for raw_cells in reader:
        cells = [cell.strip() for cell in raw_cells]
        if any(cells) and not cells[0].startswith("#"):
            rows.append((reader.line_num, cells))
    return rows
