"""Preparing a recording for export: choosing its signals, and giving each its events and auxiliary channels."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bci.engine.markers import distinct_markers
from bci.engine.stream_selection import candidates, check_choices, marker_inputs, one_of, stream_names
from bci.errors import InputError
from bci.printable import listing
from bci.recordings.log import exclusions, interruptions, site_of, stopped_early
from bci.recordings.participants import participant_of
from bci.recordings.timeline import smoothed_timestamps
from bci.spelling import option
from decoders.eeg.electrodes import are_named
from drivers.channels.labels import channel_key
from drivers.channels.lsl_xml import optodes_of, parse_xml
from drivers.core.errors import SourceError
from drivers.core.lazy_rows import kept_rows, true_spans
from drivers.core.recording import Recording, Stream
from drivers.core.stream import OPTICAL_TYPES, Channel, StreamInfo
from drivers.core.stream_kinds import SIGNAL_KINDS, TITLES
from drivers.export.signal import Event, Position, Signal, short_list
from drivers.export.timeline import Grid, SmoothedSignal, lay_out
from drivers.timing.segments import separate_segments
from drivers.xdf.layout import DECISIONS, LOG

INTERRUPTED = "BAD_interrupted"
_SNIRF_FORMATS = ("snirf", "bids")  # those that write fNIRS as SNIRF
_FLAW_TO_MNE = re.compile(r"(?i:bad|edge)")  # how a marker begins that MNE takes for a flaw
_MEANT_AS_FLAW = re.compile(r"(BAD|EDGE)([_ ]|$)")


def _has_numbers(stream: Stream) -> bool:
    return stream.info.dtype != "object" and len(stream.timestamps) > 0


def _kinds_to_export(to: str, modality: str | None) -> list[str]:
    """The kinds of stream that may become a signal, in order of preference."""
    if to == "snirf" and modality == "eeg":
        raise InputError("SNIRF holds fNIRS. Export the EEG to EDF, FIF or BIDS.")
    if modality:
        return [modality]
    if to == "snirf":
        return ["fnirs"]
    if to == "bids":
        return list(SIGNAL_KINDS)
    return [*SIGNAL_KINDS, "aux"]


def _exportable_streams(recording: Recording, to: str, kinds: list[str], wanted: Sequence[str]) -> dict[str, list[int]]:
    """The indices of the regularly sampled streams, for each of ``kinds`` that has any."""
    infos = recording.infos
    by_kind: dict[str, list[int]] = {}
    for kind in kinds:
        for index in candidates(infos, kind, wanted):
            if infos[index].sfreq and _has_numbers(recording.streams[index]):
                by_kind.setdefault(kind, []).append(index)
    if not by_kind:
        titles = " or ".join(TITLES[kind] for kind in kinds if kind in TITLES)
        remark = ", and SNIRF holds nothing else" if to == "snirf" else ""
        raise InputError(
            f"There are no {titles} samples in '{recording.path}'{remark}. See what it holds with 'bci info'; a stream "
            f"of unknown kind needs {option('montage', 'FILE')}."
        )
    return by_kind


def _choose_streams(
    recording: Recording, to: str, modality: str | None, wanted: Sequence[str], notes: list[str]
) -> list[int]:
    """The indices of the streams that become signals: for BIDS one of each modality, and otherwise one."""
    infos = recording.infos
    names = stream_names(infos)
    where = f"'{recording.path}'"
    check_choices(infos, modality, wanted, where)
    by_kind = _exportable_streams(recording, to, _kinds_to_export(to, modality), wanted)
    kinds = list(by_kind)
    if to != "bids":  # one kind: the first whose stream the user named, or else the first
        named = [kind for kind, (first, *_) in by_kind.items() if names[first] in wanted or infos[first].name in wanted]
        kinds = (named or kinds)[:1]
    chosen = []
    for kind in kinds:
        indices = by_kind[kind]
        if kind == "aux" and len(indices) > 1:
            choices = listing([names[index] for index in indices])
            raise InputError(
                f"Several auxiliary streams in {where} fit: {choices}. Choose one with {option('streams', 'NAME')}."
            )
        described = [index for index in indices if infos[index].described]
        choice = one_of(infos, described or indices, where, notes)
        _check_pairs(infos[choice], to, where, notes)
        chosen.append(choice)
    return chosen


def _check_pairs(info: StreamInfo, to: str, where: str, notes: list[str]) -> None:
    """Refuse an fNIRS stream without pairs and wavelengths for SNIRF, and note it for other formats."""
    if info.kind != "fnirs" or any(channel.type in OPTICAL_TYPES for channel in info.channels):
        return
    cause = f"The fNIRS stream '{info.name}' in {where} does not say which pair and wavelength each channel is"
    advice = f"Supply that with {option('montage', 'FILE')}."
    if to in _SNIRF_FORMATS:
        raise InputError(f"{cause}, which SNIRF needs. {advice}")
    notes.append(f"{cause}, so they are written as auxiliary. {advice}")


def _optode_positions(recording: Recording, info: StreamInfo) -> dict[str, Position]:
    """The optodes' positions by name, from the file or else from the stream's header."""
    if recording.optodes:
        return recording.optodes
    with suppress(SourceError):  # not every sender's header is XML
        return {name: position for (_, name), position in optodes_of(parse_xml(info.origin)).items()}
    return {}


def _recorded_events(recording: Recording, marker_streams: Sequence[Stream], notes: list[str]) -> list[Event]:
    """The markers and the interrupted trials, as events on the recording's clock."""
    durations = {(time, label): seconds for label, time, seconds in recording.spans}
    events = [Event(time, durations.get((time, label), 0.0), label) for time, label in distinct_markers(marker_streams)]
    labels = sorted({event.label for event in events})
    mistaken = [label for label in labels if _FLAW_TO_MNE.match(label) and not _MEANT_AS_FLAW.match(label)]
    if mistaken:
        notes.append(
            f"MNE takes markers that begin with 'bad' or 'edge' for flaws: {short_list(mistaken)}. "
            "Rename them there, or it "
            "drops their epochs and filters in pieces."
        )
    interrupted = interruptions(recording)
    if interrupted:
        notes.append(f"Trials that were interrupted are marked {INTERRUPTED}: {len(interrupted)}.")
    early = stopped_early(recording)
    if early:
        notes.append(f"Trials that stopped early have their cues like the others: {len(early)}.")
    return events + [Event(start, end - start, INTERRUPTED) for start, end in interrupted]


def _events_on_grid(recorded: Sequence[Event], grid: Grid, stream_name: str, notes: list[str]) -> list[Event]:
    """The ``recorded`` events in seconds from a signal's first sample, in order, together with the signal's flaws."""
    times, durations = np.array([event[:2] for event in recorded]).reshape(-1, 2).T
    last_sample = grid.rows[-1] / grid.sfreq
    onsets = grid.seconds(times).clip(0, last_sample)
    ends = grid.seconds(times + durations).clip(onsets, last_sample + 1 / grid.sfreq)
    ends = np.where(durations > 0, ends, onsets)
    events = []
    outside = []
    for event, onset, end, is_inside in zip(recorded, onsets.tolist(), ends.tolist(), grid.holds(times), strict=True):
        if is_inside:
            events.append(Event(onset, round(end - onset, 9), event.label))
        else:
            outside.append(event.label)
    if outside:
        notes.append(f"Markers outside the samples of '{stream_name}' are left out: {short_list(outside)}.")
    return sorted(events + grid.flaws(), key=lambda event: event.onset)


def _signal(recording: Recording, streams: Sequence[Stream], grid: Grid, events: list[Event]) -> Signal:
    """One signal from the first of ``streams``, and the auxiliary ones that share its timestamps."""
    info = streams[0].info
    channels: list[Channel] = []
    for stream in streams:
        channels += stream.info.channels
    # A line from one trigger code to another would pass through codes that never came.
    is_held = [channel.type == "trigger" for channel in channels]
    excluded = exclusions(recording)
    scalp = np.array([index for index, channel in enumerate(channels) if channel.type == "eeg"], int)
    has_standard_name = are_named([channel_key(channels[index].name) for index in scalp]).astype(bool)
    return Signal(
        kind=info.kind,
        sfreq=grid.sfreq,
        channels=channels,
        n_rows=int(grid.rows[-1]) + 1,
        read=partial(grid.filled, [stream.samples for stream in streams], is_held),
        events=events,
        bads=[index for index, channel in enumerate(channels) if site_of(channel) in excluded],
        standard=scalp[has_standard_name].tolist(),
        optodes=_optode_positions(recording, info) if info.kind == "fnirs" else {},
        participant=participant_of(recording),
    )


def _engine_timestamps(stream: Stream) -> np.ndarray:
    """A stream's timestamps as the engine takes them: smoothed, if it has a regular rate."""
    return smoothed_timestamps(stream, stream.info.sfreq) if stream.info.sfreq else stream.timestamps


def _add_auxiliary(signal: Signal, grid: Grid, stream: Stream, name: str, notes: list[str]) -> None:
    """Add to an fNIRS signal an auxiliary stream that keeps its rate, timed from that signal's first sample."""
    timestamps = _engine_timestamps(stream)
    inside = grid.holds(timestamps)
    if not inside.all():
        notes.append(
            f"Samples of '{name}' outside those of the fNIRS are left out: {np.sum(~inside)} of {len(inside)}."
        )
    if inside.any():
        samples = kept_rows(stream.samples, true_spans(inside))
        signal.others.append(replace(stream, samples=samples, timestamps=grid.seconds(timestamps[inside])))


def _note_left_out(streams: Sequence[Stream], names: Sequence[str], exported: set[int], notes: list[str]) -> None:
    """Name each stream that has samples and is not ``exported``, with the way to export it if there is one."""
    has_log = False
    for index, stream in enumerate(streams):
        info = stream.info
        name = names[index]
        if not len(stream.timestamps):
            continue
        if info.name in (DECISIONS, LOG):
            has_log = True
        elif index in exported:
            continue
        elif _has_numbers(stream) and info.sfreq:
            title = TITLES.get(info.kind, "auxiliary")
            to = "snirf" if info.kind == "fnirs" else "fif"
            notes.append(
                f"The {title} stream '{name}' is left out. Export it with {option('streams')} '{name}' "
                f"{option('to', to)}."
            )
        else:
            title = "marker" if info.kind == "markers" else "irregular"
            notes.append(f"The {title} stream '{name}' is left out.")
    if has_log:
        notes.append("The recording's decisions and its log are left out.")


def signals_of(
    recording: Recording, to: str, modality: str | None, wanted: Sequence[str], notes: list[str]
) -> list[Signal]:
    """The signals of a recording to write in the format ``to``. The notes name every stream that is left out.

    ``modality`` and the ``wanted`` streams' names narrow the choice. An auxiliary stream with the same timestamps as a
    signal becomes channels of it. SNIRF takes the other auxiliary streams too, each at its own rate.
    """
    chosen = _choose_streams(recording, to, modality, wanted, notes)
    names = stream_names(recording.infos)
    streams = separate_segments(recording.streams, notes)
    grids = lay_out([SmoothedSignal(streams[index], _engine_timestamps(streams[index])) for index in chosen], notes)
    markers = list(marker_inputs(recording.infos, wanted).values())
    recorded_events = _recorded_events(recording, [streams[index] for index in markers], notes)
    auxiliary = [index for index, stream in enumerate(streams) if stream.info.kind == "aux" and _has_numbers(stream)]
    exported = {*chosen, *markers}

    signals = []
    for index, grid in zip(chosen, grids, strict=True):
        parts = [streams[index]]
        for other in auxiliary:
            if other not in exported and np.array_equal(streams[other].timestamps, streams[index].timestamps):
                parts.append(streams[other])
                exported.add(other)
        events = _events_on_grid(recorded_events, grid, names[index], notes)
        signals.append(_signal(recording, parts, grid, events))
    if to in _SNIRF_FORMATS and signals[-1].kind == "fnirs":
        for other in auxiliary:
            if other not in exported:
                _add_auxiliary(signals[-1], grids[-1], streams[other], names[other], notes)
                exported.add(other)
    _note_left_out(streams, names, exported, notes)
    return signals
