"""Finding the recordings in a person's folder, a study's folder or a BIDS dataset."""

import re
from collections.abc import Iterator
from pathlib import Path

from bci.errors import InputError
from bci.recordings.session_folder import is_filed, is_session_folder, part_of, recordings_of
from drivers.export.bids import DESCRIPTION
from drivers.files import is_nirx_folder, recordings_in

MAX_DEPTH = 5  # of folders below the one that is given
MAX_FOLDERS = 20_000

DAY_FOLDER = re.compile(r"\d{4}-\d\d-\d\d")
_SESSION_STAMP = re.compile(r"-\d{8}-\d{6}(-\d+)?$")


def holds_session(folder: Path) -> bool:
    """Whether a folder has a session's recordings. It may have been renamed or have lost its settings, but not both."""
    return is_session_folder(folder) or bool(_SESSION_STAMP.search(folder.name) and recordings_of(folder))


def _in_order(folder: Path) -> list[Path]:
    """The recordings in a folder by name, but a session's in the order in which it made them."""
    recordings = recordings_in(folder)
    if not holds_session(folder):
        return recordings
    return recordings_of(folder) + [path for path in recordings if not part_of(path)]


def _subfolders(folder: Path) -> list[Path]:
    """The folders to search next. Beside its subjects, a BIDS dataset holds only copies and derivatives."""
    subfolders = sorted(child for child in folder.iterdir() if child.is_dir() and not child.name.startswith("."))
    if (folder / DESCRIPTION).is_file():
        return [subfolder for subfolder in subfolders if subfolder.name.startswith("sub-")]
    return subfolders


class _Search:
    """One search of a folder, which visits no folder twice, wherever links lead."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._visited: set[Path] = set()

    def below(self, folder: Path, depth: int = 0, *, only_filed: bool = False) -> Iterator[Path]:
        """The recordings in a folder and below it. Below one that has any, only filed sessions count."""
        if folder.resolve() in self._visited:
            return
        self._visited.add(folder.resolve())
        if len(self._visited) > MAX_FOLDERS:
            raise InputError(f"'{self._root}' holds over {MAX_FOLDERS} folders. Name the study's own folder.")
        recordings = [folder] if is_nirx_folder(folder) else _in_order(folder)
        if not only_filed or (holds_session(folder) and is_filed(folder.absolute())):
            yield from recordings
        if depth < MAX_DEPTH:
            for subfolder in _subfolders(folder):
                yield from self.below(subfolder, depth + 1, only_filed=only_filed or bool(recordings))


def recordings_below(path: Path) -> list[Path]:
    """The recordings that a path stands for. A file, or a folder without any, stands for itself.

    A folder stands for the recordings in it or, if it has none, for those that its subfolders stand for. Sessions that
    are filed under their day are found in either case.
    """
    found = list(_Search(path).below(path)) if path.is_dir() else []
    return found or [path]
