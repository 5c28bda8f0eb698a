"""Where a session's files go."""

import itertools
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from bci.errors import InputError
from bci.outputs import new_file
from bci.recordings.participants import code_key
from bci.recordings.session_folder import (
    CODE_FILE,
    MODEL_FILE,
    SETTINGS_FILE,
    TRIALS_FILE,
    is_filed,
    name_in_part,
    part_of,
    person_folder,
    recordings_of,
)
from bci.session.filing.earlier import Earlier
from bci.session.filing.lock import FolderLock
from bci.session.filing.participant_code import ParticipantCode

_log = logging.getLogger("bci")
_DEMO_ENDINGS = (".xdf", ".model", ".toml", "-trials.csv", "-timing.csv")


def _numbered(stem: str) -> Iterator[str]:
    """``stem``, and then ``stem-2``, ``stem-3`` and so on."""
    yield stem
    for number in itertools.count(2):
        yield f"{stem}-{number}"


def _claim_folder(parent: Path, stem: str) -> Path:
    """Make a folder that nobody else has. Of two processes that try one name, the system lets only one make it."""
    parent.mkdir(parents=True, exist_ok=True)
    names = _numbered(stem)
    while True:
        folder = parent / next(names)
        with suppress(FileExistsError):
            folder.mkdir()
            return folder


def _claim_stem(folder: Path, first_stem: str) -> str:
    """Take a stem that no file in ``folder`` has, by making its empty file of settings."""
    folder.mkdir(parents=True, exist_ok=True)
    stems = _numbered(first_stem)
    while True:
        stem = next(stems)
        if not any((folder / f"{stem}{ending}").exists() for ending in _DEMO_ENDINGS):
            with suppress(FileExistsError):
                (folder / f"{stem}.toml").touch(exist_ok=False)
                return stem


class Files:
    """The paths of a session's files, which are settled by ``claim``, and its ``participant``.

    With ``has_own_folder`` they are in a new folder: under ``out``, or there under the participant and the day.
    Otherwise they are in ``out`` itself, and share a stem.
    """

    def __init__(self, out: Path, name: str, participant: ParticipantCode, *, has_own_folder: bool = True) -> None:
        self.out = out
        self.participant = participant
        self.has_own_folder = has_own_folder
        self.folder = out
        self.part = 1  # a session has one more for each time that it is resumed
        self.earlier = Earlier()
        self._lock: FolderLock | None = None
        self._started = datetime.now()
        safe_name = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "session"
        self._stem = f"{safe_name}-{self._started:%Y%m%d-%H%M%S}"
        self._filed_under = participant.code

    def _path(self, name: str, ending: str) -> Path:
        return self.folder / (name if self.has_own_folder else f"{self._stem}{ending}")

    @property
    def recording(self) -> Path:
        """The recording of this part of the session."""
        return self._path(name_in_part("recording.xdf", self.part), ".xdf")

    @property
    def recordings(self) -> list[Path]:
        """The recordings of all parts so far that can be read, in order."""
        return [*(self.folder / part.path.name for part in self.earlier.parts), self.recording]

    @property
    def model(self) -> Path:
        """The newest model."""
        return self._path(MODEL_FILE, ".model")

    @property
    def settings(self) -> Path:
        """The session file, with its seed and defaults."""
        return self._path(SETTINGS_FILE, ".toml")

    @property
    def trials(self) -> Path:
        """The table of the trials of all parts."""
        return self._path(TRIALS_FILE, "-trials.csv")

    @property
    def timing(self) -> Path:
        """The table of this part's onsets."""
        return self._path(name_in_part("timing.csv", self.part), "-timing.csv")

    @property
    def destination(self) -> Path:
        """The folder in which the files are to be once the session has ended."""
        if self.participant.code == self._filed_under:
            return self.folder
        return self._parent() / self.folder.name

    def _parent(self) -> Path:
        code = self.participant.code
        return person_folder(self.out, code) / f"{self._started:%Y-%m-%d}" if code else self.out

    def carry_on(self, folder: Path, earlier: Earlier, lock: FolderLock, filed_under: str | None) -> None:
        """Become the next part of the session in ``folder``, which was put there under the code ``filed_under``."""
        self.folder = folder
        self.part = part_of(recordings_of(folder)[-1]) + 1
        self.earlier = earlier
        self._lock = lock
        self._filed_under = filed_under
        self._started = earlier.started or self._started

    def claim(self) -> None:
        """Take names that no other session has, not even one that starts at the same moment."""
        if self.part > 1:
            return
        try:
            if self.has_own_folder:
                self.folder = _claim_folder(self._parent(), self._stem)
                self._lock = FolderLock(self.folder)
            else:
                self._stem = _claim_stem(self.out, self._stem)
        except OSError as error:
            raise InputError(f"Cannot create '{error.filename}': {error.strerror}. Choose another place.") from None

    def release(self) -> None:
        """Let other processes into the folder. If the recording never began, give up the names too."""
        if self._lock:
            self._lock.close()
        if self.recording.exists():
            return
        if self.has_own_folder:
            self._remove_if_empty(self.folder)
        else:
            self.settings.unlink(missing_ok=True)

    def _remove_if_empty(self, folder: Path) -> None:
        """Remove an empty folder under ``out``, and those above it that are empty then."""
        with suppress(OSError):
            while self.out in folder.parents:
                folder.rmdir()
                folder = folder.parent

    def keep_code(self) -> None:
        """Write the participant's code beside the recording. A failure is only a warning, since the log has it too."""
        path = self.folder / CODE_FILE
        try:
            if self.participant.code:
                with new_file(path, [], grows=True) as file:
                    file.write(f"{self.participant.code}\n".encode())
            else:
                path.unlink(missing_ok=True)
        except (OSError, InputError) as error:
            _log.warning("'%s' is not up to date. %s", path, error)

    def move_into_place(self, notes: list[str]) -> None:
        """Move the folder to its ``destination``, once its files are closed. If that fails, it stays whole."""
        source = self.folder
        parent = self.destination.parent
        if self.destination == source or not self.recording.exists():
            return
        target = parent
        try:
            target = _claim_folder(parent, source.name)
            if sys.platform == "win32":  # where a folder cannot take the place of an empty one
                target.rmdir()
            source.rename(target)
        except OSError as error:
            self._remove_if_empty(target)
            notes.append(
                f"The session's folder could not be moved to '{parent}': {error.strerror}. "
                f"All its files are in '{source}'. Move it there yourself."
            )
            return
        self.folder = target
        self._filed_under = self.participant.code
        self._remove_if_empty(source.parent)


def new_files(
    out: Path, name: str, *, in_new_folder: bool, participant: str | None = None, borrow_model: bool = False
) -> Files:
    """The files of a new session. Raises ``InputError`` if ``participant`` is no code."""
    code = ParticipantCode(out, participant, may_borrow=borrow_model)
    return Files(out, name, code, has_own_folder=in_new_folder)


def resumed_files(
    folder: Path, earlier: Earlier, lock: FolderLock, participant: str | None, *, borrow_model: bool
) -> Files:
    """The files of a session's next part. Its folder is moved only if it was never filed under its present code."""
    filed_under = (earlier.settings or {}).get("participant")
    has_person_above = bool(filed_under or earlier.participant) and is_filed(folder)
    out = folder.parents[2] if has_person_above else folder.parent
    code = ParticipantCode(out, participant, may_borrow=borrow_model)
    if earlier.participant:
        code.code = earlier.participant
        code.is_fixed = True
    if code.code and has_person_above and code_key(folder.parents[1].name) == code_key(code.code):
        filed_under = code.code
    files = Files(out, folder.name, code)
    files.carry_on(folder, earlier, lock, filed_under)
    return files
