"""The files of a session, and the tables that grow beside its recording."""

import csv
import itertools
import logging
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from bci.engine.decision import Decision
from bci.errors import InputError
from bci.outputs import as_cell
from paradigms.plan import Trial, components_of
from paradigms.run.ports import Record
from paradigms.schema.base import as_text
from paradigms.schema.components import Choice, Keys

_log = logging.getLogger("bci")
TIMING_COLUMNS = ("loop", "trial", "routine", "medium", "markers", "scheduled", "actual", "error_ms", "late")


@dataclass(frozen=True)
class Files:
    recording: Path
    model: Path
    settings: Path
    trials: Path
    timing: Path


def new_files(out: Path, name: str, *, own_folder: bool) -> Files:
    """Names that nothing has yet: in a new folder under ``out``, or in ``out`` itself with one stem."""
    safe = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "session"
    stem = f"{safe}-{datetime.now():%Y%m%d-%H%M%S}"
    stems = (f"{stem}-{number}" if number > 1 else stem for number in itertools.count(1))
    if own_folder:
        folder = next(out / stem for stem in stems if not (out / stem).exists())
        names = ("recording.xdf", "decoder.model", "settings.toml", "trials.csv", "timing.csv")
        return Files(*(folder / name for name in names))
    ends = (".xdf", ".model", ".toml", "-trials.csv", "-timing.csv")
    choices = (Files(*(out / f"{stem}{end}" for end in ends)) for stem in stems)
    return next(files for files in choices if not any(path.exists() for path in astuple(files)))


class Table:
    """A CSV file that a thread of its own appends to, so that a slow disk holds up no cue."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        try:
            self._file = path.open("x", encoding="utf-8", errors="replace", newline="")
        except OSError as error:
            raise InputError(f"Cannot create '{path}': {error.strerror}. Choose another place.") from None
        self._path, self._columns = path, columns
        self._writer = ThreadPoolExecutor(1, "table")
        self._has_failed = False
        self.add(dict(zip(columns, columns, strict=True)))

    def add(self, row: dict[str, Any]) -> None:
        self._writer.submit(self._write, [row.get(column) for column in self._columns])

    def _write(self, cells: list[Any]) -> None:
        try:
            csv.writer(self._file).writerow([as_cell(cell) if isinstance(cell, str) else cell for cell in cells])
            self._file.flush()
        except OSError as error:
            if not self._has_failed:
                _log.warning("Writing to '%s' failed: %s. The recording's log has its rows too.", self._path, error)
            self._has_failed = True

    def close(self) -> None:
        self._writer.shutdown()
        try:
            self._file.close()
        except OSError:
            if not self._has_failed:
                raise


class TrialRows:
    """What the trial table says of each attempt at a trial."""

    def __init__(self, trials: Sequence[Trial], classes: Sequence[str]) -> None:
        trials = [trial for trial in trials if trial.number]
        asked = dict.fromkeys(part.name for part in components_of(trials) if isinstance(part, Keys | Choice))
        first = ["loop", "block", "trial", "status", "onset", "seconds", "cue", "cue_onset"]
        last = [f"{name}_{what}" for name in asked for what in ("answer", "seconds", "correct")]
        last += ["label", "correct", *(f"p_{name}" for name in classes), "flags"] if classes else []
        last += ["n_late"]
        names = dict.fromkeys(name for trial in trials for name in trial.values)
        self._conditions: dict[str, str] = {}
        for name in names:
            column = name
            while column in (*first, *last, *self._conditions.values()):
                column = f"condition_{column}"
            self._conditions[name] = column
        self.columns = [*first, *self._conditions.values(), *last]

    def row(self, record: Record, cue: tuple[str, float] | None, final: Decision | None, n_late: int) -> dict[str, Any]:
        trial = record.trial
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
            row[self._conditions[name]] = as_text(value) if isinstance(value, bool | tuple) else value
        for ask in record.asks:
            name, correct = str(ask.response.name), ask.response.correct
            is_file = ask.answer and isinstance(ask.response, Choice) and ask.response.pictures
            is_judged = ask.answer is not None or record.status == "complete"
            row |= {
                f"{name}_answer": Path(str(ask.answer)).name if is_file else ask.answer,
                f"{name}_seconds": ask.seconds and round(ask.seconds, 6),
            }
            row[f"{name}_correct"] = int(ask.answer == correct) if correct is not None and is_judged else None
        if cue:
            row["cue"], row["cue_onset"] = cue
        if final and record.status == "complete":
            row |= {"label": final.label, "correct": int(final.label == final.cue), "flags": " ".join(final.flags)}
            row |= {f"p_{name}": p for name, p in final.probabilities.items()}
        return row
