"""The amplitudes and phases of modulated light in a SNIRF file, which MNE does not read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import h5py
import numpy as np

from drivers.channels.frequency_domain import as_type, degrees_per
from drivers.core.lazy_rows import in_memory
from drivers.core.recording import Recording, Stream
from drivers.core.stream import optical_name
from drivers.files.through_mne import read_through_mne

_CONTINUOUS_WAVE = 1
_TYPES = {_CONTINUOUS_WAVE: "dc", 101: "ac", 102: "phase"}  # the channel type of each of the standard's data types


class _Column(NamedTuple):
    """One column of a block of data."""

    block: str
    number: int  # of its measurement list, from 1
    type: str
    name: str  # that of the intensity of its pair and wavelength
    unit: str


def _scalar(entry: h5py.Group, name: str) -> int:
    return int(np.ravel(entry[name][()])[0])


def _columns(nirs: h5py.Group) -> list[_Column]:
    """The raw columns of the first block, and of any other with the same times. Without modulated light, none."""
    found = []
    times = np.ravel(nirs["data1/time"][()])
    for block in sorted(key for key in nirs if key.startswith("data")):
        if not np.array_equal(np.ravel(nirs[block]["time"][()]), times):
            continue
        if nirs[block]["dataTimeSeries"].shape[:1] != nirs["data1/dataTimeSeries"].shape[:1]:
            continue
        number = 1
        while entry := nirs[block].get(f"measurementList{number}"):
            found.append((block, number, _TYPES.get(_scalar(entry, "dataType")), entry))
            number += 1
    if not any(type_name in ("ac", "phase") for _, _, type_name, _ in found):
        return []

    wavelengths = np.ravel(nirs["probe/wavelengths"][()])
    columns = []
    for block, number, type_name, entry in found:
        if type_name:
            wavelength = int(wavelengths[_scalar(entry, "wavelengthIndex") - 1])  # as MNE names it
            source = f"S{_scalar(entry, 'sourceIndex')}"
            detector = f"D{_scalar(entry, 'detectorIndex')}"
            unit = bytes(np.ravel(entry["dataUnit"][()])[0]).decode() if "dataUnit" in entry else ""
            columns.append(_Column(block, number, type_name, optical_name(source, detector, "od", wavelength), unit))
    return columns


def _values(nirs: h5py.Group, columns: Sequence[_Column]) -> np.ndarray:
    """The columns' values (n_rows, n_columns)."""
    blocks = {block: nirs[block]["dataTimeSeries"][()] for block in {column.block for column in columns}}
    return np.column_stack([blocks[column.block][:, column.number - 1] for column in columns]).astype(np.float64)


def _write_as_continuous_wave(nirs: h5py.Group, amplitudes: Sequence[_Column], path: Path) -> None:
    """Write a SNIRF file like this one, whose only data are the ``amplitudes``, as intensities."""
    with h5py.File(path, "w") as file:
        copy = file.create_group("nirs")
        for key in nirs:
            if not key.startswith(("data", "aux")):
                nirs.copy(key, copy)
        block = copy.create_group("data1")
        nirs.copy("data1/time", block, "time")
        block["dataTimeSeries"] = _values(nirs, amplitudes)
        for number, column in enumerate(amplitudes, 1):
            entry = block.create_group(f"measurementList{number}")
            original = nirs[column.block][f"measurementList{column.number}"]
            for name in ("sourceIndex", "detectorIndex", "wavelengthIndex"):
                entry[name] = _scalar(original, name)
            entry["dataType"] = _CONTINUOUS_WAVE


def _read_amplitudes(nirs: h5py.Group, amplitudes: Sequence[_Column]) -> Recording:
    """Have MNE read the ``amplitudes``, with the probe and the stimuli."""
    with TemporaryDirectory() as folder:
        copy = Path(folder) / "amplitudes.snirf"
        _write_as_continuous_wave(nirs, amplitudes, copy)
        recording = read_through_mne(copy, "snirf")
        for stream in recording.streams:
            stream.samples = in_memory(stream.samples)
    return recording


def _with_columns(stream: Stream, nirs: h5py.Group, columns: Sequence[_Column]) -> Stream:
    """The stream with the ``columns`` after its own, but for repeats and for those that lack an intensity."""
    intensities = {channel.name: channel for channel in stream.info.channels if channel.type == "intensity"}
    unique = {(column.name, column.type): column for column in reversed(columns)}
    columns = [column for column in columns if column.name in intensities and column in unique.values()]
    if not columns:
        return stream
    channels = tuple(as_type(intensities[column.name], column.type) for column in columns)
    factors = [degrees_per(column.unit) if column.type == "phase" else 1.0 for column in columns]
    rows = np.rint(stream.timestamps * stream.info.sfreq).astype(int)  # an export's filler rows are not among them
    samples = np.hstack((in_memory(stream.samples), _values(nirs, columns)[rows] * factors))
    return replace(stream, info=replace(stream.info, channels=stream.info.channels + channels), samples=samples)


def read_optical(path: Path) -> Recording:
    """Read a SNIRF file's first block of data, and the amplitudes and phases of modulated light from any block.

    If the first block is of such light, the intensity that is decoded is the AC, or where there is none the DC.
    """
    with h5py.File(path, "r") as file:
        nirs = file["nirs"]
        columns = _columns(nirs)
        if not columns:
            return read_through_mne(path, "snirf")
        if all(column.type == "dc" for column in columns if column.block == "data1"):
            recording = read_through_mne(path, "snirf")
            others = [column for column in columns if column.block != "data1"]
        else:
            by_name: dict[str, _Column] = {}
            for type_name in ("ac", "dc"):
                for column in columns:
                    if column.type == type_name:
                        by_name.setdefault(column.name, column)
            if not by_name:
                raise ValueError("it has phases, but no amplitude")
            recording = _read_amplitudes(nirs, list(by_name.values()))
            others = [column for column in columns if column.type != getattr(by_name.get(column.name), "type", "")]
        stream = recording.streams[0]
        recording.streams[0] = _with_columns(stream, nirs, others)
        blocks = {key for key in nirs if key.startswith("data")}
    is_all_read = recording.streams[0] is not stream and blocks == {column.block for column in columns}
    if is_all_read:
        recording.notes[:] = [note for note in recording.notes if "multiple recordings" not in note]
    return recording
