"""Putting a recording's streams on one timeline, with the timestamps that the engine uses."""

from dataclasses import replace

import numpy as np

from drivers.core.lazy_rows import StoredRows, blocks
from drivers.core.recording import Stream
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.segments import unfold
from drivers.timing.smoothing import Smoother


def smoothed(stream: Stream, sfreq: float) -> Stream:
    """The stream with the stamps that a live session gives the engine.

    One that is too long to hold, so that its samples stay in their file, gives up its own stamps for them.
    """
    smooth, offsets = Smoother(stream.info.kind, sfreq), stream.offsets
    timestamps = stream.timestamps if isinstance(stream.samples, StoredRows) else np.empty(len(stream.timestamps))
    for block in blocks(len(timestamps)):
        timestamps[block] = smooth(stream.timestamps[block], None if offsets is None else offsets[block])
    return replace(stream, timestamps=timestamps)


def on_one_timeline(streams: list[Stream], notes: list[str]) -> list[Stream]:
    """A recording's streams, ready for finding trials in. Marker times are never smoothed."""
    return [smoothed(s, s.info.sfreq) if s.info.kind in SIGNAL_KINDS else s for s in unfold(streams, notes)]
