"""Separating the segments of a recording whose clock was reset, so that no cue lands on another segment's samples."""

from dataclasses import replace

import numpy as np

from drivers.core.lazy_rows import steps_back
from drivers.core.recording import Stream
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.limits import longest_step

_SEPARATION_SECONDS = 120.0  # put between segments; no trial reaches across that
_START_SLACK_SECONDS = 60.0  # by how much the streams of one segment may start apart
_MARKER_DISORDER_SECONDS = 3.0  # markers may be this far out of order without a reset


def _resets(stream: Stream) -> np.ndarray:
    """The index of the first sample after each clock reset."""
    info = stream.info
    least = longest_step(info.kind, info.sfreq) if info.sfreq else _MARKER_DISORDER_SECONDS
    return steps_back(stream.timestamps, least)


def _resets_with(stream: Stream, resets: np.ndarray, later_segments: list[np.ndarray]) -> bool:
    """Whether a stream's ``resets`` are those that begin the signal's ``later_segments`` of timestamps."""
    if len(resets) != len(later_segments):
        return False
    starts = zip(stream.timestamps[resets], later_segments, strict=True)
    return all(start > segment[0] - _START_SLACK_SECONDS for start, segment in starts)


def _without_markers_in(markers: Stream, segments: list[np.ndarray]) -> Stream:
    is_inside = np.zeros(len(markers.timestamps), bool)
    for segment in segments:
        is_inside |= (markers.timestamps >= segment[0]) & (markers.timestamps <= segment[-1])
    return Stream(markers.info, markers.samples[~is_inside], markers.timestamps[~is_inside])


def separate_segments(streams: list[Stream], notes: list[str]) -> list[Stream]:
    """Shift the timestamps after each clock reset, so that each segment comes after the one before it.

    A stream that resets as often as the signal moves with it. One that does not reset is on the first segment's
    clock at best: it stays, and its markers at times that a later segment has too are left out.
    """
    reset_signals = [stream for stream in streams if stream.info.kind in SIGNAL_KINDS and len(_resets(stream))]
    if not reset_signals:
        return streams
    signal = reset_signals[0]
    later_segments = np.split(signal.timestamps, _resets(signal))[1:]
    n_resets = len(later_segments)
    all_timestamps = np.concatenate([stream.timestamps for stream in streams if stream.info.kind != "aux"])
    shifts = np.arange(n_resets + 1) * (np.ptp(all_timestamps) + _SEPARATION_SECONDS)
    separated = []
    n_dropped = 0
    for stream in streams:
        resets = _resets(stream)
        if _resets_with(stream, resets, later_segments):
            segment_of_sample = np.searchsorted(resets, np.arange(len(stream.timestamps)), "right")
            separated.append(replace(stream, timestamps=stream.timestamps + shifts[segment_of_sample]))
        elif stream.info.kind == "markers":
            kept = _without_markers_in(stream, later_segments)
            n_dropped += len(stream.timestamps) - len(kept.timestamps)
            separated.append(kept)
        else:
            separated.append(stream)
    times = "time" if n_resets == 1 else "times"
    note = f"The clock of '{signal.info.name}' was set back {n_resets} {times}; each stretch is a segment of its own."
    if n_dropped:
        note += f" {n_dropped} markers cannot be placed in one and are left out."
    notes.append(note)
    return separated
