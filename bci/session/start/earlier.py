"""Finding the earlier sessions that a session can learn from: its participant's, and those behind a given model."""

import tomllib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bci.printable import listing
from bci.recordings.session_folder import recordings_of, settings_of
from bci.session.start.survey import (
    OTHER_CLASSES,
    Needs,
    Survey,
    Unfit,
    fingerprints_of,
    has_other_classes,
    shares_enough,
    survey,
)
from decoders.model import Model

EARLIER_SESSIONS = "earlier_sessions"  # their folders: in a model's training record, and in a session's result
MOST_SESSIONS = 5
MOST_OPENED = 20  # sessions or recordings that one search looks into
_MOST_SETTINGS_BYTES = 1 << 20


@dataclass(frozen=True)
class EarlierSession:
    """The recordings in one folder that can be trained on, oldest first."""

    folder: Path
    recordings: tuple[Survey, ...]

    @property
    def n_trials(self) -> int:
        """The number of its whole trials."""
        return sum(recording.n_trials for recording in self.recordings)

    @property
    def fingerprints(self) -> frozenset[str]:
        """Those of all its trials."""
        return frozenset().union(*(recording.fingerprints for recording in self.recordings))


def fingerprints_in(sessions: Iterable[EarlierSession]) -> frozenset[str]:
    """The fingerprints of all the trials of these sessions."""
    return frozenset().union(*(session.fingerprints for session in sessions))


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 trial" or "2 trials"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def names_of(folders: Iterable[Path]) -> str:
    """The names of some sessions' folders, for a message."""
    return listing([f"'{folder.name}'" for folder in folders], MOST_SESSIONS)


@dataclass
class Search:
    """The sessions that fit, oldest first, and why others do not."""

    sessions: list[EarlierSession] = field(default_factory=list)
    passed_over: dict[str, list[str]] = field(default_factory=dict)  # the names of folders and files, by the reason
    n_older: int = 0  # that were not looked at

    def pass_over(self, name: str, reason: str) -> None:
        """Note that a folder or a file is not used."""
        self.passed_over.setdefault(reason, []).append(f"'{name}'")

    @property
    def notes(self) -> list[str]:
        """A sentence for each reason."""
        notes = [
            f"Passed over among the earlier sessions ({reason}): {listing(names, 3)}."
            for reason, names in self.passed_over.items()
        ]
        if self.n_older:
            notes.append(
                f"Not looked at: {counted(self.n_older, 'older session')}. The newest {MOST_SESSIONS} that fit are "
                f"used, among at most {MOST_OPENED}."
            )
        return notes


def _is_of_another_paradigm(folder: Path, needs: Needs) -> bool:
    """Whether a session's settings rule it out, which is quicker to see than anything in its recording."""
    path = settings_of(folder)
    with suppress(OSError, ValueError, RecursionError):
        if path.is_file() and path.stat().st_size <= _MOST_SETTINGS_BYTES:
            return has_other_classes(tomllib.loads(path.read_text("utf-8")), needs)
    return False


def _fitting(path: Path, needs: Needs, participant: str | None, known: frozenset[str]) -> Survey:
    """The survey of a recording that fits, and has none of the ``known`` trials. Raises ``Unfit`` otherwise."""
    found = survey(path, needs)
    if not found.is_of(participant):
        raise Unfit(f"recorded as {found.participant}")
    if not shares_enough([found], needs):
        raise Unfit("too few of today's channels that work")
    if found.fingerprints & known:
        raise Unfit("a copy of another")
    return found


def _add_session(search: Search, folder: Path, needs: Needs, participant: str) -> None:
    known = fingerprints_in(search.sessions)
    found = []
    paths = recordings_of(folder)
    for path in paths:
        try:
            found.append(_fitting(path, needs, participant, known))
            known |= found[-1].fingerprints
        except Unfit as reason:
            search.pass_over(f"{folder.name}/{path.name}" if len(paths) > 1 else folder.name, str(reason))
    if found:
        search.sessions.insert(0, EarlierSession(folder, tuple(found)))


def find_sessions(folders: Sequence[Path], needs: Needs, participant: str) -> Search:
    """The newest of a person's session ``folders``, given oldest first, that fit."""
    search = Search()
    n_opened = 0
    for n_seen, folder in enumerate(reversed(folders)):
        if len(search.sessions) == MOST_SESSIONS or n_opened == MOST_OPENED:
            search.n_older = len(folders) - n_seen
            break
        if _is_of_another_paradigm(folder, needs):
            search.pass_over(folder.name, OTHER_CLASSES)
        else:
            n_opened += 1
            _add_session(search, folder, needs, participant)
    return search


def _folders_behind(model: Model, path: Path) -> list[Path]:
    """Where a model's recordings may be: beside it, and in the sessions that it names. Those may have moved with it."""
    folders = [path.parent]
    named = model.training.get(EARLIER_SESSIONS)
    for text in reversed(named) if isinstance(named, list) else ():
        *_, day, name = ["", *str(text).replace("\\", "/").split("/")]
        # Only the neighbourhood is searched, since a model file may name any path, on any machine.
        folders += [path.parent.parent / name, path.parent.parent.parent / day / name]
    return list(dict.fromkeys(folders))


def sessions_behind(
    model: Model, path: Path, needs: Needs, participant: str | None, known: frozenset[str]
) -> list[EarlierSession]:
    """The recordings near the model at ``path`` that hold its trials, but for ``known`` ones. Oldest first."""
    candidates = []
    for folder in _folders_behind(model, path):
        with suppress(OSError, ValueError):
            candidates += sorted(folder.glob("*.xdf"), key=lambda file: (file.stem != path.stem, len(file.name), file))
    wanted = fingerprints_of(model) - known
    found: dict[Path, list[Survey]] = {}
    for candidate in candidates[:MOST_OPENED]:
        if not wanted:
            break
        with suppress(Unfit):
            recording = _fitting(candidate, needs, participant, known)
            if recording.fingerprints & wanted:
                found.setdefault(candidate.parent, []).append(recording)
                known |= recording.fingerprints
                wanted -= recording.fingerprints
    return [EarlierSession(folder, tuple(recordings)) for folder, recordings in reversed(found.items())]
