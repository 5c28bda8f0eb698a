"""Writing result files, so that each is complete or absent and no other file is lost."""

import csv
import errno
import filecmp
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from bci.engine.decision import Decision
from bci.errors import InputError
from drivers.drafts import draft_of, give_final_name, sync

# How our own files begin, for ``check_output``.
MODEL_START = re.compile(rb"PK\x03\x04.{26}model\.json", re.DOTALL)  # office documents are ZIP archives too
TABLE_START = re.compile(rb"time,label,")
_DISK_FULL = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
# The places in a text where a spreadsheet would see a formula begin. Where the comma is the decimal mark, it starts a
# cell after each semicolon and line break, quoted or not.
_FORMULA_START = re.compile(
    r"""
    ^(?=[\t\r])                     # before a leading tab or carriage return
    | (?:^|(?<=[;\t\r\n]))          # or where a cell may start,
      (?=[ "]*[=+@-])               # if a formula's first character follows,
      (?!-[0-9]+(?:\.[0-9]+)?\Z)    # unless all the rest is a negative number
    """,
    re.VERBOSE,
)


def check_output(path: Path, start: re.Pattern[bytes]) -> None:
    """Check, before the work is done, that a result may be written to ``path``.

    It has to be free, or hold an empty file, or an earlier result of the same kind: one that begins with ``start``.
    """
    if path.is_dir():
        raise InputError(f"'{path}' is a folder. Give the name of a file to write.")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"'{path}' is not an ordinary file. Choose another name.")
    with path.open("rb") as file:
        head = file.read(64)
    if head and not start.match(head):
        raise InputError(f"'{path}' exists and is another kind of file; it is not overwritten. Choose another name.")


def _backup_path(path: Path) -> Path:
    """The first of ``name.1.ext``, ``name.2.ext`` and so on that is free."""
    candidates = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
    return next(candidate for candidate in candidates if not os.path.lexists(candidate))


def _replace_with_backup(draft: Path, path: Path, notes: list[str]) -> None:
    """Move ``draft`` to ``path``, and keep the file that was there under a numbered name."""
    backup = _backup_path(path)
    give_final_name(path, backup)  # as a hard link where the file system has them, so that `path` is never absent
    try:
        draft.replace(path)
    except OSError:  # on Windows, a spreadsheet or viewer holds it open
        with suppress(OSError):
            if path.exists():
                backup.unlink()
            else:
                backup.rename(path)
        raise
    notes.append(f"The earlier '{path.name}' is kept as '{backup.name}'.")


def _holds_other_data(path: Path, draft: Path) -> bool:
    return path.exists() and path.stat().st_size > 0 and not filecmp.cmp(path, draft, shallow=False)


@contextmanager
def new_file(path: Path, notes: list[str], *, grows: bool = False) -> Iterator[BinaryIO]:
    """Open a file for writing, which appears at ``path`` in one piece when the block ends without an error.

    A different earlier file there is kept as ``name.1.ext``, and so on. With ``grows`` it is not, since the new file
    holds all that the earlier one did.
    """
    in_callers_block = False  # there, an OSError other than a full disk may have nothing to do with this file
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(path) as draft:
            with draft.open("xb") as file:
                in_callers_block = True
                yield file
                in_callers_block = False
                file.flush()
                sync(file.fileno())
            if not grows and _holds_other_data(path, draft):
                _replace_with_backup(draft, path, notes)
            else:
                draft.replace(path)
    except OSError as error:
        if in_callers_block and error.errno not in _DISK_FULL:
            raise
        raise InputError(f"Cannot write '{path}': {error.strerror}. Choose another place.") from None


def as_cell(cell: str | None) -> str:
    """A user's text as a CSV cell, with an apostrophe before anything that a spreadsheet would run as a formula."""
    return _FORMULA_START.sub("'", cell or "")


def _cells(values: Iterable[Any]) -> list[Any]:
    cells = []
    for value in values:
        if isinstance(value, list):
            value = " ".join(map(str, value))
        cells.append(as_cell(value) if isinstance(value, str) else value)
    return cells


def write_table(path: Path, rows: Sequence[Mapping[str, Any]], notes: list[str]) -> Path:
    """Write ``rows`` as CSV under the first one's keys, and return ``path``. A list becomes one cell.

    The file begins with a byte order mark, so that a spreadsheet opens it as UTF-8.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_cells(rows[0].keys()))
    for row in rows:
        writer.writerow(_cells(row.values()))
    with new_file(path, notes) as file:
        file.write(text.getvalue().encode("utf-8-sig", "replace"))
    return path


class DecisionTable:
    """Writes decisions to a CSV file, a row each, with the fused probabilities and those of each branch."""

    def __init__(self, file: BinaryIO, classes: Sequence[str], branch_names: Sequence[str]) -> None:
        self._file = file
        self._classes = classes
        self._branch_names = branch_names
        columns = []
        for prefix in ("p", *branch_names):
            columns += [f"{prefix}_{name}" for name in classes]
        self._write_row(["time", "label", *columns, "trial", "onset", "cue", "final", "flags", "left_out"])

    def _write_row(self, cells: list[object]) -> None:
        line = io.StringIO()
        csv.writer(line).writerow(_cells(cells))
        self._file.write(line.getvalue().encode("utf-8", "replace"))

    def add(self, decision: Decision) -> None:
        """Write a decision's row. The cells of a branch that did not contribute stay empty."""
        probabilities = [decision.probabilities.get(name) for name in self._classes]
        for branch in self._branch_names:
            by_class = decision.modalities.get(branch, {})
            probabilities += [by_class.get(name) for name in self._classes]
        trial = [decision.trial, decision.onset, decision.cue, int(decision.final)]
        left_out = ", ".join(f"{name} ({reason})" for name, reason in decision.left_out.items())
        self._write_row([decision.time, decision.label, *probabilities, *trial, " ".join(decision.flags), left_out])
