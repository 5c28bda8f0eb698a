"""``bci export``, and a recording as ``mne.io.Raw``."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bci.common import PathLike, Paths, Progress, as_names, counter, job, no_progress, read_corrections
from bci.errors import InputError
from bci.options.shared import MODALITY
from bci.printable import plain
from bci.recordings.export_target import (
    add_to_dataset,
    check_labels,
    choose_target,
    explained_shortages,
    note_other_subject,
    write_signal,
)
from bci.recordings.participants import participant_of
from bci.recordings.to_export import signals_of
from bci.results import ExportResult
from bci.spelling import option
from drivers.files import read_recording

if TYPE_CHECKING:
    import mne


@job
def export(
    file: PathLike,
    output: PathLike,
    *,
    to: str | None = None,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    subject: str | None = None,
    session: str | None = None,
    task: str | None = None,
    run: str | int | None = None,
    modulation: float | None = None,
    progress: Progress = no_progress,
) -> ExportResult:
    """Write a recording as ``snirf``, ``edf`` or ``fif``, or add it to the ``bids`` dataset at ``output``.

    A file holds one signal, and a dataset both EEG and fNIRS. The ``notes`` say what was left out or changed.
    """
    path, to = choose_target(Path(output), to)
    labels = check_labels({"subject": subject, "session": session, "task": task, "run": run}, to)
    if modulation is not None and not 1 <= modulation <= 2000:
        raise InputError(f"{option('modulation')} must be from 1 to 2000 MHz, got {modulation:g}.")
    advance = counter(progress, "Exporting", 2)
    recording = read_recording(Path(file), read_corrections(montage, unit), lazy=True)
    notes = recording.notes
    code = participant_of(recording)
    note_other_subject(labels.get("subject"), code, notes)
    with explained_shortages(recording.path, path):
        signals = signals_of(recording, to, modality, as_names(streams), notes)
        advance()
        if to == "bids":
            files = add_to_dataset(path, recording, labels, signals, modulation, notes)
        else:
            files = write_signal(path, to, signals[0], labels.get("subject"), modulation, notes)
    advance()
    return {
        "format": to,
        "output": str(path),
        "files": list(map(str, files)),
        "participant": code,
        "notes": list(dict.fromkeys(notes)),
    }


@job
def to_raw(
    file: PathLike,
    modality: str | None = None,
    *,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
) -> "mne.io.BaseRaw":
    """A recording's EEG, or else its fNIRS, in MNE's units and with its markers as annotations.

    The notes that ``export`` would give are in ``info["description"]``, a line each, and go to the logger ``bci``.
    """
    from drivers.export.raw import as_raw

    recording = read_recording(Path(file), read_corrections(montage, unit), lazy=True)
    notes = recording.notes
    try:
        signals = signals_of(recording, "fif", MODALITY.parse(modality), as_names(streams), notes)
        raw = as_raw(signals[0], notes)
    except MemoryError:
        raise InputError(f"'{file}' does not fit in memory. Export it to FIF, which MNE can read in parts.") from None
    lines = [plain(note) for note in notes]
    raw.info["description"] = "\n".join(lines) or None
    for line in lines:
        logging.getLogger("bci").warning("%s", line)
    return raw
