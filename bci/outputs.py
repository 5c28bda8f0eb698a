"""Writing result files: whole or not at all, and never over something else."""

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
from drivers.drafts import draft_of, name_anew, sync

MODEL_START = re.compile(rb"PK\x03\x04.{26}model\.json", re.DOTALL)  # office documents are ZIP archives too
TABLE_START = re.compile(rb"time,label,")
_FULL = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
# Where the comma is the decimal mark, a spreadsheet starts a cell after each semicolon and line break, quoted or not.
_FORMULA = re.compile(r"""^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[ "]*[=+@-])(?!-[0-9]+(?:\.[0-9]+)?\Z)""")


def check_output(path: Path, start: re.Pattern[bytes]) -> None:
    """Refuse, before the work, a path that holds anything but an earlier file that begins with ``start``."""
    if path.is_dir():
        raise InputError(f"'{path}' is a folder. Give the name of a file to write.")
    if path.exists():
        if not path.is_file():
            raise InputError(f"'{path}' is not an ordinary file. Choose another name.")
        with path.open("rb") as file:
            if (head := file.read(64)) and not start.match(head):
                raise InputError(
                    f"'{path}' exists and is another kind of file; it is not overwritten. Choose another name."
                )


def _replace(draft: Path, path: Path, notes: list[str]) -> None:
    """Keep what was there."""
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    name_anew(path, kept)  # as a link where there are any, so that `path` is never absent
    try:
        draft.replace(path)
    except OSError:  # on Windows, a spreadsheet or viewer holds it open
        with suppress(OSError):
            kept.unlink() if path.exists() else kept.rename(path)
        raise
    notes.append(f"The earlier '{path.name}' is kept as '{kept.name}'.")


@contextmanager
def new_file(path: Path, notes: list[str], *, grows: bool = False) -> Iterator[BinaryIO]:
    """Write ``path`` in one piece. A different earlier file there is kept as ``name.1.ext``, and so on.

    Of a file that only ``grows``, none is.
    """
    is_callers = False  # whether an error may be about something else that the caller does
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(path) as draft:
            with draft.open("xb") as file:
                is_callers = True
                yield file
                is_callers = False
                file.flush()
                sync(file.fileno())
            if not grows and path.exists() and path.stat().st_size and not filecmp.cmp(path, draft, shallow=False):
                _replace(draft, path, notes)
            else:
                draft.replace(path)
    except OSError as error:
        if is_callers and error.errno not in _FULL:
            raise
        raise InputError(f"Cannot write '{path}': {error.strerror}. Choose another place.") from None


def as_cell(cell: str | None) -> str:
    """Keep a spreadsheet from running a user's text as a formula. A plain number is none."""
    return _FORMULA.sub("'", cell or "")


def _cells(values: Iterable[Any]) -> list[Any]:
    texts = (" ".join(map(str, value)) if isinstance(value, list) else value for value in values)
    return [as_cell(text) if isinstance(text, str) else text for text in texts]


def write_table(path: Path, rows: Sequence[Mapping[str, Any]], notes: list[str]) -> Path:
    """As CSV that a spreadsheet opens in the right encoding. A list is one cell."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cells, [rows[0], *(row.values() for row in rows)]))
    with new_file(path, notes) as file:
        file.write(text.getvalue().encode("utf-8-sig", "replace"))
    return path


class DecisionTable:
    """Decisions as CSV, a row each."""

    def __init__(self, file: BinaryIO, classes: Sequence[str], modalities: Sequence[str]) -> None:
        self._file, self._classes, self._modalities = file, classes, modalities
        columns = [f"{prefix}_{name}" for prefix in ("p", *modalities) for name in classes]
        self._row(["time", "label", *columns, "trial", "onset", "cue", "final", "flags"])

    def _row(self, cells: list[object]) -> None:
        line = io.StringIO()
        csv.writer(line).writerow(_cells(cells))
        self._file.write(line.getvalue().encode("utf-8", "replace"))

    def add(self, decision: Decision) -> None:
        groups = [decision.probabilities, *(decision.modalities.get(name, {}) for name in self._modalities)]
        probabilities = [group.get(name) for group in groups for name in self._classes]
        trial = [decision.trial, decision.onset, decision.cue, int(decision.final)]
        self._row([decision.time, decision.label, *probabilities, *trial, " ".join(decision.flags)])
