"""Putting recordings of separate devices on one clock, by the triggers that they share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bci.engine.markers import distinct_markers
from bci.errors import InputError
from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream
from drivers.timing.alignment import Alignment, Triggers, align


def _triggers(recording: Recording) -> Triggers:
    """A recording's markers. Those that all fall on samples were seen up to a sample late."""
    marks = distinct_markers(recording.streams)
    times, period = np.array([mark[0] for mark in marks]), 0.0
    for stream in recording.streams:
        if stream.info.kind in ("eeg", "fnirs") and len(stream.timestamps) > 1 and len(times):
            nearest = stream.timestamps[np.searchsorted((stream.timestamps[1:] + stream.timestamps[:-1]) / 2, times)]
            if np.mean(np.abs(nearest - times) < 0.1 / stream.info.sfreq) > 0.9:
                period = min(period or np.inf, 1 / stream.info.sfreq)
    return Triggers([mark[1] for mark in marks], times, period)


def _moved(stream: Stream, alignment: Alignment, period: float) -> Stream:
    timestamps = stream.timestamps + alignment.correction(stream.timestamps)
    # A trigger came, on average, half a sample before the sample that shows it.
    return replace(stream, timestamps=timestamps - period / 2 if stream.info.kind == "markers" else timestamps)


def merged(recordings: Sequence[Recording], notes: list[str]) -> tuple[list[Stream], list[dict[str, Any]]]:
    """All streams on the first recording's clock, and the fit of each other one. Each is on one timeline already."""
    reference, streams, fits = _triggers(recordings[0]), list(recordings[0].streams), []
    for recording in recordings[1:]:
        try:
            alignment = align(reference, own := _triggers(recording))
        except SourceError as error:
            raise InputError(
                f"'{recording.path}' cannot be aligned to '{recordings[0].path}': {error}. Compare their markers with "
                "'bci info'."
            ) from None
        if alignment.periodic:
            notes.append(
                f"The triggers of '{recording.path}' are regular, so the fit holds only if neither file missed the "
                "first or the last."
            )
        fits.append({"name": str(recording.path), "reference": str(recordings[0].path)} | alignment.summary())
        streams += [_moved(stream, alignment, own.period) for stream in recording.streams]
    return streams, fits
