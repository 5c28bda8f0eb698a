"""The files of one run of a BIDS dataset."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drivers.core.stream import ELECTRODE_TYPES
from drivers.export.brainvision import write_brainvision
from drivers.export.probe import Probe
from drivers.export.signal import Event, Signal, some
from drivers.export.snirf import unit_of, write_snirf
from drivers.export.text import CONTROLS, escaped, fit_labels, fit_names

NONE = "n/a"
# Besides what would end a cell: what readers strip, unquote or take for no value, and what a spreadsheet would run.
_UNFIT = rf'{CONTROLS}|^[\s"]|\s$|(?<=^n)/(?=a$)|^[=+@-](?![0-9.]*$)'
_DECIMAL_COMMA = r"(?<=\d),(?=\d)"  # MNE-BIDS may read a point for it
_ELECTRODES = {"eeg": "EEG", "eog": "EOG", "ecg": "ECG", "emg": "EMG", "trigger": "TRIG"}
_OPTICAL = {"intensity": "NIRSCWAMPLITUDE", "od": "NIRSCWOPTICALDENSITY", "hbo": "NIRSCWHBO", "hbr": "NIRSCWHBR"}
_SHORT = 15.0  # mm


def write_tsv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    path.write_bytes("".join("\t".join(map(str, row)) + "\n" for row in (columns, *rows)).encode())


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_bytes(json.dumps(content, indent=2).encode() + b"\n")


def _events(folder: Path, stem: str, signal: Signal, notes: list[str]) -> list[Event]:
    if events := fit_labels(signal.events, _UNFIT, notes):
        rows = [
            (*(np.format_float_positional(seconds, trim="0") for seconds in e[:2]), e.label, round(e[0] * signal.sfreq))
            for e in events
        ]
        write_tsv(folder / f"{stem}_events.tsv", ("onset", "duration", "trial_type", "sample"), rows)
        described = {
            "trial_type": {"Description": "The marker, or a flaw of the recording if it begins with BAD_."},
            "sample": {"Description": "The sample nearest to the onset, counted from 0."},
        }
        write_json(folder / f"{stem}_events.json", described)
    if commas := sorted({event.label for event in events if re.search(_DECIMAL_COMMA, event.label)}):
        notes.append(f"MNE-BIDS may read a comma between digits as a point, in the markers {some(commas)}.")
    return events


def _about(signal: Signal, task: str) -> dict[str, Any]:
    return {"TaskName": task, "SamplingFrequency": signal.sfreq, "RecordingDuration": signal.n_rows / signal.sfreq}


def _status(signal: Signal, at: int) -> str:
    return "bad" if at in signal.bads else "good"


def write_eeg(folder: Path, stem: str, task: str, signal: Signal, notes: list[str]) -> Path:
    names = fit_names([channel.name for channel in signal.channels], f"{_UNFIT}|{_DECIMAL_COMMA}", notes)
    types = [_ELECTRODES.get(channel.type, "MISC") for channel in signal.channels]
    units = [
        "µV" if c.type in ELECTRODE_TYPES else escaped(c.unit, f"{_UNFIT}|,") if c.unit else NONE
        for c in signal.channels
    ]
    rows = [(*row, _status(signal, at)) for at, row in enumerate(zip(names, types, units, strict=True))]
    write_tsv(folder / f"{stem}_channels.tsv", ("name", "type", "units", "status"), rows)
    counts = {f"{word}ChannelCount": types.count(word) for word in ("EEG", "EOG", "ECG", "EMG")}
    unknown = dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), NONE)
    more = {"TriggerChannelCount": types.count("TRIG"), "RecordingType": "continuous"}
    write_json(folder / f"{stem}_eeg.json", _about(signal, task) | unknown | counts | more)
    # Readers convert a channel in volts, whatever its type; the table has its unit.
    stored = [unit if c.type in ELECTRODE_TYPES else NONE for unit, c in zip(units, signal.channels, strict=True)]
    path = folder / f"{stem}_eeg.vhdr"
    write_brainvision(path, signal, names, stored, _events(folder, stem, signal, notes), notes)
    return path


def write_optodes(folder: Path, stem: str, probe: Probe) -> None:
    """They hold for all runs of a session."""
    rows = [
        (f"{role[0].upper()}{number}", role, *(NONE if np.isnan(x) else f"{x:z.3f}" for x in places[number - 1]))
        for role, numbers, places in (
            ("source", probe.sources, probe.source_places),
            ("detector", probe.detectors, probe.detector_places),
        )
        for number in sorted(numbers.values())
    ]
    write_tsv(folder / f"{stem}_optodes.tsv", ("name", "type", "x", "y", "z"), rows)
    how = "That of the recording." if probe.is_measured else "None: the positions only reproduce the pairs' distances."
    system = {"NIRSCoordinateSystem": "Other", "NIRSCoordinateUnits": "mm", "NIRSCoordinateSystemDescription": how}
    write_json(folder / f"{stem}_coordsystem.json", system)


def write_nirs(
    folder: Path, stem: str, task: str, signal: Signal, probe: Probe, modulation: float | None, notes: list[str]
) -> Path:
    rows = []
    for at in probe.families[0]:
        c, name = signal.channels[at], probe.name(signal.channels[at])
        source, detector = name.split()[0].split("_")
        is_short = NONE if c.distance is None else str(c.distance < _SHORT).lower()
        kind, unit = _OPTICAL[c.type], unit_of(c) or NONE
        rows.append((name, kind, source, detector, c.wavelength or NONE, unit, is_short, _status(signal, at)))
    columns = ("name", "type", "source", "detector", "wavelength_nominal", "units", "short_channel", "status")
    write_tsv(folder / f"{stem}_channels.tsv", columns, rows)
    if rows[0][1] != _OPTICAL["intensity"]:
        notes.append("MNE-BIDS gives density and haemoglobin the type misc; mne.io.read_raw_snirf knows them.")
    counts = {
        "NIRSChannelCount": len(rows),
        "NIRSSourceOptodeCount": len(probe.sources),
        "NIRSDetectorOptodeCount": len(probe.detectors),
    }
    write_json(folder / f"{stem}_nirs.json", _about(signal, task) | counts)
    _events(folder, stem, signal, notes)
    path = folder / f"{stem}_nirs.snirf"
    write_snirf(path, signal, probe, stem.split("_")[0].removeprefix("sub-"), modulation, notes)
    return path
