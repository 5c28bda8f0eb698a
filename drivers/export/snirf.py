"""SNIRF 1.1. Most readers take only the first block of data, so that has the light that we decode."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from drivers.core.stream import Channel
from drivers.export.probe import Probe
from drivers.export.signal import Event, Signal
from drivers.export.text import escaped, fit_labels, fit_names

_UNFIT = r"[^\x01-\x7f]"  # the standard's own library, and so its validator, reads only ASCII
_PROCESSED = 99999
_CODES = {"intensity": 1, "dc": 1, "ac": 101, "phase": 102}
_LABELS = {"od": "dOD", "hbo": "HbO", "hbr": "HbR"}
_UNITS = {"hbo": "uM", "hbr": "uM", "phase": "deg"}


def _put(group: Any, **entries: Any) -> None:
    """The standard wants text of variable length, 32-bit integers, and scalars that are no arrays."""
    for name, value in entries.items():
        is_text = isinstance(value, str | list)
        group.create_dataset(
            name, data=value, dtype=h5py.string_dtype() if is_text else "i4" if type(value) is int else "f8"
        )


def unit_of(channel: Channel) -> str:
    """Light keeps only a unit that no reader will convert or refuse."""
    return _UNITS.get(channel.type, "V" if channel.unit == "V" and channel.type != "od" else "")


def _block(group: Any, signal: Signal, probe: Probe, columns: Sequence[tuple[int, str]], colours: list[float]) -> None:
    """``columns``: each one's channel, and the type to give it."""
    values = signal.values[[at for at, _ in columns]].T
    _put(group, dataTimeSeries=values, time=np.arange(max(signal.n_rows, 2)) / signal.sfreq)  # two: start and step
    for number, (at, kind) in enumerate(columns, 1):
        channel, entry = signal.channels[at], group.create_group(f"measurementList{number}")
        _put(
            entry,
            sourceIndex=probe.sources[channel.source],
            detectorIndex=probe.detectors[channel.detector],
            wavelengthIndex=colours.index(channel.wavelength) + 1 if channel.wavelength else 1,
            dataType=_CODES.get(kind, _PROCESSED),
            dataTypeIndex=1,
        )
        optional = {"dataTypeLabel": _LABELS.get(kind), "dataUnit": unit_of(channel)}
        _put(entry, **{name: text for name, text in optional.items() if text})


def _modulated(signal: Signal, probe: Probe) -> list[tuple[int, str]]:
    """The frequency-domain channels. A pair that has a phase and no other AC decodes its AC, which is repeated."""
    there = {(c.pair, c.wavelength, c.type) for c in signal.channels}
    return [(at, signal.channels[at].type) for at in probe.modulated] + [
        (at, "ac")
        for at, c in enumerate(signal.channels)
        if c.type == "intensity" and (c.pair, c.wavelength, "phase") in there
        if (c.pair, c.wavelength, "ac") not in there
    ]


def _labels(numbers: dict[str, int], prefix: str) -> list[str]:
    names = {number: escaped(name, _UNFIT) for name, number in numbers.items()}
    return [names.get(number, f"{prefix}{number}") for number in range(1, max(names) + 1)]


def _stimuli(nirs: Any, events: Sequence[Event]) -> None:
    tables: dict[str, list[tuple[float, float, float]]] = {}
    for onset, duration, label in events:
        tables.setdefault(label, []).append((onset, duration, 1.0))
    for number, (label, rows) in enumerate(tables.items(), 1):
        _put(nirs.create_group(f"stim{number}"), name=label, data=np.array(rows))


def _auxiliary(nirs: Any, signal: Signal, picks: Sequence[int], notes: list[str]) -> None:
    times = np.arange(signal.n_rows) / signal.sfreq
    series = [(signal.channels[at], signal.values[at], times) for at in picks]
    series += [(c, s.samples[:, at], s.timestamps) for s in signal.others for at, c in enumerate(s.info.channels)]
    names = fit_names([channel.name for channel, _, _ in series], _UNFIT, notes)
    for number, (name, (channel, values, timestamps)) in enumerate(zip(names, series, strict=True), 1):
        group = nirs.create_group(f"aux{number}")
        _put(group, name=name, dataTimeSeries=values[:, None], time=timestamps)
        if channel.unit:
            _put(group, dataUnit="uV" if channel.unit == "microvolts" else escaped(channel.unit, _UNFIT))


def write_snirf(
    path: Path, signal: Signal, probe: Probe, subject: str | None, modulation: float | None, notes: list[str]
) -> None:
    """``modulation`` is the light's, in MHz."""
    blocks = [[(at, signal.channels[at].type) for at in family] for family in probe.families]
    blocks += [_modulated(signal, probe)] if probe.modulated else []
    paired = {at for block in blocks for at, _ in block}
    colours = sorted({float(nm) for at in paired if (nm := signal.channels[at].wavelength)})
    if not colours:
        notes.append("The wavelengths behind the haemoglobin are unknown, and are written as 0.")
    if len(blocks) > 1:
        kinds = ", ".join(dict.fromkeys(kind for block in blocks[1:] for _, kind in block))
        notes.append(f"Channels of the types {kinds} are in further blocks of the SNIRF file, which MNE does not read.")
    if probe.modulated and modulation is None:
        notes.append("The light's modulation frequency is unknown and left out. Give it with --modulation MHZ.")
    with h5py.File(path, "w") as file:
        _put(file, formatVersion="1.1")
        nirs = file.create_group("nirs")
        _put(
            nirs.create_group("metaDataTags"),
            SubjectID=subject or "unknown",
            MeasurementDate="unknown",
            MeasurementTime="unknown",
            LengthUnit="mm",
            TimeUnit="s",
            FrequencyUnit="Hz",
        )
        _put(
            nirs.create_group("probe"),
            wavelengths=np.array(colours or [0.0, 0.0]),
            sourcePos3D=probe.source_places,
            detectorPos3D=probe.detector_places,
            sourceLabels=_labels(probe.sources, "S"),
            detectorLabels=_labels(probe.detectors, "D"),
            **({"frequencies": np.array([modulation * 1e6])} if modulation and probe.modulated else {}),
        )
        for number, block in enumerate(blocks, 1):
            _block(nirs.create_group(f"data{number}"), signal, probe, block, colours)
        _stimuli(nirs, fit_labels(signal.events, _UNFIT, notes))
        _auxiliary(nirs, signal, [at for at in range(len(signal.channels)) if at not in paired], notes)
