"""The file ``history.jsonl`` in a bedside session's folder: one entry a line, only ever appended to.

A patient's history is these files of all their sessions. So it moves with the folders, and no two share a file.
"""

import json
import logging
import os
import threading
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter

from drivers.drafts import sync

HISTORY_FILE = "history.jsonl"
ASSESSMENT_PAGE = "assessment.html"
ANSWERS_PAGE = "answers.html"
VERSION = 1
MOST_BYTES = 16 << 20


def local_now() -> datetime:
    """The time with its zone, to the second."""
    return datetime.now().astimezone().replace(microsecond=0)


class _Entry(BaseModel):
    version: Literal[1] = 1
    time: AwareDatetime = Field(default_factory=local_now)


class Began(_Entry):
    """The start of a session."""

    kind: Literal["session"] = "session"
    simulated: bool
    classes: dict[str, str]  # the class of each marker


class _Qualification(BaseModel):
    kind: str
    text: str
    locks: bool


class Assessed(_Entry):
    """An assessment of the session's commands."""

    kind: Literal["assessment"] = "assessment"
    verdict: Literal["detected", "not detected", "insufficient data"]
    p_value: float | None = Field(ge=0)
    alpha: float = Field(gt=0, le=0.1)
    n_trials: int
    qualifications: list[_Qualification] = []


class Carried(_Entry):
    """The use of an earlier session's assessment and model."""

    kind: Literal["carried"] = "carried"
    session: str  # its folder's name


class Asked(_Entry):
    """A question with its outcome. A later entry with the same number brings its status up to date."""

    kind: Literal["question"] = "question"
    number: int
    question: str
    known_answer: str | None
    answer: str
    status: str | None
    remark: str


class Checked(_Entry):
    """That both checks were passed, or that an answer was wrong or contradicted."""

    kind: Literal["checks"] = "checks"
    passed: bool


class Overridden(_Entry):
    """An override of the checks."""

    kind: Literal["override"] = "override"
    reason: str


class Note(_Entry):
    """What the operator has noted of the patient's state."""

    kind: Literal["note"] = "note"
    arousal: str = ""
    medication: str = ""
    crs_r: int | None = None  # the total of the Coma Recovery Scale-Revised
    crs_r_subscores: list[int] | None = None
    text: str = ""


class Ended(_Entry):
    """The end of a session. One that crashed has none."""

    kind: Literal["end"] = "end"


Entry = Began | Assessed | Carried | Asked | Checked | Overridden | Note | Ended
_Kind = TypeVar("_Kind", bound=_Entry)
_READER: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="kind")])
_WRITING = threading.Lock()


def append_entry(folder: Path, entry: Entry) -> None:
    """Add an entry to a session's history, from any thread. A failure is only a warning, so the session goes on."""
    path = folder / HISTORY_FILE
    line = json.dumps(entry.model_dump(mode="json"), ensure_ascii=False) + "\n"
    try:
        with _WRITING, path.open("a+b") as file:
            if file.seek(0, os.SEEK_END):
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":  # a full disk has cut the last line off
                    line = f"\n{line}"
            file.write(line.encode("utf-8", "replace"))
            file.flush()
            sync(file.fileno())
    except OSError as error:
        logging.getLogger("bci").warning("'%s' lacks an entry of the kind '%s': %s.", path, entry.kind, error.strerror)


@dataclass
class SessionHistory:
    """The entries of one session. ``problem`` says why there may have been more."""

    folder: Path
    entries: list[Entry] = field(default_factory=list)
    problem: str | None = None

    def of_kind(self, kind: type[_Kind]) -> list[_Kind]:
        """The entries of one kind, in order."""
        return [entry for entry in self.entries if isinstance(entry, kind)]

    @property
    def began(self) -> Began | None:
        """The entry of its start."""
        return next(iter(self.of_kind(Began)), None)


def _add_line(history: SessionHistory, line: bytes) -> None:
    try:
        data = json.loads(line)
        if data["version"] > VERSION:
            history.problem = "its history is from a later release"
        else:
            history.entries.append(_READER.validate_python(data))
    except (ValueError, LookupError, TypeError, RecursionError):
        history.problem = "a line of its history is damaged"


def read_history(folder: Path) -> SessionHistory | None:
    """All that can be read of a session's history. None if it was no bedside session."""
    path = folder / HISTORY_FILE
    history = SessionHistory(folder)
    try:
        if path.is_file() and path.stat().st_size > MOST_BYTES:
            history.problem = f"its history is over the limit of {MOST_BYTES >> 20} MB"
        elif path.is_file():
            for line in path.read_bytes().splitlines():
                if line.strip():
                    _add_line(history, line)
        if not history.of_kind(Assessed) and (folder / ASSESSMENT_PAGE).exists():
            history.problem = history.problem or "its assessment is not in its history"
    except OSError as error:
        history.problem = f"its history cannot be read: {error.strerror}"
    if history.entries and not history.began:
        history.problem = history.problem or "its history lacks its first line"
    return history if history.entries or history.problem else None
