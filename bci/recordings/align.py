"""Putting recordings of separate devices on one clock, by the triggers that they share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bci.engine.markers import distinct_markers
from bci.errors import InputError
from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.alignment import Alignment, Triggers, align


def _fall_on_samples(times: np.ndarray, stream: Stream) -> bool:
    """Whether over 90 % of ``times`` lie within a tenth of a sample period of one of the stream's samples."""
    timestamps = stream.timestamps
    if len(timestamps) < 2 or not len(times):
        return False
    midpoints = (timestamps[1:] + timestamps[:-1]) / 2
    nearest = timestamps[np.searchsorted(midpoints, times)]
    return bool(np.mean(np.abs(nearest - times) < 0.1 / stream.info.sfreq) > 0.9)


def _triggers_of(recording: Recording) -> Triggers:
    """A recording's markers as triggers.

    Markers that fall on a signal's samples were read from that signal, and so were seen up to a sample late. The
    triggers' period is that of the fastest such signal, or 0 without one.
    """
    markers = distinct_markers(recording.streams)
    times = np.array([time for time, _ in markers])
    labels = [label for _, label in markers]
    signals = [stream for stream in recording.streams if stream.info.kind in SIGNAL_KINDS]
    periods = [1 / stream.info.sfreq for stream in signals if _fall_on_samples(times, stream)]
    return Triggers(labels, times, min(periods, default=0.0))


def _on_reference_clock(stream: Stream, alignment: Alignment, trigger_period: float) -> Stream:
    timestamps = stream.timestamps + alignment.correction(stream.timestamps)
    if stream.info.kind == "markers":
        # A trigger came, on average, half a sample before the sample that shows it.
        timestamps = timestamps - trigger_period / 2
    return replace(stream, timestamps=timestamps)


def merged(recordings: Sequence[Recording], notes: list[str]) -> tuple[list[Stream], list[dict[str, Any]]]:
    """All recordings' streams on the first one's clock, and a summary of the fit for each of the others.

    Each recording has to be on one timeline already.
    """
    reference = recordings[0]
    reference_triggers = _triggers_of(reference)
    streams = list(reference.streams)
    fits = []
    for recording in recordings[1:]:
        triggers = _triggers_of(recording)
        try:
            alignment = align(reference_triggers, triggers)
        except SourceError as error:
            raise InputError(
                f"'{recording.path}' cannot be aligned to '{reference.path}': {error}. Compare their markers with "
                "'bci info'."
            ) from None
        if alignment.periodic:
            notes.append(
                f"The triggers of '{recording.path}' are regular, so the fit holds only if neither file missed the "
                "first or the last."
            )
        fits.append({"name": str(recording.path), "reference": str(reference.path)} | alignment.summary())
        streams += [_on_reference_clock(stream, alignment, triggers.period) for stream in recording.streams]
    return streams, fits
