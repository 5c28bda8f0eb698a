"""SNIRF. MNE reads the light; it assumes even times that start at 0 and are in seconds, so those are read here."""

from pathlib import Path

import h5py
import numpy as np

from drivers.base import text_samples
from drivers.files.through_mne import read_through_mne
from drivers.recording import Recording, Stream
from drivers.stream import text_stream


def _text(entry: h5py.Dataset) -> str:
    return bytes(np.ravel(entry[()])[0]).decode()


def _in_seconds(onsets: np.ndarray, stamps: np.ndarray, per_second: float, notes: list[str]) -> np.ndarray:
    """The standard has stimuli in seconds on the samples' clock. Some programs do otherwise, which shows."""

    def share(times: np.ndarray) -> float:
        return float(np.mean((times >= stamps[0] - 1) & (times <= stamps[-1] + 1)))

    if share(onsets) > 0.5:
        return onsets
    for how, times in (("in ms", onsets / per_second), ("counted from the first sample", onsets + stamps[0])):
        if share(times) == 1 and times.max() > stamps[0] + np.ptp(stamps) / 20:
            notes.append(f"Its stimuli lie outside the recording unless they are {how}, so they are taken to be.")
            return times
    return onsets


def read_snirf(path: Path) -> Recording:
    recording = read_through_mne(path, "snirf")
    with h5py.File(path, "r") as file:
        nirs = file["nirs"]
        per_second = 1000.0 if _text(nirs["metaDataTags/TimeUnit"]) == "ms" else 1.0
        times = np.ravel(nirs["data1/time"][()]).astype(np.float64) / per_second
        tables = [(np.atleast_2d(s["data"][()]), s) for key, s in nirs.items() if "stim" in key and "data" in s]
        events = sorted((float(row[0]), _text(s["name"])) for table, s in tables if table.shape[1] > 1 for row in table)
    streams = [stream for stream in recording.streams if stream.info.kind != "markers"]
    stamps = times if len(times) == len(streams[0].stamps) else times[0] + streams[0].stamps  # start and step
    if not (np.isfinite(stamps).all() and (np.diff(stamps) > 0).all()):
        raise ValueError("its times do not rise")
    for stream in streams:
        stream.stamps = stamps
    notes = [note for note in recording.notes if "jitter" not in note]
    if events := [event for event in events if np.isfinite(event[0])]:
        onsets = _in_seconds(np.array([onset for onset, _ in events]), stamps, per_second, notes)
        streams.append(Stream(text_stream("markers"), text_samples([label for _, label in events]), onsets))
    return Recording(path, streams, notes, spans=recording.spans)
