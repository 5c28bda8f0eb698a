"""Putting a recording's streams on one timeline, with the timestamps that the engine uses."""

from dataclasses import replace

import numpy as np

from drivers.core.lazy_rows import StoredRows, blocks
from drivers.core.recording import Stream
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.segments import separate_segments
from drivers.timing.smoothing import Smoother


def smoothed_timestamps(stream: Stream, sfreq: float, out: np.ndarray | None = None) -> np.ndarray:
    """A stream's timestamps smoothed, as a live session gives them to the engine: in ``out``, or else a new array."""
    smooth = Smoother(stream.info.kind, sfreq)
    timestamps = np.empty(len(stream.timestamps)) if out is None else out
    for block in blocks(len(timestamps)):
        offsets = None if stream.offsets is None else stream.offsets[block]
        timestamps[block] = smooth(stream.timestamps[block], offsets)
    return timestamps


def smoothed(stream: Stream, sfreq: float) -> Stream:
    """The stream with its timestamps smoothed.

    A stream whose samples stay in their file, because it is too long for memory, has its timestamps overwritten.
    """
    out = stream.timestamps if isinstance(stream.samples, StoredRows) else None
    return replace(stream, timestamps=smoothed_timestamps(stream, sfreq, out))


def on_one_timeline(streams: list[Stream], notes: list[str]) -> list[Stream]:
    """A recording's streams, ready for finding trials in: clock resets undone, and the signals' timestamps smoothed.

    The times of markers are never smoothed.
    """
    return [
        smoothed(stream, stream.info.sfreq) if stream.info.kind in SIGNAL_KINDS else stream
        for stream in separate_segments(streams, notes)
    ]
