"""Reading a recording's log and decisions: the channels that were excluded, and the trials that were cut short."""

import json
import math
from bisect import bisect_right
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bci.engine.decision import Decision
from bci.engine.markers import SAME_CUE_SECONDS
from bci.printable import listing
from decoders.model import REST
from drivers.core.recording import Recording, Stream
from drivers.core.stream import ELECTRODE_TYPES, OPTICAL_TYPES, Channel
from drivers.xdf.layout import DECISIONS, LOG

Span = tuple[float, float]  # a start and an end, in seconds on the recording's clock
# What reading a damaged log raises. Readers here take such a log for empty; `replay --verify` complains of it.
DAMAGED_LOG = (ValueError, LookupError, TypeError)


def stored_texts(recording: Recording, name: str) -> np.ndarray:
    """The texts (n_entries, 1) of the stream ``DECISIONS`` or ``LOG``. Another program's recording has none."""
    if recording.version:
        for stream in recording.streams[-2:]:  # the recorder adds these two last
            if stream.info.name == name:
                return stream.samples
    return np.empty((0, 1), object)


def entries(recording: Recording, name: str, holding: str = "") -> list[dict[str, Any]]:
    """The JSON objects of the stream ``DECISIONS`` or ``LOG``. Only those whose text contains ``holding`` are read."""
    return [json.loads(row[0]) for row in stored_texts(recording, name) if holding in row[0]]


def log_events(recording: Recording, event: str) -> list[dict[str, Any]]:
    """The log's entries of one kind of ``event``, in order."""
    return [entry for entry in entries(recording, LOG) if entry["event"] == event]


def site_of(channel: Channel) -> str | None:
    """The name by which the operator excludes a channel: an electrode's name, an optical channel's pair, or None."""
    if channel.type in OPTICAL_TYPES:
        return channel.pair
    if channel.type in ELECTRODE_TYPES:
        return channel.name
    return None


def interruptions(recording: Recording) -> list[Span]:
    """The spans of the trials that were interrupted."""
    with suppress(*DAMAGED_LOG):
        return [(float(entry["start"]), float(entry["end"])) for entry in log_events(recording, "interrupted")]
    return []


def stopped_early(recording: Recording) -> list[Span]:
    """A short span around the cue of each trial whose task a session cut short once the decoder was sure."""
    with suppress(*DAMAGED_LOG):
        if log_events(recording, "trial"):  # without a session's trials, there was no task to cut short
            onsets = [float(decision["onset"]) for decision in entries(recording, DECISIONS, '"early":true')]
            return [(onset - SAME_CUE_SECONDS, onset + SAME_CUE_SECONDS) for onset in sorted(onsets)]
    return []


def exclusions(recording: Recording) -> list[str]:
    """The names of the sites that the operator had excluded at the end of the session."""
    with suppress(*DAMAGED_LOG):
        changes = [entry["channels"] for entry in log_events(recording, "excluded")]
        if changes:
            return [str(name) for name in changes[-1]]
    return []


def is_simulated(recording: Recording) -> bool:
    """Whether a recording holds a stream of the simulator."""
    return any(info.name in ("sim-eeg", "sim-fnirs") for info in recording.infos)


def is_within(spans: list[Span], time: float) -> bool:
    """Whether ``time`` lies in one of ``spans``, which have to be in ascending order."""
    n_begun = bisect_right(spans, (time, math.inf))
    return n_begun > 0 and time <= spans[n_begun - 1][1]


def marker_time(decision: Decision, rest_after: float | None) -> float:
    """The time of the marker that started a decision's trial. A rest trial begins ``rest_after`` its marker."""
    onset = decision.onset or 0.0
    if rest_after and decision.cue == REST:
        return onset - rest_after
    return onset


def _without_markers_in(stream: Stream, spans: list[Span]) -> Stream:
    kept = np.array([not is_within(spans, time) for time in stream.timestamps.tolist()], bool)
    return Stream(stream.info, stream.samples[kept], stream.timestamps[kept])


def _with_sites_as_misc(stream: Stream, sites: list[str]) -> Stream:
    channels = [
        replace(channel, type="misc") if site_of(channel) in sites else channel for channel in stream.info.channels
    ]
    return replace(stream, info=replace(stream.info, channels=tuple(channels)))


def for_training(recording: Recording) -> Recording:
    """A copy of a recording to train on, with notes on what its session ruled out.

    It lacks the markers of trials that were interrupted or stopped early, and excluded channels are auxiliary ones.
    """
    interrupted = interruptions(recording)
    early = stopped_early(recording)
    excluded = exclusions(recording)
    streams = []
    for stream in recording.streams:
        if stream.info.kind == "markers" and (interrupted or early):
            stream = _without_markers_in(stream, interrupted)
            stream = _without_markers_in(stream, early)
        elif excluded:
            stream = _with_sites_as_misc(stream, excluded)
        streams.append(stream)
    notes = list(recording.notes)
    if excluded:
        notes.append(f"Left out as excluded during the session: {listing(excluded)}.")
    if interrupted:
        trials_are = "trials are" if len(interrupted) > 1 else "trial is"
        notes.append(f"{len(interrupted)} interrupted {trials_are} left out.")
    if early:
        notes.append(f"Trials that stopped early are left out: {len(early)}.")
    return replace(recording, streams=streams, notes=notes)
