"""Adding a run to a BIDS dataset, which is created if there is none."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from drivers.core.errors import SourceError
from drivers.core.spelling import option
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.export import bids_participants as participants
from drivers.export.bids_tables import draft_extended_table
from drivers.export.probe import probe_of
from drivers.export.signal import Signal
from drivers.export.staging import drafts_in, publish

DESCRIPTION = "dataset_description.json"
_README = """Exported by hybrid-bci. Describe the study here.

The EEG and the fNIRS of a run begin at the same moment. Rows under the events BAD_dropout and BAD_padding were not
measured, and BAD_discontinuity marks where stretches are joined.
"""


class OtherProbeError(SourceError):
    """A run's optodes are not those that its session has already."""


class Entities(NamedTuple):
    """The labels that identify a run in a BIDS dataset."""

    subject: str
    session: str | None
    task: str
    run: str | None  # None for the next free number

    @property
    def session_parts(self) -> list[str]:
        """``sub-<subject>`` and, if there is a session, ``ses-<session>``: the folders, and the start of file names."""
        parts = [f"sub-{self.subject}"]
        if self.session:
            parts.append(f"ses-{self.session}")
        return parts


def check_root(root: Path) -> None:
    """Refuse a ``root`` unless it is new, an empty folder or a BIDS dataset. Hidden files do not count."""
    if root.exists() and not root.is_dir():
        raise SourceError(f"'{root}' is a file, and a BIDS dataset is a folder. Choose another name.")
    if not root.is_dir() or (root / DESCRIPTION).is_file():
        return
    if any(not child.name.startswith(".") for child in root.iterdir()):
        raise SourceError(f"'{root}' holds other files and no {DESCRIPTION}. Name a BIDS dataset or a new folder.")


def _new_run_stem(root: Path, entities: Entities, datatypes: Sequence[str], notes: list[str]) -> str:
    """The start of the file names of a run that the dataset does not have yet. ``run-1`` counts as ``run-01``."""
    prefix = "_".join([*entities.session_parts, f"task-{entities.task}", "run-"])
    existing = set()  # datatype and run number
    for path in root.joinpath(*entities.session_parts).glob("*/*"):
        match = re.match(rf"{prefix}([0-9]+)_", path.name, re.IGNORECASE)
        if match:
            existing.add((path.parent.name, int(match[1])))
    if entities.run is None:
        number = max((number for _, number in existing), default=0) + 1
        if existing:
            notes.append(f"The dataset has runs of this subject and task already, so this is run {number}.")
        return f"{prefix}{number:02}"
    if any((datatype, int(entities.run)) in existing for datatype in datatypes):
        raise SourceError(
            f"'{root}' has {prefix}{entities.run} already, and it is not overwritten. Give another {option('run')}."
        )
    return prefix + entities.run


def _keep_existing_optodes(drafts: Path, folder: Path, stem: str) -> None:
    """Drop the drafts of optode files that the session has already. Refuse a run whose optodes differ from those."""
    name = f"{stem}_optodes.tsv"
    table = folder / name
    if table.exists() and table.read_bytes().split() != (drafts / name).read_bytes().split():
        raise OtherProbeError(
            f"'{table}' describes other optodes, and BIDS has one probe a session. "
            f"Give another {option('session')} or {option('subject')}."
        )
    for shared_name in (name, f"{stem}_coordsystem.json"):
        if (folder / shared_name).exists():
            (drafts / shared_name).unlink()


def _draft_participant(root: Path, drafts: Path, subject: str, code: str | None, notes: list[str]) -> list[Path]:
    """Draft the table of participants with a subject in it, and return the existing files that this replaces."""
    row = participants.participant_row(root, subject, code, notes)
    table = root / participants.TABLE
    sidecar = root / participants.SIDECAR
    updated = []
    if draft_extended_table(table, drafts / table.name, participants.ID_COLUMN, [row]):
        updated.append(table)
    adds_code = participants.CODE_COLUMN in row and (drafts / table.name).exists()
    if adds_code and participants.draft_sidecar(sidecar, drafts / sidecar.name):
        updated.append(sidecar)
    return updated


def write_bids(
    root: Path, entities: Entities, signals: Sequence[Signal], modulation: float | None, notes: list[str]
) -> list[Path]:
    """Add ``signals`` to the dataset at ``root`` as one run, and return the path of each signal's main file.

    ``modulation`` is the frequency of a frequency-domain device's light, in MHz.
    """
    from mne_bids import make_dataset_description

    from drivers.export.bids_run import write_eeg, write_nirs, write_optodes

    datatypes = [SIGNAL_KINDS[signal.kind].bids_datatype for signal in signals]
    stem = _new_run_stem(root, entities, datatypes, notes)
    session_folder = Path(*entities.session_parts)
    session_stem = "_".join(entities.session_parts)
    with drafts_in(root) as drafts:
        written = []
        for signal, datatype in zip(signals, datatypes, strict=True):
            folder = drafts / session_folder / datatype
            folder.mkdir(parents=True)
            probe = probe_of(signal, notes) if signal.kind == "fnirs" else None
            if probe:
                write_optodes(folder, session_stem, probe)
                _keep_existing_optodes(folder, root / session_folder / datatype, session_stem)
                written.append(write_nirs(folder, stem, entities.task, signal, probe, modulation, notes))
            else:
                written.append(write_eeg(folder, stem, entities.task, signal, notes))
        updated = _draft_participant(root, drafts, entities.subject, signals[0].participant, notes)
        scans = [{"filename": path.relative_to(drafts / session_folder).as_posix()} for path in written]
        table = session_folder / f"{session_stem}_scans.tsv"
        if draft_extended_table(root / table, drafts / table, "filename", scans):
            updated.append(root / table)
        if not (root / DESCRIPTION).exists():
            make_dataset_description(path=drafts, name=root.resolve().name, verbose="error")
            (drafts / "README").write_bytes(_README.encode())
            notes.append(f"Complete the new dataset's README and {DESCRIPTION} before you share it.")
        publish(drafts, root, updated)
    return [root / path.relative_to(drafts) for path in written]
