"""Reading and extending the TSV tables that a BIDS dataset has already. What they hold is never changed."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from drivers.core.errors import SourceError

_NO_VALUE = "n/a"


def _content(table: Path, key_column: str) -> bytes:
    """A table's bytes, or only a header if it is absent or empty."""
    content = table.read_bytes() if table.exists() else b""
    return content if content.strip() else f"{key_column}\n".encode()


def _cells(content: bytes) -> list[list[str]]:
    return [line.split("\t") for line in content.decode("utf-8-sig", "replace").splitlines()]


def read_table(table: Path, key_column: str) -> list[dict[str, str]]:
    """A table's rows, each by column. Refuses a table without ``key_column``."""
    header, *rows = _cells(_content(table, key_column))
    if key_column not in header:
        raise SourceError(f"'{table}' has no column '{key_column}', so nothing can be added. Repair it first.")
    return [dict(zip(header, row, strict=False)) for row in rows]


def _with_column(content: bytes, name: str) -> bytes:
    """A table with a further column, which has no values."""
    line_end = b"\r\n" if b"\r\n" in content else b"\n"
    header, *rows = content.splitlines()
    lines = [header + f"\t{name}".encode()]
    for row in filter(bytes.strip, rows):
        n_lacking = max(header.count(b"\t") - row.count(b"\t"), 0) + 1
        lines.append(row + f"\t{_NO_VALUE}".encode() * n_lacking)
    return line_end.join(lines) + line_end


def draft_extended_table(table: Path, draft: Path, key_column: str, rows: Sequence[Mapping[str, str]]) -> bool:
    """Write to ``draft`` a copy of a ``table``, with those of the ``rows`` whose key it lacks, and their columns.

    Nothing is written if it lacks none. Returns whether there is a draft that is to replace an existing file.
    """
    listed = {row.get(key_column) for row in read_table(table, key_column)}
    missing = [row for row in rows if row[key_column] not in listed]
    if not missing:
        return False
    content = _content(table, key_column)
    header = _cells(content)[0]
    for name in dict.fromkeys(name for row in missing for name in row if name not in header):
        content = _with_column(content, name)
        header = [*header, name]
    line_end = "\r\n" if b"\r\n" in content else "\n"
    added = line_end
    for row in missing:
        added += "\t".join(row.get(name, _NO_VALUE) for name in header) + line_end
    draft.write_bytes(content.rstrip(b"\r\n") + added.encode())
    return table.exists()
