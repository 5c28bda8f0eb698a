"""Sorting files into people, and pairing the two files that hold the EEG and the fNIRS of one run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from bci.analysis.request import Request
from bci.errors import InputError
from bci.printable import listing
from bci.recordings.attribution import Attribution, attribute, doubts_of, how_attributed, short_names, subject_label
from bci.recordings.participants import code_in
from bci.recordings.session_folder import CODE_FILE
from bci.spelling import option
from drivers.files import read_recording

RunFiles = tuple[Path, ...]  # of one run: one file, or one of EEG and one of fNIRS


class People(NamedTuple):
    """The people in some recordings. Both dictionaries are by the person's name."""

    runs: dict[str, list[RunFiles]]
    codes: dict[str, list[str]]  # one or none, unless the caller has grouped across them
    grouping: str  # how they were told apart, in a sentence
    doubts: list[str]  # why their number may be wrong


def _modalities(path: Path, request: Request) -> set[str]:
    """Which of EEG and fNIRS a file has samples of."""
    streams = read_recording(path, request.corrections).streams
    return {"eeg", "fnirs"}.intersection(stream.info.kind for stream in streams if len(stream.timestamps))


def _are_different_people(first: Path, second: Path, attributions: Mapping[Path, Attribution]) -> bool:
    """Whether the codes of two files differ or, if either has none, their labels."""
    names = [attributions[first].code, attributions[second].code]
    if not all(names):
        names = [subject_label(first), subject_label(second)]
    return all(names) and names[0] != names[1]


def _runs(attributions: Mapping[Path, Attribution], request: Request) -> list[RunFiles]:
    """The files of each run. Where both signals are needed, those of EEG alone and of fNIRS alone pair up in order."""
    paths = list(attributions)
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
        if _are_different_people(eeg_file, fnirs_file, attributions):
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


def _attribution(files: RunFiles, attributions: Mapping[Path, Attribution]) -> Attribution:
    """Whose a run is: that of a file with a code, or else that of its first."""
    return next((attributions[path] for path in files if attributions[path].code), attributions[files[0]])


def _as_asked(runs: Sequence[RunFiles], grouping: str) -> list[str]:
    """Each run's person, where a person is one of the "files" or one of the "folders"."""
    places = [str(files[0] if grouping == "files" else files[0].parent) for files in runs]
    names = short_names(places)
    return [names[place] for place in places]


def _as_attributed(runs: Sequence[RunFiles], whose: Sequence[Attribution]) -> list[str]:
    """Each run's person. A lone session without a code goes by its own folder, and not by the one around it."""
    if {found.basis for found in whose} == {"sessions"} and len({files[0].parent for files in runs}) == 1:
        return [files[0].parent.name for files in runs]
    return [found.person for found in whose]


def _statement(runs: Mapping[str, Sequence[RunFiles]], how: str) -> str:
    n_files = sum(len(files) for of_person in runs.values() for files in of_person)
    recordings = "1 recording" if n_files == 1 else f"{n_files} recordings"
    people = "1 person" if len(runs) == 1 else f"{len(runs)} people"
    return f"{recordings} of {people} ({listing(list(runs))}), grouped {how}."


def _doubts(whose: Mapping[Path, Attribution]) -> list[str]:
    """Notes on what was assumed in counting the people, with the option that overrules it."""
    notes = doubts_of(whose)
    bases = {found.basis for found in whose.values()}
    if notes and "sessions" in bases:
        notes.append(
            f"To say whose a session is, put the code in a file {CODE_FILE} in its folder. If each session is another "
            f"person's, add {option('people', 'folders')}."
        )
    elif len({found.person for found in whose.values()}) == 1 and len(whose) > 1 and bases <= {"label", "folder"}:
        notes.append(
            f"The {len(whose)} recordings are taken as runs of one person. If each is a person, add "
            f"{option('people', 'files')}."
        )
    return notes


def _contradictions(codes: Mapping[str, Sequence[str]], grouping: str) -> list[str]:
    """Notes on where the grouping that was asked for goes against the recordings' codes."""
    counts = Counter(code for of_person in codes.values() for code in of_person)
    advice = f"Leave out {option('people', grouping)} to group by code."
    notes = [f"{code} counts as {count} people. {advice}" for code, count in counts.items() if count > 1]
    notes += [f"{listing(merged)} count as one person. {advice}" for merged in codes.values() if len(merged) > 1]
    return notes


def people_of(paths: Sequence[Path], request: Request, grouping: str | None, notes: list[str]) -> People:
    """Sort recordings into people and runs. ``notes`` gains how that was done, and what is in doubt.

    ``grouping`` says what a person is: "files", "folders", or None for whatever ``attribute`` finds.
    """
    if grouping not in (None, "files", "folders"):
        raise InputError(f"{option('people')} must be files or folders, got {grouping!r}.")
    attributions = attribute({path.absolute(): code_in(path) for path in paths})
    runs = _runs(attributions, request)
    whose = [_attribution(files, attributions) for files in runs]
    names = _as_asked(runs, grouping) if grouping else _as_attributed(runs, whose)
    runs_by_person: dict[str, list[RunFiles]] = {name: [] for name in names}
    codes: dict[str, list[str]] = {name: [] for name in names}
    for name, files, found in zip(names, runs, whose, strict=True):
        runs_by_person[name].append(files)
        if found.code and found.code not in codes[name]:
            codes[name].append(found.code)
    if grouping:
        how = f"as {option('people', grouping)} asks"
        doubts = _contradictions(codes, grouping)
    else:
        how = how_attributed([found for files, found in zip(runs, whose, strict=True) for _ in files])
        doubts = _doubts({files[0]: found for files, found in zip(runs, whose, strict=True)})
    statement = _statement(runs_by_person, how)
    notes += [statement, *doubts]
    return People(runs_by_person, codes, statement, doubts)
