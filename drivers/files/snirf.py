"""Reading SNIRF files.

MNE reads the optical channels. It assumes that times are even, start at 0 and are in seconds, so the times, stimuli
and auxiliary signals are read here.
"""

import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from drivers.core.base import text_samples
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import MAX_CHANNELS, MAX_SFREQ, Channel, StreamInfo, text_stream
from drivers.files.snirf_frequency_domain import read_optical
from drivers.files.through_mne import is_export_mark


class _Stimulus(NamedTuple):
    """One row of a stimulus table, in the file's own unit of time."""

    onset: float
    label: str
    duration: float


def _text(entry: h5py.Dataset) -> str:
    return bytes(np.ravel(entry[()])[0]).decode()


def _stimuli(nirs: h5py.Group) -> list[_Stimulus]:
    """The stimuli in order of onset, without an export's marks."""
    stimuli = []
    for key, group in nirs.items():
        if "stim" not in key or "data" not in group:
            continue
        table = np.atleast_2d(group["data"][()])
        if table.shape[1] < 2:
            continue
        for onset, duration in table[:, :2]:
            label = _text(group["name"])
            if np.isfinite(onset) and not is_export_mark(label, duration):
                stimuli.append(_Stimulus(onset, label, duration))
    return sorted(stimuli)


def _onsets_in_seconds(
    onsets: np.ndarray, timestamps: np.ndarray, units_per_second: float, notes: list[str]
) -> tuple[np.ndarray, float]:
    """Put stimulus onsets on the samples' clock. Returns them, and the factor that converts their durations.

    The standard has them in seconds on that clock. Some programs do otherwise, which shows in onsets that lie outside
    the recording.
    """

    def share_inside(times: np.ndarray) -> float:
        return float(np.mean((times >= timestamps[0] - 1) & (times <= timestamps[-1] + 1)))

    if share_inside(onsets) > 0.5:
        return onsets, 1.0
    readings = (
        ("in ms", onsets / units_per_second, 1 / units_per_second),
        ("counted from the first sample", onsets + timestamps[0], 1.0),
    )
    for how, times, duration_factor in readings:
        if share_inside(times) == 1 and times.max() > timestamps[0] + np.ptp(timestamps) / 20:
            notes.append(f"Its stimuli lie outside the recording unless they are {how}, so they are taken to be.")
            return times, duration_factor
    return onsets, 1.0


def _read_aux_group(group: h5py.Group, units_per_second: float) -> tuple[np.ndarray, list[tuple[Channel, np.ndarray]]]:
    """One auxiliary group's timestamps, and each of its channels with its values."""
    name = _text(group["name"])
    unit = _text(group["dataUnit"]) if "dataUnit" in group else ""
    values = np.array(group["dataTimeSeries"][()], float)
    times = np.array(group["time"][()], float).ravel() / units_per_second
    if len(times) == 2 and len(values) > 2:  # a start and a step
        times = times[0] + times[1] * np.arange(len(values))
    columns = values.reshape(len(times), -1).T
    if not (0 < len(columns) <= MAX_CHANNELS and np.isfinite(times).all() and times[-1] > times[0]):
        raise ValueError("it is empty, or its times do not rise")
    if len(columns) == 1:
        return times, [(Channel(name=name, unit=unit), columns[0])]
    return times, [(Channel(name=f"{name}-{number}", unit=unit), column) for number, column in enumerate(columns, 1)]


def _aux_streams(nirs: h5py.Group, units_per_second: float, notes: list[str]) -> list[Stream]:
    """A stream for each set of auxiliary signals that share their times."""
    by_times: dict[bytes, list[tuple[Channel, np.ndarray]]] = {}
    keys = [key for key in nirs if key.startswith("aux")]
    keys.sort(key=lambda key: (len(key), key))  # aux2 before aux10
    n_read = 0
    for key in keys:
        group = nirs[key]
        with suppress(KeyError, ValueError, TypeError, IndexError):
            times, signals = _read_aux_group(group, units_per_second)
            by_times.setdefault(times.tobytes(), []).extend(signals)
            n_read += 1
    if n_read < len(keys):
        notes.append(f"Auxiliary signals that are empty or do not fit their times are left out: {len(keys) - n_read}.")
    streams = []
    for number, (time_bytes, signals) in enumerate(by_times.items(), 1):
        timestamps = np.frombuffer(time_bytes).copy()
        sfreq = round(float((len(timestamps) - 1) / (timestamps[-1] - timestamps[0])), 9)
        info = StreamInfo(
            name="aux" if number == 1 else f"aux{number}",
            kind="aux",
            sfreq=min(sfreq, MAX_SFREQ),
            channels=tuple(channel for channel, _ in signals),
            dtype="float64",
        )
        streams.append(Stream(info, np.column_stack([column for _, column in signals]), timestamps))
    return streams


def _check_declared_sizes(path: Path) -> None:
    """Refuse a file whose arrays are too large. A small HDF5 file can claim any size, and then reads as zeros."""
    sizes: list[int] = []

    def add_size(_: str, entry: object) -> None:
        if isinstance(entry, h5py.Dataset):
            sizes.append(math.prod(entry.shape or ()) * max(entry.dtype.itemsize, 8))

    with h5py.File(path, "r") as file:
        file.visititems(add_size)
    check_size(path, sum(sizes))


def read_snirf(path: Path) -> Recording:
    """Read a SNIRF file: its first block of data, any phases, its auxiliary signals and its stimuli."""
    _check_declared_sizes(path)
    from_mne = read_optical(path)
    with h5py.File(path, "r") as file:
        nirs = file["nirs"]
        units_per_second = 1000.0 if _text(nirs["metaDataTags/TimeUnit"]) == "ms" else 1.0
        file_times = np.ravel(nirs["data1/time"][()]).astype(np.float64) / units_per_second
        stimuli = _stimuli(nirs)
        aux_streams = _aux_streams(nirs, units_per_second, from_mne.notes)
    notes = [note for note in from_mne.notes if "jitter" not in note]  # the file's own times are used

    streams = [stream for stream in from_mne.streams if stream.info.kind != "markers"]
    timestamps = file_times
    if len(file_times) != len(streams[0].timestamps):  # a start and a step, or an export's filler rows were removed
        timestamps = file_times[0] + streams[0].timestamps
    if not (np.isfinite(timestamps).all() and (np.diff(timestamps) > 0).all()):
        raise ValueError("its times do not rise")
    for stream in streams:
        stream.timestamps = timestamps.copy()  # those of a long file are smoothed in place
    for stream in aux_streams:
        if len(timestamps) < len(file_times) and np.array_equal(stream.timestamps, file_times):
            # It was sampled with the optical channels, so it has the same filler rows.
            measured_rows = np.rint((timestamps - file_times[0]) * streams[0].info.sfreq).astype(int)
            stream.samples = stream.samples[measured_rows]
            stream.timestamps = timestamps
    streams += aux_streams

    spans = []
    if stimuli:
        onsets = np.array([stimulus.onset for stimulus in stimuli], float)
        onsets, duration_factor = _onsets_in_seconds(onsets, timestamps, units_per_second, notes)
        streams.append(Stream(text_stream("markers"), text_samples([stimulus.label for stimulus in stimuli]), onsets))
        for stimulus, onset in zip(stimuli, onsets.tolist(), strict=True):
            duration = float(stimulus.duration) * duration_factor
            if 0 < duration < np.inf:
                spans.append((stimulus.label, onset, duration))
    return Recording(path, streams, notes, spans=spans, optodes=from_mne.optodes, started=from_mne.started)
