"""Finding the sessions under a study's folder, and saying whose each is."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from bci.common import Progress, counter
from bci.errors import InputError
from bci.recordings.attribution import Attribution, attribute, subject_label
from bci.recordings.finding import MAX_FOLDERS
from bci.recordings.log import DAMAGED_LOG, log_events
from bci.recordings.participants import participant_of
from bci.recordings.session_folder import code_of, is_filed, part_of, recordings_of, settings_of
from drivers.core.errors import SourceError
from drivers.export.bids import DESCRIPTION
from drivers.files import is_nirx_folder, read_outline, recordings_in

MAX_RECORDINGS = 2000

_TASK = re.compile(r"(?<![A-Za-z0-9])task-([A-Za-z0-9]+)")
# The names of folders that stand for a day, and of others that cannot stand for a person.
_DAY = re.compile(r"(?i)\d{4}-?\d\d-?\d\d([T_ -].*)?|(day|session|ses|visit|week)[-_ ]?\d+|ses-\w+")
_NOBODY = re.compile(r"(?i)sessions|data|raw|eeg|f?nirs|(run|block)[-_ ]?\d+")


@dataclass(kw_only=True)
class Found:
    """A session: one of ours with all its parts, or the recordings that another program made on one day."""

    place: Path  # a session's own folder or only file, or the folder of another program's recordings
    home: Path  # the folder that it lies in
    recordings: list[Path]
    is_ours: bool = False
    settings: dict[str, Any] = field(default_factory=dict)  # a session's, as its log has them
    started: datetime | None = None
    code: str | None = None

    @property
    def task(self) -> str | None:
        """The BIDS task in the name of its first recording."""
        match = _TASK.search(self.recordings[0].name)
        return match[1] if match else None


def _folders(root: Path, skipped: dict[Path, str]) -> Iterator[Path]:
    """Every folder from ``root`` down, once, but for hidden ones and the copies in a BIDS dataset."""

    def note(error: OSError) -> None:
        skipped[Path(error.filename)] = f"It cannot be listed: {error.strerror}."

    visited: set[Path] = set()
    for name, subfolders, files in os.walk(root, onerror=note, followlinks=True):
        folder = Path(name)
        if folder.resolve() in visited:
            subfolders.clear()
            continue
        visited.add(folder.resolve())
        if len(visited) > MAX_FOLDERS:
            raise InputError(f"'{root}' holds over {MAX_FOLDERS} folders. Name the study's own folder.")
        prefix = "sub-" if DESCRIPTION in files else ""
        subfolders[:] = sorted(child for child in subfolders if child.startswith(prefix) and child[0] != ".")
        yield folder


def _outlined(path: Path, home: Path) -> Found:
    """One recording, with what its header and log say. What is wrong with it shows when it is read."""
    found = Found(place=path, home=home, recordings=[path])
    with suppress(SourceError, OSError, AttributeError, *DAMAGED_LOG):
        outline = read_outline(path)
        found.started = outline.started
        found.code = participant_of(outline)
        settings = log_events(outline, "session")[0]["settings"]
        if settings.get("loops"):
            found.is_ours = True
            found.settings = settings
    return found


def _session_in(folder: Path, parts: Sequence[Found]) -> Found:
    """The session that has a folder of its own, from its parts in order."""
    code = next((part.code for part in reversed(parts) if part.code), None)
    if not any(part.is_ours for part in parts):  # no log can be read, so the folder's word is all there is
        code = code or code_of(folder) or (folder.parent.parent.name if is_filed(folder) else None)
    return Found(
        place=folder,
        home=folder.parent,
        recordings=[part.place for part in parts],
        is_ours=True,
        settings=next((part.settings for part in parts if part.settings), {}),
        started=next((part.started for part in parts if part.started), None),
        code=code,
    )


def _by_day(recordings: Sequence[Found]) -> list[Found]:
    """Other programs' recordings as sessions: those of one folder, person, task and date go together.

    One without a date is a session by itself, unless its folder is named for a day.
    """
    days: dict[object, Found] = {}
    for found in recordings:
        day: object = found.started.date() if found.started else found.place
        if not found.started and any(_DAY.fullmatch(name) for name in found.home.parts[-2:]):
            day = None
        first = days.setdefault((found.home, found.code, subject_label(found.place), found.task, day), found)
        if first is not found:
            first.place = first.home
            first.recordings += found.recordings
    return list(days.values())


def find_sessions(root: Path, skipped: dict[Path, str], progress: Progress) -> list[Found]:
    """The sessions at any depth under ``root``. ``skipped`` gets what is passed over, with the reason."""
    by_folder = {}
    for folder in _folders(root, skipped):
        by_folder[folder] = [folder] if is_nirx_folder(folder) else recordings_in(folder)
    n_recordings = sum(map(len, by_folder.values()))
    if n_recordings > MAX_RECORDINGS:
        raise InputError(f"'{root}' holds {n_recordings} recordings, and the limit is {MAX_RECORDINGS}. Name a part.")
    advance = counter(progress, "Finding sessions", n_recordings)
    sessions = []
    others = []
    for folder, paths in by_folder.items():
        outlined = {}
        for path in paths:
            outlined[path] = _outlined(path, path.parent)
            advance()
        parts = [outlined[path] for path in recordings_of(folder) if path in outlined]
        if parts and (settings_of(folder).is_file() or any(part.is_ours for part in parts)):
            sessions.append(_session_in(folder, parts))
            skipped |= {path: "It is no part of the session in its folder." for path in paths if not part_of(path)}
        else:
            sessions += [found for found in outlined.values() if found.is_ours]
            others += [found for found in outlined.values() if not found.is_ours]
    return sessions + _by_day(others)


def _person_folders(root: Path, sessions: Sequence[Found]) -> list[Path | None]:
    """For each session, the folder that stands for its person where there is no code.

    That is the first folder in which the sessions' paths differ, leaving aside names such as day1, so that a person's
    subfolders never count as people. A session of ours that lies loose in ``root`` has none.
    """
    chains = []
    for found in sessions:
        names = found.home.relative_to(root).parts if root in found.home.parents else ()
        chains.append([name for name in names if not (_DAY.fullmatch(name) or _NOBODY.fullmatch(name))])
    n_shared = 0
    for level in zip(*chains, strict=False):
        if len(set(level)) > 1:
            break
        n_shared += 1
    folders: list[Path | None] = []
    for found, chain in zip(sessions, chains, strict=True):
        is_loose = found.is_ours and not chain
        folders.append(None if is_loose else root.joinpath(*chain[: n_shared + 1]))
    return folders


def people_of(root: Path, sessions: Sequence[Found]) -> list[Attribution | None]:
    """Whose each session is. None if nothing says so."""
    paths: list[Path | None] = []
    for number, (found, folder) in enumerate(zip(sessions, _person_folders(root, sessions), strict=True)):
        if found.code or subject_label(found.recordings[0]):
            paths.append(found.recordings[0])
        else:
            paths.append(folder / str(number) if folder else None)  # as if it lay in the person's folder itself
    whose = attribute({path: found.code for path, found in zip(paths, sessions, strict=True) if path})
    return [whose[path] if path else None for path in paths]
