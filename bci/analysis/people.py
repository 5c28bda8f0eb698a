"""Sorting files into people, and pairing the two files that hold the EEG and the fNIRS of one run."""

import re
from collections.abc import Sequence
from pathlib import Path

from bci.analysis.request import Request
from bci.errors import InputError
from bci.spelling import option
from drivers.files import read_recording

_MAX_FILES = 1000
_SUBJECT = re.compile(r"(?<![A-Za-z0-9])sub-[A-Za-z0-9]+")

RunFiles = tuple[Path, ...]  # of one run: one file, or one of EEG and one of fNIRS


def _subject_label(path: Path) -> str | None:
    """The last BIDS label such as ``sub-01`` in a path."""
    labels = _SUBJECT.findall(path.as_posix())
    return labels[-1] if labels else None


def _modalities(path: Path, request: Request) -> set[str]:
    """Which of EEG and fNIRS a file has samples of."""
    streams = read_recording(path, request.corrections).streams
    return {"eeg", "fnirs"}.intersection(stream.info.kind for stream in streams if len(stream.timestamps))


def _runs(paths: Sequence[Path], request: Request) -> list[RunFiles]:
    """The files of each run. Where both signals are needed, those of EEG alone and of fNIRS alone pair up in order."""
    if len(request.analysis.modalities) == 1 or len(paths) == 1:
        return [(path,) for path in paths]
    modalities = {path: _modalities(path, request) for path in paths}
    eeg_files = [path for path in paths if modalities[path] == {"eeg"}]
    fnirs_files = [path for path in paths if modalities[path] == {"fnirs"}]
    if eeg_files and fnirs_files and len(eeg_files) != len(fnirs_files):
        raise InputError(
            f"{len(eeg_files)} of the files hold EEG alone, and {len(fnirs_files)} fNIRS alone. Give one of each for "
            "every run, in the same order."
        )
    fnirs_of = dict(zip(eeg_files, fnirs_files, strict=False))
    for eeg_file, fnirs_file in fnirs_of.items():
        eeg_label = _subject_label(eeg_file)
        fnirs_label = _subject_label(fnirs_file)
        if eeg_label and fnirs_label and eeg_label != fnirs_label:
            raise InputError(
                f"'{eeg_file}' would go with '{fnirs_file}', which is another person's. Give them in the same order."
            )
    runs: list[RunFiles] = []
    for path in paths:
        if path in fnirs_of:
            runs.append((path, fnirs_of[path]))
        elif path not in fnirs_of.values():
            runs.append((path,))
    return runs


def _person(path: Path, grouping: str | None) -> str:
    if grouping == "files":
        return str(path)
    if grouping == "folders":
        return str(path.parent)
    return _subject_label(path) or str(path.parent)


def people_of(
    paths: Sequence[Path], request: Request, grouping: str | None, notes: list[str]
) -> dict[str, list[RunFiles]]:
    """Each person's runs, by the person's name.

    ``grouping`` says what a person is: "files", "folders", or None for a ``sub-`` label and failing that the folder.
    A person is named by the last part of that path, or by all of it if two would otherwise share a name.
    """
    if grouping not in (None, "files", "folders"):
        raise InputError(f"{option('people')} must be files or folders, got {grouping!r}.")
    if not 1 <= len(paths) <= _MAX_FILES:
        raise InputError(f"An analysis takes 1 to {_MAX_FILES} recordings, got {len(paths)}.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A recording is given twice. Give each once.")
    runs = _runs([path.absolute() for path in paths], request)
    people: dict[str, list[RunFiles]] = {}
    for files in runs:
        people.setdefault(_person(files[0], grouping), []).append(files)
    if grouping is None and len(people) == 1 and len(runs) > 1:
        notes.append(
            f"The {len(runs)} recordings are taken as runs of one person. If each is a person, add "
            f"{option('people', 'files')}."
        )
    short_names = [Path(name).name for name in people]
    if len(set(short_names)) < len(short_names):
        return people
    return dict(zip(short_names, people.values(), strict=True))
