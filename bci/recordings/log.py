"""What a recording's own log says of the session: the channels that were excluded, and the trials cut short."""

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

Span = tuple[float, float]


def stored_texts(recording: Recording, name: str) -> np.ndarray:
    """The samples of one of the two streams that the recorder adds."""
    own = recording.streams[-2:] if recording.version else []
    return next((stream.samples for stream in own if stream.info.name == name), np.empty((0, 1), object))


def entries(recording: Recording, name: str, holding: str = "") -> list[dict[str, Any]]:
    """Its JSON objects; only those ``holding`` a text, if given."""
    return [json.loads(row[0]) for row in stored_texts(recording, name) if holding in row[0]]


def site_of(channel: Channel) -> str | None:
    """What the operator excludes it by: an electrode's name, or an optical channel's pair."""
    if channel.type in OPTICAL_TYPES:
        return channel.pair
    return channel.name if channel.type in ELECTRODE_TYPES else None


def interruptions(recording: Recording) -> list[Span]:
    with suppress(ValueError, LookupError, TypeError):  # `replay --verify` is what complains of a damaged log
        return [(float(e["start"]), float(e["end"])) for e in entries(recording, LOG) if e["event"] == "interrupted"]
    return []


def stopped_early(recording: Recording) -> list[Span]:
    """Around the cues of a session's trials whose task was cut short once the decoder was sure."""
    with suppress(ValueError, LookupError, TypeError):
        if any(event["event"] == "trial" for event in entries(recording, LOG)):
            onsets = [float(own["onset"]) for own in entries(recording, DECISIONS, '"early":true')]
            return [(onset - SAME_CUE_SECONDS, onset + SAME_CUE_SECONDS) for onset in sorted(onsets)]
    return []


def exclusions(recording: Recording) -> list[str]:
    """As they stood at the end."""
    with suppress(ValueError, LookupError, TypeError):
        lists = [event["channels"] for event in entries(recording, LOG) if event["event"] == "excluded"]
        return [str(name) for name in lists[-1]] if lists else []
    return []


def is_simulated(recording: Recording) -> bool:
    return any(info.name in ("sim-eeg", "sim-fnirs") for info in recording.infos)


def is_within(spans: list[Span], time: float) -> bool:
    """``spans`` ascend."""
    at = bisect_right(spans, (time, math.inf))
    return at > 0 and time <= spans[at - 1][1]


def marker_time(decision: Decision, rest_after: float | None) -> float:
    """Of the marker that a trial's decision goes back to."""
    return (decision.onset or 0.0) - (rest_after if rest_after and decision.cue == REST else 0.0)


def for_training(recording: Recording) -> Recording:
    """Without the markers of trials that were cut short, and with the excluded channels as auxiliary ones."""
    spans, excluded, streams = interruptions(recording), exclusions(recording), []
    early = stopped_early(recording)
    for stream in recording.streams:
        if stream.info.kind == "markers" and (spans or early):
            kept = ~np.array([is_within(spans, t) or is_within(early, t) for t in stream.timestamps.tolist()], bool)
            stream = Stream(stream.info, stream.samples[kept], stream.timestamps[kept])
        elif excluded:
            channels = tuple(replace(c, type="misc") if site_of(c) in excluded else c for c in stream.info.channels)
            stream = replace(stream, info=replace(stream.info, channels=channels))
        streams.append(stream)
    notes = [f"Left out as excluded during the session: {listing(excluded)}."] * bool(excluded)
    notes += [f"{len(spans)} interrupted trial{'s are' if len(spans) > 1 else ' is'} left out."] * bool(spans)
    notes += [f"Trials that stopped early are left out: {len(early)}."] * bool(early)
    return replace(recording, streams=streams, notes=recording.notes + notes)
