"""Laying out a recording whose stamps run backwards, so that no cue can land on another moment's samples."""

from dataclasses import replace

import numpy as np

from drivers.core.lazy_rows import steps_back
from drivers.core.recording import Stream
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.limits import longest_step

_APART = 120.0  # seconds put between segments, which no trial reaches across
_SLACK = 60.0  # by how much streams of one segment may start apart


def _resets(stream: Stream) -> np.ndarray:
    """The first sample after each step back. Markers may be a little out of order without a reset."""
    info = stream.info
    back = longest_step(info.kind, info.sfreq) if info.sfreq else 3.0
    return steps_back(stream.timestamps, back)


def unfold(streams: list[Stream], notes: list[str]) -> list[Stream]:
    """Move each stretch after a clock reset behind the one before it.

    A stream that resets as often as the signal moves with it. One that does not reset is on the first stretch's
    clock at best: it stays, and its markers at times that two stretches share are left out.
    """
    signals = [s for s in streams if s.info.kind in SIGNAL_KINDS and len(_resets(s))]
    if not signals:
        return streams
    lead = signals[0]
    parts = np.split(lead.timestamps, _resets(lead))
    everything = np.concatenate([s.timestamps for s in streams if s.info.kind != "aux"])
    shifts = np.arange(len(parts)) * (np.ptp(everything) + _APART)
    unfolded, n_dropped = [], 0
    for stream in streams:
        resets = _resets(stream)
        starts = stream.timestamps[resets]
        if len(resets) == len(parts) - 1 and all(t > p[0] - _SLACK for t, p in zip(starts, parts[1:], strict=True)):
            moved = shifts[np.searchsorted(resets, np.arange(len(stream.timestamps)), "right")]
            stream = replace(stream, timestamps=stream.timestamps + moved)
        elif stream.info.kind == "markers":
            keep = sum((stream.timestamps >= part[0]) & (stream.timestamps <= part[-1]) for part in parts[1:]) == 0
            n_dropped += int(np.sum(~keep))
            stream = Stream(stream.info, stream.samples[keep], stream.timestamps[keep])
        unfolded.append(stream)
    notes.append(
        f"The clock of '{lead.info.name}' was set back {len(parts) - 1} time{'s' * (len(parts) > 2)}; "
        "each stretch is a segment of its own."
        + (f" {n_dropped} markers cannot be placed in one and are left out." if n_dropped else "")
    )
    return unfolded
