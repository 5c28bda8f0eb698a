"""Writing result files: whole or not at all, and never over something else."""

import csv
import filecmp
import io
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from bci.decision import Decision
from bci.errors import InputError

MODEL_START = re.compile(rb"PK\x03\x04.{26}model\.json", re.DOTALL)  # office documents are ZIP archives too
TABLE_START = re.compile(rb"time,label,")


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


@contextmanager
def new_file(path: Path, notes: list[str], *, grows: bool = False) -> Iterator[BinaryIO]:
    """Write ``path`` in one piece. A different earlier file there is kept as ``name.1.ext``, and so on.

    Of a file that only ``grows``, none is.
    """
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("wb")
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror}. Choose another place.") from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not grows and path.exists() and path.stat().st_size and not filecmp.cmp(path, draft, shallow=False):
            names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
            kept = next(name for name in names if not name.exists())
            try:
                os.link(path, kept)  # so that `path` is never absent
            except OSError:
                path.rename(kept)
            notes.append(f"The earlier '{path.name}' is kept as '{kept.name}'.")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def as_cell(cell: str | None) -> str:
    """Keep a spreadsheet from running a user's text as a formula. A plain number is none."""
    is_formula = cell and cell[0] in "=+-@\t\r" and not re.fullmatch(r"-[0-9]+(\.[0-9]+)?", cell)
    return f"'{cell}" if is_formula else cell or ""


def write_table(path: Path, rows: Sequence[Mapping[str, Any]], notes: list[str]) -> Path:
    """As CSV that a spreadsheet opens in the right encoding. A list is one cell."""

    def cell(value: Any) -> Any:
        text = " ".join(map(str, value)) if isinstance(value, list) else value
        return as_cell(text) if isinstance(text, str) else text

    text = io.StringIO()
    csv.writer(text).writerows([list(rows[0]), *(map(cell, row.values()) for row in rows)])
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
        csv.writer(line).writerow(cells)
        self._file.write(line.getvalue().encode("utf-8", "replace"))

    def add(self, decision: Decision) -> None:
        groups = [decision.probabilities, *(decision.modalities.get(name, {}) for name in self._modalities)]
        probabilities = [group.get(name) for group in groups for name in self._classes]
        trial = [decision.trial, decision.onset, as_cell(decision.cue), int(decision.final)]
        self._row([decision.time, as_cell(decision.label), *probabilities, *trial, " ".join(decision.flags)])
