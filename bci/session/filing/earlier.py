"""What the earlier parts of a resumed session have recorded. Their logs count, since a table may be torn."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from bci.engine.decision import Decision
from bci.errors import InputError
from bci.recordings.log import DAMAGED_LOG, cue_markers, entries, open_trial
from bci.recordings.participants import participant_of
from bci.recordings.session_folder import name_in_part, part_of, recordings_of
from drivers.core.errors import SourceError
from drivers.core.recording import Recording
from drivers.core.stream import StreamInfo
from drivers.files import read_outline
from drivers.xdf.layout import DECISIONS, LOG
from drivers.xdf.reader import read_native
from paradigms.run.runner import FINISHED

Row = dict[str, Any]  # of the trial table, by column
_ROW_KEYS = {"loop", "trial", "status", "onset", "seconds"}  # that every row has


@dataclass(frozen=True, kw_only=True)
class Part:
    """One recording of a session. Its times are on a clock of its own."""

    path: Path
    infos: list[StreamInfo]  # with the rates that the devices declared
    started: datetime | None
    participant: str | None
    log: list[dict[str, Any]]
    rows: list[Row]
    finishes: list[float]  # the times at which a run through a phase came to its end
    finals: list[Decision]
    has_open_trial: bool  # whether a trial was under way when the recording broke off

    @property
    def number(self) -> int:
        """Which part it is, counted from 1."""
        return part_of(self.path)

    def events(self, name: str) -> list[dict[str, Any]]:
        """The log's entries of one kind, in order."""
        return [event for event in self.log if event["event"] == name]

    def onset_errors(self) -> tuple[list[float], int]:
        """The seconds by which each onset was late, and the number of dropped frames, as far as its table has them."""
        errors = []
        n_dropped = 0
        table = self.path.with_name(name_in_part("timing.csv", self.number))
        with suppress(OSError, csv.Error), table.open(encoding="utf-8", errors="replace", newline="") as file:
            for row in csv.DictReader(file):
                with suppress(*DAMAGED_LOG):
                    if row["medium"] == "video":
                        n_dropped += int(row["late"])
                    elif row["late"]:  # the last column, so the row is whole
                        errors.append(float(row["actual"]) - float(row["scheduled"]))
        return errors, n_dropped


def _read(path: Path) -> Recording | None:
    """A recording as it is stored, with its samples left on the disk. None if not even its headers are whole."""
    with suppress(SourceError):
        outline = read_outline(path)
        if outline.version:
            with path.open("rb") as file:
                recording = read_native(path, path, file)
            recording.started = outline.started
            if recording.streams and recording.streams[-1].info.name == LOG:
                return recording
    return None


def _checked(row: Row) -> Row:
    if not row.keys() >= _ROW_KEYS:
        raise ValueError("a trial's row is incomplete")
    return row


def _as_part(recording: Recording) -> Part:
    try:
        log = entries(recording, LOG)
        return Part(
            path=recording.path,
            infos=recording.infos,
            started=recording.started,
            participant=participant_of(recording),
            log=log,
            rows=[_checked(event["row"]) for event in log if event["event"] == "trial"],
            finishes=[time for label, time in cue_markers(recording) if label == FINISHED],
            finals=[Decision.from_stored(entry) for entry in entries(recording, DECISIONS, '"final":true')],
            has_open_trial=open_trial(recording) is not None,
        )
    except DAMAGED_LOG as error:
        raise InputError(
            f"The log of '{recording.path}' is damaged ({error}), so nothing says which trials are whole. "
            "Start a new session."
        ) from None


@dataclass(frozen=True)
class Earlier:
    """The parts of a session from before it was resumed, and the recordings that cannot be read. A new one has none."""

    parts: Sequence[Part] = ()
    unreadable: Sequence[Path] = ()

    def events(self, name: str) -> list[dict[str, Any]]:
        """The entries of one kind in all the logs, in order."""
        return [event for part in self.parts for event in part.events(name)]

    @property
    def settings(self) -> dict[str, Any] | None:
        """The settings that the session began with, unless it ended before they were recorded."""
        return next((event.get("settings") for event in self.events("session")), None)

    @property
    def is_simulated(self) -> bool:
        """Whether the session began with the simulated participant."""
        return bool(self.settings and self.settings.get("simulation"))

    @property
    def started(self) -> datetime | None:
        """When the session began."""
        return self.parts[0].started if self.parts else None

    @property
    def participant(self) -> str | None:
        """The code that the session was last given."""
        return next((part.participant for part in reversed(self.parts) if part.participant), None)

    @property
    def excluded(self) -> list[str] | None:
        """The channels that were dropped at the end. None if nobody had dropped or taken back any."""
        changes = self.events("excluded")
        return [str(name) for name in changes[-1].get("channels", ())] if changes else None


def read_earlier(folder: Path) -> Earlier:
    """Read what a session's folder holds so far."""
    parts = []
    unreadable = []
    for path in recordings_of(folder):
        path.open("rb").close()  # one that may not be opened is an error, and not a damaged one
        recording = _read(path)
        if recording:
            parts.append(_as_part(recording))
        else:
            unreadable.append(path)
    return Earlier(parts, unreadable)
