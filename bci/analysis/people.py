"""Which files are whose, and which two hold the EEG and the fNIRS of one run."""

import re
from collections.abc import Sequence
from pathlib import Path

from bci.analysis.request import Request
from bci.errors import InputError
from drivers.files import read_recording

MOST_FILES = 1000
_SUBJECT = re.compile(r"(?<![A-Za-z0-9])sub-[A-Za-z0-9]+")

Files = tuple[Path, ...]  # of one run


def _paired(paths: Sequence[Path], request: Request) -> list[Files]:
    """Files of EEG alone go with those of fNIRS alone, in the order given."""
    if len(request.analysis.modalities) == 1 or len(paths) == 1:
        return [(path,) for path in paths]
    kinds = [{s.info.kind for s in read_recording(p, request.corrections).streams if len(s.timestamps)} for p in paths]
    eeg, light = (
        [path for path, own in zip(paths, kinds, strict=True) if own & {"eeg", "fnirs"} == {kind}]
        for kind in ("eeg", "fnirs")
    )
    if eeg and light and len(eeg) != len(light):
        raise InputError(
            f"{len(eeg)} of the files hold EEG alone, and {len(light)} fNIRS alone. Give one of each for every run, "
            "in the same order."
        )
    partner = dict(zip(eeg, light, strict=False))
    for one, other in partner.items():
        labels = [_SUBJECT.findall(path.as_posix())[-1:] for path in (one, other)]
        if all(labels) and labels[0] != labels[1]:
            raise InputError(
                f"'{one}' would go with '{other}', which is another person's. Give them in the same order."
            )
    return [(path, partner[path]) if path in partner else (path,) for path in paths if path not in partner.values()]


def _owner(path: Path, how: str | None) -> str:
    if how == "files":
        return str(path)
    subjects = [] if how else _SUBJECT.findall(path.as_posix())
    return str(subjects[-1] if subjects else path.parent)


def people_of(paths: Sequence[Path], request: Request, how: str | None, notes: list[str]) -> dict[str, list[Files]]:
    """Each person's runs. ``how`` is files, folders, or None for a ``sub-`` label and failing that the folder."""
    if how not in (None, "files", "folders"):
        raise InputError(f"--people must be files or folders, got {how!r}.")
    if not 1 <= len(paths) <= MOST_FILES:
        raise InputError(f"An analysis takes 1 to {MOST_FILES} recordings, got {len(paths)}.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A recording is given twice. Give each once.")
    owners: dict[str, list[Files]] = {}
    for files in _paired([path.absolute() for path in paths], request):
        owners.setdefault(_owner(files[0], how), []).append(files)
    if len(owners) == 1 and (count := len(*owners.values())) > 1 and not how:
        notes.append(
            f"The {count} recordings are taken as runs of one person. If each is a person, add --people files."
        )
    names = [Path(owner).name for owner in owners]
    return owners if len(set(names)) < len(names) else dict(zip(names, owners.values(), strict=True))
