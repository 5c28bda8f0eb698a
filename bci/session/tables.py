"""The tables that grow beside a session's recording."""

import csv
import io
import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from bci.engine.decision import Decision
from bci.errors import InputError
from bci.outputs import as_cell, new_file
from paradigms.plan import Trial, components_of
from paradigms.run.ports import ResponseWindow, TrialRecord
from paradigms.schema.base import as_text
from paradigms.schema.components import Choice, Keys

_log = logging.getLogger("bci")
TIMING_COLUMNS = ("loop", "trial", "routine", "medium", "markers", "scheduled", "actual", "error_ms", "late")


def _line(columns: Sequence[str], row: Mapping[str, Any]) -> bytes:
    """A row, given by column, as a line of CSV. A column that it lacks stays empty."""
    cells = [row.get(column) for column in columns]
    text = io.StringIO()
    csv.writer(text).writerow([as_cell(cell) if isinstance(cell, str) else cell for cell in cells])
    return text.getvalue().encode("utf-8", "replace")


def _header(columns: Sequence[str]) -> bytes:
    return _line(columns, dict(zip(columns, columns, strict=True)))


def restore_table(path: Path, columns: Sequence[str], rows: Sequence[Mapping[str, Any]], notes: list[str]) -> None:
    """Have a table hold exactly these rows. One that holds anything but their beginning is kept under another name."""
    content = _header(columns) + b"".join(_line(columns, row) for row in rows)
    found = path.read_bytes() if path.exists() else b""
    if found != content:
        with new_file(path, notes, grows=content.startswith(found)) as file:
            file.write(content)


class Table:
    """A CSV file that a thread of its own appends to, so that a slow disk holds up no cue.

    The file is a new one, unless it ``goes_on``. That thread calls ``before_row`` before it writes each row.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[str],
        *,
        goes_on: bool = False,
        before_row: Callable[[], object] = lambda: None,
    ) -> None:
        try:
            self._file = path.open("ab" if goes_on else "xb")
        except OSError as error:
            raise InputError(f"Cannot write '{path}': {error.strerror}. Close any program that has it open.") from None
        self._path = path
        self._columns = columns
        self._before_row = before_row
        self._writer = ThreadPoolExecutor(1, "table")
        self._has_failed = False
        if not goes_on:
            self._writer.submit(self._write, _header(columns))

    def add(self, row: dict[str, Any]) -> None:
        """Queue a row, given by column. A column that it lacks stays empty."""
        self._writer.submit(self._write_row, row)

    def _write_row(self, row: dict[str, Any]) -> None:
        self._before_row()
        self._write(_line(self._columns, row))

    def _write(self, line: bytes) -> None:
        try:
            self._file.write(line)
            self._file.flush()
        except OSError as error:
            if not self._has_failed:
                _log.warning("Writing to '%s' failed: %s. The recording's log has its rows too.", self._path, error)
            self._has_failed = True

    def close(self) -> None:
        """Write the rows that are queued, and close the file."""
        self._writer.shutdown()
        try:
            self._file.close()
        except OSError:
            if not self._has_failed:
                raise


def _response_cells(window: ResponseWindow, is_trial_complete: bool) -> dict[str, Any]:
    response = window.response
    answer = window.answer
    if answer and isinstance(response, Choice) and response.pictures:
        answer = Path(answer).name
    correct = None
    # A missing answer is a wrong one only if the trial ran to its end.
    if response.correct is not None and (window.answer is not None or is_trial_complete):
        correct = int(window.answer == response.correct)
    return {
        f"{response.name}_answer": answer,
        f"{response.name}_seconds": None if window.seconds is None else round(window.seconds, 6),
        f"{response.name}_correct": correct,
    }


class TrialRows:
    """The columns of the trial table, and its row for each attempt at a trial."""

    def __init__(self, trials: Sequence[Trial], classes: Sequence[str]) -> None:
        trials = [trial for trial in trials if trial.number]
        leading = ["loop", "block", "trial", "status", "onset", "seconds", "cue", "cue_onset"]
        trailing = []
        responses = dict.fromkeys(part.name for part in components_of(trials) if isinstance(part, Keys | Choice))
        for response in responses:
            trailing += [f"{response}_answer", f"{response}_seconds", f"{response}_correct"]
        if classes:
            trailing += ["label", "correct", *(f"p_{name}" for name in classes), "flags", "left_out"]
        trailing.append("n_late")
        self._condition_columns: dict[str, str] = {}
        for condition in dict.fromkeys(name for trial in trials for name in trial.values):
            column = condition
            while column in (*leading, *trailing, *self._condition_columns.values()):
                column = f"condition_{column}"
            self._condition_columns[condition] = column
        self.columns = [*leading, *self._condition_columns.values(), *trailing]
        self.part_column = "part"
        while self.part_column in self.columns:  # a condition keeps its name
            self.part_column = f"session_{self.part_column}"
        self.columns.append(self.part_column)

    def row(
        self, record: TrialRecord, cue: tuple[str, float] | None, final: Decision | None, n_late: int
    ) -> dict[str, Any]:
        """The row of one ``cue`` of an attempt, which is a marker and its time, with the ``final`` decision on it."""
        trial = record.trial
        is_complete = record.status == "complete"
        row: dict[str, Any] = {
            "loop": trial.loop,
            "block": trial.block,
            "trial": trial.number,
            "status": record.status,
            "onset": min((onset.actual for onset in record.onsets), default=record.start),
            "seconds": round(record.end - record.start, 6),
            "n_late": n_late,
        }
        for name, value in trial.values.items():
            row[self._condition_columns[name]] = as_text(value) if isinstance(value, bool | tuple) else value
        for window in record.responses:
            row |= _response_cells(window, is_complete)
        if cue:
            row["cue"], row["cue_onset"] = cue
        if final and is_complete:
            row |= {"label": final.label, "correct": int(final.label == final.cue), "flags": " ".join(final.flags)}
            row["left_out"] = " ".join(f"{name}:{reason}" for name, reason in final.left_out.items())
            row |= {f"p_{name}": probability for name, probability in final.probabilities.items()}
        return row
