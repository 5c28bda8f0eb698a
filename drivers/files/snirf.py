"""SNIRF. MNE reads the light; it assumes even times that start at 0 and are in seconds, so those are read here."""

import math
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from drivers.core.base import text_samples
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import MAX_CHANNELS, MAX_SFREQ, Channel, StreamInfo, text_stream
from drivers.files.through_mne import is_flaw, read_through_mne


def _text(entry: h5py.Dataset) -> str:
    return bytes(np.ravel(entry[()])[0]).decode()


def _in_seconds(
    onsets: np.ndarray, timestamps: np.ndarray, per_second: float, notes: list[str]
) -> tuple[np.ndarray, float]:
    """The standard has stimuli in seconds on the samples' clock. Some programs do otherwise, which shows.

    Gives the onsets, and the factor for their durations.
    """

    def share(times: np.ndarray) -> float:
        return float(np.mean((times >= timestamps[0] - 1) & (times <= timestamps[-1] + 1)))

    if share(onsets) > 0.5:
        return onsets, 1.0
    for how, times in (("in ms", onsets / per_second), ("counted from the first sample", onsets + timestamps[0])):
        if share(times) == 1 and times.max() > timestamps[0] + np.ptp(timestamps) / 20:
            notes.append(f"Its stimuli lie outside the recording unless they are {how}, so they are taken to be.")
            return times, 1 / per_second if how == "in ms" else 1.0
    return onsets, 1.0


def _auxiliary(nirs: h5py.Group, per_second: float, notes: list[str]) -> list[Stream]:
    """A stream for each set of signals that share their times."""
    sets: dict[bytes, list[tuple[Channel, np.ndarray]]] = {}
    keys, n_read = sorted((key for key in nirs if key.startswith("aux")), key=lambda key: (len(key), key)), 0
    for group in (nirs[key] for key in keys):
        with suppress(KeyError, ValueError, TypeError, IndexError):
            name, unit = _text(group["name"]), _text(group["dataUnit"]) if "dataUnit" in group else ""
            values, times = (np.array(group[key][()], float) for key in ("dataTimeSeries", "time"))
            times = times.ravel() / per_second
            if len(times) == 2 < len(values):  # start and step
                times = times[0] + times[1] * np.arange(len(values))
            columns = values.reshape(len(times), -1).T
            if 0 < len(columns) <= MAX_CHANNELS and np.isfinite(times).all() and times[-1] > times[0]:
                names = [name] if len(columns) == 1 else [f"{name}-{n + 1}" for n in range(len(columns))]
                own = [Channel(name=label, unit=unit) for label in names]
                sets.setdefault(times.tobytes(), []).extend(zip(own, columns, strict=True))
                n_read += 1
    if n_read < len(keys):
        notes.append(f"Auxiliary signals that are empty or do not fit their times are left out: {len(keys) - n_read}.")
    streams = []
    for number, (key, signals) in enumerate(sets.items(), 1):
        timestamps, name = np.frombuffer(key).copy(), f"aux{number if number > 1 else ''}"
        sfreq = round(float((len(timestamps) - 1) / (timestamps[-1] - timestamps[0])), 9)
        channels = tuple(channel for channel, _ in signals)
        info = StreamInfo(name=name, kind="aux", sfreq=min(sfreq, MAX_SFREQ), channels=channels, dtype="float64")
        streams.append(Stream(info, np.column_stack([column for _, column in signals]), timestamps))
    return streams


def _check_claims(path: Path) -> None:
    """A small HDF5 file can claim arrays of any size, and reading one fills the memory with zeros."""
    sizes: list[int] = []

    def count(_: str, entry: object) -> None:
        if isinstance(entry, h5py.Dataset):
            sizes.append(math.prod(entry.shape or ()) * max(entry.dtype.itemsize, 8))

    with h5py.File(path, "r") as file:
        file.visititems(count)
    check_size(path, sum(sizes))


def read_snirf(path: Path) -> Recording:
    _check_claims(path)
    recording = read_through_mne(path, "snirf")
    with h5py.File(path, "r") as file:
        nirs = file["nirs"]
        per_second = 1000.0 if _text(nirs["metaDataTags/TimeUnit"]) == "ms" else 1.0
        times = np.ravel(nirs["data1/time"][()]).astype(np.float64) / per_second
        tables = [(np.atleast_2d(s["data"][()]), s) for key, s in nirs.items() if "stim" in key and "data" in s]
        rows = [(row, _text(s["name"])) for table, s in tables if table.shape[1] > 1 for row in table]
        aux = _auxiliary(nirs, per_second, recording.notes)
    streams = [stream for stream in recording.streams if stream.info.kind != "markers"]
    timestamps = (
        times if len(times) == len(streams[0].timestamps) else times[0] + streams[0].timestamps
    )  # start and step
    if not (np.isfinite(timestamps).all() and (np.diff(timestamps) > 0).all()):
        raise ValueError("its times do not rise")
    for stream in streams:
        stream.timestamps = timestamps
    notes = [note for note in recording.notes if "jitter" not in note]
    for stream in aux:
        if len(timestamps) < len(times) and np.array_equal(stream.timestamps, times):  # it has the light's holes
            stream.samples = stream.samples[np.rint((timestamps - times[0]) * streams[0].info.sfreq).astype(int)]
            stream.timestamps = timestamps
    streams, spans = streams + aux, []
    if events := sorted((r[0], label, r[1]) for r, label in rows if np.isfinite(r[0]) and not is_flaw(label, r[1])):
        given, labels, lengths = zip(*events, strict=True)
        onsets, factor = _in_seconds(np.array(given, float), timestamps, per_second, notes)
        streams.append(Stream(text_stream("markers"), text_samples(list(labels)), onsets))
        own = zip(labels, onsets.tolist(), (np.array(lengths, float) * factor).tolist(), strict=True)
        spans = [span for span in own if 0 < span[2] < np.inf]
    return Recording(path, streams, notes, spans=spans, optodes=recording.optodes)
