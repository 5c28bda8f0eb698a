"""Writing SNIRF 1.1 files. Most readers take only the first block of data, so that has the channels that we decode."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from drivers.core.lazy_rows import blocks, rows_per_block
from drivers.core.spelling import option
from drivers.core.stream import Channel
from drivers.export.probe import Probe
from drivers.export.signal import Event, Signal
from drivers.export.text import escaped, fit_code, fit_labels, fit_names

_FORBIDDEN = r"[^\x01-\x7f]"  # the standard's own library, and so its validator, reads only ASCII
_DATA_TYPES = {"intensity": 1, "dc": 1, "ac": 101, "phase": 102}
_PROCESSED = 99999  # the data type of all others, which have a label
_DATA_TYPE_LABELS = {"od": "dOD", "hbo": "HbO", "hbr": "HbR"}
_UNITS = {"hbo": "uM", "hbr": "uM", "phase": "deg"}


class _Column(NamedTuple):
    """One column of a block of data."""

    channel: int  # index among the signal's channels
    type: str  # the channel type that it is written as


def _put(group: Any, **entries: Any) -> None:
    """Add datasets to an HDF5 group as the standard wants: text of variable length, 32-bit integers, true scalars."""
    for name, value in entries.items():
        if isinstance(value, str | list):
            dtype = h5py.string_dtype()
        elif type(value) is int:
            dtype = "i4"
        else:
            dtype = "f8"
        group.create_dataset(name, data=value, dtype=dtype)


def unit_of(channel: Channel) -> str:
    """The unit to write for an optical channel. Intensity keeps only a unit that no reader will convert or refuse."""
    if channel.type in _UNITS:
        return _UNITS[channel.type]
    if channel.unit == "V" and channel.type != "od":
        return "V"
    return ""


def _write_block(
    group: Any, signal: Signal, probe: Probe, columns: Sequence[_Column], wavelengths: list[float]
) -> None:
    picks = [column.channel for column in columns]
    series = group.create_dataset("dataTimeSeries", (signal.n_rows, len(picks)), "f8")
    for rows in signal.blocks():
        series[rows] = signal.read(rows)[picks].T
    n_times = max(signal.n_rows, 2)  # a single row gets two times, which are read as a start and a step
    _put(group, time=np.arange(n_times) / signal.sfreq)
    for number, column in enumerate(columns, 1):
        channel = signal.channels[column.channel]
        entry = group.create_group(f"measurementList{number}")
        _put(
            entry,
            sourceIndex=probe.sources[channel.source],
            detectorIndex=probe.detectors[channel.detector],
            wavelengthIndex=wavelengths.index(channel.wavelength) + 1 if channel.wavelength else 1,
            dataType=_DATA_TYPES.get(column.type, _PROCESSED),
            dataTypeIndex=1,
        )
        if column.type in _DATA_TYPE_LABELS:
            _put(entry, dataTypeLabel=_DATA_TYPE_LABELS[column.type])
        if unit_of(channel):
            _put(entry, dataUnit=unit_of(channel))


def _frequency_domain_columns(signal: Signal, probe: Probe) -> list[_Column]:
    """The DC, AC and phase channels. Where a pair has a phase but no AC, its intensity is its AC, and is repeated."""
    columns = [_Column(index, signal.channels[index].type) for index in probe.frequency_domain]
    present = {(channel.pair, channel.wavelength, channel.type) for channel in signal.channels}
    for index, channel in enumerate(signal.channels):
        has_phase = (channel.pair, channel.wavelength, "phase") in present
        has_ac = (channel.pair, channel.wavelength, "ac") in present
        if channel.type == "intensity" and has_phase and not has_ac:
            columns.append(_Column(index, "ac"))
    return columns


def _data_blocks(signal: Signal, probe: Probe) -> list[list[_Column]]:
    data_blocks = []
    for group in probe.channel_groups:
        data_blocks.append([_Column(index, signal.channels[index].type) for index in group])
    if probe.frequency_domain:
        data_blocks.append(_frequency_domain_columns(signal, probe))
    return data_blocks


def _optode_labels(numbers: dict[str, int], prefix: str) -> list[str]:
    """A label for every number up to the highest, including those that the probe does not use."""
    names = {number: escaped(name, _FORBIDDEN) for name, number in numbers.items()}
    return [names.get(number, f"{prefix}{number}") for number in range(1, max(names) + 1)]


def _write_probe(group: Any, probe: Probe, wavelengths: list[float], modulation: float | None) -> None:
    _put(
        group,
        wavelengths=np.array(wavelengths or [0.0, 0.0]),
        sourcePos3D=probe.source_positions,
        detectorPos3D=probe.detector_positions,
        sourceLabels=_optode_labels(probe.sources, "S"),
        detectorLabels=_optode_labels(probe.detectors, "D"),
    )
    if modulation and probe.frequency_domain:
        _put(group, frequencies=np.array([modulation * 1e6]))


def _write_stimuli(nirs: Any, events: Sequence[Event]) -> None:
    tables: dict[str, list[tuple[float, float, float]]] = {}
    for onset, duration, label in events:
        tables.setdefault(label, []).append((onset, duration, 1.0))
    for number, (label, rows) in enumerate(tables.items(), 1):
        _put(nirs.create_group(f"stim{number}"), name=label, data=np.array(rows))


def _add_auxiliary(nirs: Any, number: int, name: str, channel: Channel, timestamps: np.ndarray) -> Any:
    """Add the group of an auxiliary signal, and return the dataset (n_samples, 1) that is to take its values."""
    group = nirs.create_group(f"aux{number}")
    _put(group, name=name)
    series = group.create_dataset("dataTimeSeries", (len(timestamps), 1), "f8")
    _put(group, time=timestamps)
    if channel.unit:
        _put(group, dataUnit="uV" if channel.unit == "microvolts" else escaped(channel.unit, _FORBIDDEN))
    return series


def _write_auxiliary(nirs: Any, signal: Signal, picks: Sequence[int], notes: list[str]) -> None:
    """Write the signal's picked channels, and each channel of its other streams, as auxiliary signals."""
    times = np.arange(signal.n_rows) / signal.sfreq
    channels = [(signal.channels[index], times) for index in picks]
    for stream in signal.others:
        channels += [(channel, stream.timestamps) for channel in stream.info.channels]
    names = fit_names([channel.name for channel, _ in channels], _FORBIDDEN, notes)
    datasets = []
    for index, (channel, timestamps) in enumerate(channels):
        datasets.append(_add_auxiliary(nirs, index + 1, names[index], channel, timestamps))
    if picks:
        for rows in signal.blocks():
            for series, values in zip(datasets, signal.read(rows)[picks], strict=False):
                series[rows] = values[:, None]
    n_filled = len(picks)
    for stream in signal.others:
        for rows in blocks(len(stream.timestamps), rows_per_block(stream.info.n_channels)):
            for series, values in zip(datasets[n_filled:], stream.samples[rows].T, strict=False):
                series[rows] = values[:, None]
        n_filled += stream.info.n_channels


def write_snirf(
    path: Path, signal: Signal, probe: Probe, subject: str | None, modulation: float | None, notes: list[str]
) -> None:
    """Write an fNIRS signal as SNIRF, under the ID ``subject`` or else its participant's code.

    ``modulation`` is the frequency of a frequency-domain device's light, in MHz.
    """
    data_blocks = _data_blocks(signal, probe)
    in_blocks = {column.channel for block in data_blocks for column in block}
    optical_channels = [signal.channels[index] for index in in_blocks]
    wavelengths = sorted({float(channel.wavelength) for channel in optical_channels if channel.wavelength})
    if not wavelengths:
        notes.append("The wavelengths behind the haemoglobin are unknown, and are written as 0.")
    if len(data_blocks) > 1:
        types = ", ".join(dict.fromkeys(column.type for block in data_blocks[1:] for column in block))
        notes.append(f"Channels of the types {types} are in further blocks of the SNIRF file, which MNE does not read.")
    if probe.frequency_domain and modulation is None:
        notes.append(
            f"The light's modulation frequency is unknown and left out. Give it with {option('modulation', 'MHZ')}."
        )
    if subject is None and signal.participant:
        subject = fit_code(signal.participant, _FORBIDDEN, notes)
    # Through Python's file, so that a full disk raises a plain OSError and the file can still be closed and removed.
    with path.open("w+b") as handle, h5py.File(handle, "w") as file:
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
        _write_probe(nirs.create_group("probe"), probe, wavelengths, modulation)
        for number, block in enumerate(data_blocks, 1):
            _write_block(nirs.create_group(f"data{number}"), signal, probe, block, wavelengths)
        _write_stimuli(nirs, fit_labels(signal.events, _FORBIDDEN, notes))
        not_in_blocks = [index for index in range(len(signal.channels)) if index not in in_blocks]
        _write_auxiliary(nirs, signal, not_in_blocks, notes)
