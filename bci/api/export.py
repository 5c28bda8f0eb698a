"""``bci export``, and a recording as ``mne.io.Raw``."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bci.common import PathLike, Paths, Progress, Result, as_names, counter, job, no_progress, read_corrections
from bci.errors import InputError
from bci.recordings.log import entries
from bci.recordings.to_export import signals_of
from drivers.core.recording import Recording
from drivers.export.bids import DESCRIPTION, Entities, check_root, write_bids
from drivers.export.probe import probe_of
from drivers.export.signal import Signal
from drivers.export.staging import check_free, drafts_in, publish
from drivers.files import read_recording
from drivers.xdf.layout import LOG

if TYPE_CHECKING:
    import mne

FORMATS = ("snirf", "edf", "fif", "bids")
_ENDINGS = {".snirf": "snirf", ".edf": "edf", ".fif": "fif", ".fif.gz": "fif"}
_KEYS = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
_LABEL, _NUMBER = "[A-Za-z0-9]{1,40}", "[0-9]{1,6}"


def _target(output: Path, to: str | None) -> tuple[Path, str]:
    if to not in (None, *FORMATS):
        raise InputError(f"--to must be snirf, edf, fif or bids, got {to!r}.")
    ending = next((ending for ending in _ENDINGS if output.name.lower().endswith(ending)), "")
    to = to or _ENDINGS.get(ending) or ("bids" if (output / DESCRIPTION).is_file() else None)
    if to is None:
        raise InputError(f"The name '{output}' does not tell the format. Add --to snirf, edf, fif or bids.")
    if to == "bids" and ending:
        raise InputError(f"A BIDS dataset is a folder, and '{output}' is named like a file. Leave out the ending.")
    if to == "bids":
        check_root(output)
        return output, to
    if output.is_dir():
        raise InputError(f"'{output}' is a folder. Give the name of a file to write.")
    if not output.suffix:
        output = output.with_name(f"{output.name}.{to}")
    elif _ENDINGS.get(ending) != to or (to == "fif" and not output.name.endswith(ending)):
        raise InputError(f"Other programs go by the ending, so give '{output}' the ending .{to}.")
    check_free(output)
    return output, to


def _labels(given: dict[str, str | int | None], to: str) -> dict[str, str]:
    labels = {}
    for option, value in given.items():
        if value is None:
            continue
        if to != "bids" and (to, option) != ("snirf", "subject"):
            raise InputError(f"--{option} names a run in a BIDS dataset. Leave it out, or export --to bids.")
        labels[option] = f"{value:02}" if isinstance(value, int) else value.removeprefix(f"{_KEYS[option]}-")
        if not re.fullmatch(_NUMBER if option == "run" else _LABEL, labels[option]):
            allowed = "up to 6 digits" if option == "run" else "up to 40 letters (A to Z) and digits"
            raise InputError(f"--{option} must be {allowed}, got {value!r}.")
    return labels


def _session_name(recording: Recording) -> str:
    with suppress(ValueError, LookupError, TypeError):
        name = entries(recording, LOG, '"session"')[0]["settings"]["name"]
        return re.sub("[^A-Za-z0-9]", "", name)[:40]
    return ""


def _entities(recording: Recording, given: dict[str, str], notes: list[str]) -> Entities:
    """What is not given comes from the recording's name or from the three folders above it."""
    labels = {}
    for part in recording.path.absolute().parts[-4:]:
        for option, key in _KEYS.items():
            if found := re.search(rf"(?:^|_){key}-({_NUMBER if option == 'run' else _LABEL})(?![A-Za-z0-9])", part):
                labels[option] = found[1]
    labels |= given
    for option, default in (("subject", "01"), ("task", _session_name(recording) or "unnamed")):
        if option not in labels:
            labels[option] = default
            notes.append(f"The {option} is called '{default}'. Name it with --{option}.")
    return Entities(labels["subject"], labels.get("session"), labels["task"], labels.get("run"))


def _write(
    path: Path, to: str, signal: Signal, subject: str | None, modulation: float | None, notes: list[str]
) -> None:
    if to == "edf":
        from drivers.export.edf import write_edf

        write_edf(path, signal, notes)
    elif to == "fif":
        from drivers.export.raw import write_fif

        write_fif(path, signal, notes)
    elif probe := probe_of(signal, notes):
        from drivers.export.snirf import write_snirf

        if bads := sorted({signal.channels[at].pair for at in signal.bads}):
            notes.append(f"SNIRF cannot mark pairs as bad: {', '.join(bads)}.")
        write_snirf(path, signal, probe, subject, modulation, notes)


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
) -> Result:
    """Write a recording as ``snirf``, ``edf`` or ``fif``, or add it to the ``bids`` dataset at ``output``.

    A file holds one signal, and a dataset both EEG and fNIRS. The ``notes`` say what was left out or changed.
    """
    path, to = _target(Path(output), to)
    labels = _labels({"subject": subject, "session": session, "task": task, "run": run}, to)
    if modulation is not None and not 1 <= modulation <= 2000:
        raise InputError(f"--modulation must be from 1 to 2000 MHz, got {modulation:g}.")
    advance = counter(progress, "Exporting", 2)
    recording = read_recording(Path(file), read_corrections(montage, unit))
    notes = recording.notes
    signals = signals_of(recording, to, modality, as_names(streams), notes)
    advance()
    if to == "bids":
        files = write_bids(path, _entities(recording, labels, notes), signals, modulation, notes)
    else:
        with drafts_in(path.parent) as drafts:
            _write(drafts / path.name, to, signals[0], labels.get("subject"), modulation, notes)
            files = sorted(publish(drafts, path.parent), key=lambda written: written.name != path.name)
    advance()
    return {"format": to, "output": str(path), "files": list(map(str, files)), "notes": list(dict.fromkeys(notes))}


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

    recording = read_recording(Path(file), read_corrections(montage, unit))
    notes = recording.notes
    raw = as_raw(signals_of(recording, "fif", modality, as_names(streams), notes)[0], notes)
    lines = ["".join(char if char.isprintable() else repr(char)[1:-1] for char in note) for note in notes]
    raw.info["description"] = "\n".join(lines) or None
    for line in lines:
        logging.getLogger("bci").warning("%s", line)
    return raw
