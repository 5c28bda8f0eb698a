"""Writing the data files and sidecars of one run of a BIDS dataset."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drivers.core.stream import ELECTRODE_TYPES, Channel
from drivers.export.brainvision import write_brainvision
from drivers.export.probe import Probe
from drivers.export.signal import Event, Signal, short_list
from drivers.export.snirf import unit_of, write_snirf
from drivers.export.text import CONTROLS, escaped, fit_labels, fit_names

_NO_VALUE = "n/a"
# Besides what would end a cell: what readers strip, unquote or take for no value, and what a spreadsheet would run.
_FORBIDDEN = rf'{CONTROLS}|^[\s"]|\s$|(?<=^n)/(?=a$)|^[=+@-](?![0-9.]*$)'
_DECIMAL_COMMA = r"(?<=\d),(?=\d)"  # MNE-BIDS may read a point for it
_EEG_TYPES = {"eeg": "EEG", "eog": "EOG", "ecg": "ECG", "emg": "EMG", "trigger": "TRIG"}
_NIRS_TYPES = {"intensity": "NIRSCWAMPLITUDE", "od": "NIRSCWOPTICALDENSITY", "hbo": "NIRSCWHBO", "hbr": "NIRSCWHBR"}
_SHORT_CHANNEL_MM = 15.0


def _write_tsv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = ["\t".join(map(str, row)) + "\n" for row in (columns, *rows)]
    path.write_bytes("".join(lines).encode())


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_bytes(json.dumps(content, indent=2).encode() + b"\n")


def _write_events(folder: Path, stem: str, signal: Signal, notes: list[str]) -> list[Event]:
    """Write the table of events and its sidecar, if there are any events, and return them with their labels there."""
    events = fit_labels(signal.events, _FORBIDDEN, notes)
    if not events:
        return events
    rows = []
    for event in events:
        onset = np.format_float_positional(event.onset, trim="0")
        duration = np.format_float_positional(event.duration, trim="0")
        rows.append((onset, duration, event.label, round(event.onset * signal.sfreq)))
    _write_tsv(folder / f"{stem}_events.tsv", ("onset", "duration", "trial_type", "sample"), rows)
    sidecar = {
        "trial_type": {"Description": "The marker, or a flaw of the recording if it begins with BAD_."},
        "sample": {"Description": "The sample nearest to the onset, counted from 0."},
    }
    _write_json(folder / f"{stem}_events.json", sidecar)
    with_commas = sorted({event.label for event in events if re.search(_DECIMAL_COMMA, event.label)})
    if with_commas:
        notes.append(f"MNE-BIDS may read a comma between digits as a point, in the markers {short_list(with_commas)}.")
    return events


def _common_sidecar(signal: Signal, task: str) -> dict[str, Any]:
    return {"TaskName": task, "SamplingFrequency": signal.sfreq, "RecordingDuration": signal.n_rows / signal.sfreq}


def _status(signal: Signal, index: int) -> str:
    return "bad" if index in signal.bads else "good"


def _eeg_unit(channel: Channel) -> str:
    if channel.type in ELECTRODE_TYPES:
        return "µV"
    if channel.unit:
        return escaped(channel.unit, f"{_FORBIDDEN}|,")
    return _NO_VALUE


def write_eeg(folder: Path, stem: str, task: str, signal: Signal, notes: list[str]) -> Path:
    """Write an EEG run as BrainVision with its sidecars, and return the path of its header."""
    names = fit_names([channel.name for channel in signal.channels], f"{_FORBIDDEN}|{_DECIMAL_COMMA}", notes)
    types = [_EEG_TYPES.get(channel.type, "MISC") for channel in signal.channels]
    rows = []
    for index, channel in enumerate(signal.channels):
        rows.append((names[index], types[index], _eeg_unit(channel), _status(signal, index)))
    _write_tsv(folder / f"{stem}_channels.tsv", ("name", "type", "units", "status"), rows)
    sidecar = {
        **_common_sidecar(signal, task),
        "EEGReference": _NO_VALUE,
        "PowerLineFrequency": _NO_VALUE,
        "SoftwareFilters": _NO_VALUE,
        "EEGChannelCount": types.count("EEG"),
        "EOGChannelCount": types.count("EOG"),
        "ECGChannelCount": types.count("ECG"),
        "EMGChannelCount": types.count("EMG"),
        "TriggerChannelCount": types.count("TRIG"),
        "RecordingType": "continuous",
    }
    _write_json(folder / f"{stem}_eeg.json", sidecar)
    events = _write_events(folder, stem, signal, notes)
    # Readers convert any channel whose header gives volts, so other channels have their unit only in the table.
    header_units = ["µV" if channel.type in ELECTRODE_TYPES else _NO_VALUE for channel in signal.channels]
    path = folder / f"{stem}_eeg.vhdr"
    write_brainvision(path, signal, names, header_units, events, notes)
    return path


def _optode_rows(prefix: str, role: str, numbers: dict[str, int], positions: np.ndarray) -> list[tuple[str, ...]]:
    rows = []
    for number in sorted(numbers.values()):
        coordinates = [_NO_VALUE if np.isnan(value) else f"{value:z.3f}" for value in positions[number - 1]]
        rows.append((f"{prefix}{number}", role, *coordinates))
    return rows


def write_optodes(folder: Path, stem: str, probe: Probe) -> None:
    """Write the optodes' positions and their coordinate system, which hold for all runs of a session."""
    rows = _optode_rows("S", "source", probe.sources, probe.source_positions)
    rows += _optode_rows("D", "detector", probe.detectors, probe.detector_positions)
    _write_tsv(folder / f"{stem}_optodes.tsv", ("name", "type", "x", "y", "z"), rows)
    if probe.is_measured:
        description = "That of the recording."
    else:
        description = "None: the positions only reproduce the pairs' distances."
    sidecar = {
        "NIRSCoordinateSystem": "Other",
        "NIRSCoordinateUnits": "mm",
        "NIRSCoordinateSystemDescription": description,
    }
    _write_json(folder / f"{stem}_coordsystem.json", sidecar)


def _nirs_channel_row(signal: Signal, probe: Probe, index: int) -> dict[str, object]:
    channel = signal.channels[index]
    source, detector = probe.optode_names(channel)
    return {
        "name": probe.channel_name(channel),
        "type": _NIRS_TYPES[channel.type],
        "source": source,
        "detector": detector,
        "wavelength_nominal": channel.wavelength or _NO_VALUE,
        "units": unit_of(channel) or _NO_VALUE,
        "short_channel": _NO_VALUE if channel.distance is None else str(channel.distance < _SHORT_CHANNEL_MM).lower(),
        "status": _status(signal, index),
    }


def write_nirs(
    folder: Path, stem: str, task: str, signal: Signal, probe: Probe, modulation: float | None, notes: list[str]
) -> Path:
    """Write an fNIRS run as SNIRF with its sidecars, and return the SNIRF file's path. ``modulation`` is in MHz."""
    rows = [_nirs_channel_row(signal, probe, index) for index in probe.channel_groups[0]]
    _write_tsv(folder / f"{stem}_channels.tsv", list(rows[0]), [list(row.values()) for row in rows])
    if rows[0]["type"] != _NIRS_TYPES["intensity"]:
        notes.append("MNE-BIDS gives density and haemoglobin the type misc; mne.io.read_raw_snirf knows them.")
    sidecar = {
        **_common_sidecar(signal, task),
        "NIRSChannelCount": len(rows),
        "NIRSSourceOptodeCount": len(probe.sources),
        "NIRSDetectorOptodeCount": len(probe.detectors),
    }
    _write_json(folder / f"{stem}_nirs.json", sidecar)
    _write_events(folder, stem, signal, notes)
    subject = stem.split("_")[0].removeprefix("sub-")
    path = folder / f"{stem}_nirs.snirf"
    write_snirf(path, signal, probe, subject, modulation, notes)
    return path
