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
from drivers.core.lazy_rows import kept_rows
from drivers.core.recording import Recording, Stream
from drivers.core.stream import ELECTRODE_TYPES, OPTICAL_TYPES, Channel
from drivers.xdf.layout import DECISIONS, LOG
from paradigms.run.runner import ABORT, FINISHED, PAUSE, RESUME
from paradigms.yes_no.questions import OUTCOME, PROMPT, WINDOW, WORD

Span = tuple[float, float]  # a start and an end, in seconds on the recording's clock
# What reading a damaged log raises. Readers here take such a log for empty; `replay --verify` complains of it.
DAMAGED_LOG = (ValueError, LookupError, TypeError)
_LATEST_ONSET = 0.5  # seconds by which a trial may have begun later than planned


def _without_torn_end(texts: np.ndarray) -> np.ndarray:
    """Texts less a last one that a power cut has torn. The file system fills what it could not write with zeros."""
    n_texts = len(texts)
    if n_texts and texts[n_texts - 1 :][0, 0].endswith("\0"):
        return kept_rows(texts, [(0, n_texts - 1)])
    return texts


def stored_texts(recording: Recording, name: str) -> np.ndarray:
    """The texts (n_entries, 1) of the stream ``DECISIONS`` or ``LOG``. Another program's recording has none."""
    if recording.version:
        for stream in recording.streams[-2:]:  # the recorder adds these two last
            if stream.info.name == name:
                return _without_torn_end(stream.samples)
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


def cue_markers(recording: Recording) -> list[tuple[str, float]]:
    """The markers that a session's cue runner sent, with their times. Any other recording has none."""
    sessions = log_events(recording, "session")
    if not sessions or "loops" not in sessions[0]["settings"]:
        return []
    for stream in reversed(recording.streams):  # a session's own come after those of its devices
        if stream.info.kind == "markers" and stream.info.name == "cues":
            return list(zip(stream.samples[:, 0].tolist(), stream.timestamps.tolist(), strict=True))
    return []


def _end_of_trial(entry: dict[str, Any]) -> float:
    """The time after which no marker belongs to a logged trial. Without ``end``, its row only tells that roughly."""
    if "end" in entry:
        return float(entry["end"])
    row = entry["row"]
    return float(max(row["onset"] + row["seconds"] - _LATEST_ONSET, row.get("cue_onset", -math.inf)))


def _times_of_questions(markers: list[tuple[str, float]]) -> list[float]:
    """The times of the markers of yes/no questions. The one after a window's is that window's "stop"."""
    times = []
    is_in_window = False
    for label, time in markers:
        if is_in_window or label in (PROMPT, WINDOW, OUTCOME) or label.startswith(WORD):
            times.append(time)
        is_in_window = label == WINDOW or label.startswith(WORD)
    return times


def open_trial(recording: Recording) -> Span | None:
    """The span of the trial that was under way when a session was killed, which it could log nothing about.

    It holds the markers after all that is known to be over: logged trials, finished runs, and questions.
    """
    markers = cue_markers(recording)
    if not markers:
        return None
    ends = [_end_of_trial(entry) for entry in log_events(recording, "trial")]
    ends += [float(entry["end"]) for entry in log_events(recording, "interrupted")]
    ends += [time for label, time in markers if label == FINISHED]
    if log_events(recording, "session")[0]["settings"].get("ask"):
        ends += _times_of_questions(markers)
    over = max(ends, default=-math.inf)
    times = [time for label, time in markers if time > over and label not in (PAUSE, RESUME, ABORT)]
    if not times:
        return None
    last_times = [float(stream.timestamps[-1]) for stream in recording.streams if len(stream.timestamps)]
    return max(min(times) - SAME_CUE_SECONDS, math.nextafter(over, math.inf)), max(last_times)


def interruptions(recording: Recording) -> list[Span]:
    """The spans of the trials that were interrupted: by a pause, by a stop, or by a crash."""
    spans = []
    with suppress(*DAMAGED_LOG):
        spans = [(float(entry["start"]), float(entry["end"])) for entry in log_events(recording, "interrupted")]
        if last := open_trial(recording):
            spans.append(last)
    return spans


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
