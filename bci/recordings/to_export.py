"""What of a recording goes to other programs: its signals, each with the events and the channels that belong to it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bci.engine.markers import distinct_markers
from bci.engine.stream_selection import candidates, check_choices, marker_inputs, one_of, stream_names
from bci.errors import InputError
from bci.printable import listing
from bci.recordings.log import exclusions, interruptions, site_of, stopped_early
from bci.recordings.timeline import smoothed
from decoders.eeg.electrodes import are_named
from decoders.model import MODALITIES
from drivers.channels.labels import channel_key
from drivers.channels.lsl_xml import optodes_of, parse_xml
from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream
from drivers.core.stream import OPTICAL_TYPES, StreamInfo
from drivers.core.stream_kinds import TITLES
from drivers.export.signal import Event, Position, Signal, some
from drivers.export.timeline import Grid, Timed, lay_out
from drivers.timing.segments import unfold
from drivers.xdf.layout import DECISIONS, LOG

INTERRUPTED = "BAD_interrupted"
_HOLD_PAIRS = ("snirf", "bids")
_SPECIAL = re.compile(r"(?i:bad|edge)")
_MEANT = re.compile(r"(BAD|EDGE)([_ ]|$)")


def _has_numbers(stream: Stream) -> bool:
    return stream.info.dtype != "object" and len(stream.timestamps) > 0


def _choose(recording: Recording, to: str, modality: str | None, wanted: Sequence[str], notes: list[str]) -> list[int]:
    """The streams that become signals: for BIDS one of each modality, and otherwise one."""
    infos, where, names = recording.infos, f"'{recording.path}'", stream_names(recording.infos)
    check_choices(infos, modality, wanted, where)
    if to == "snirf" and modality == "eeg":
        raise InputError("SNIRF holds fNIRS. Export the EEG to EDF, FIF or BIDS.")
    kinds = [modality] if modality else ["fnirs"] if to == "snirf" else list(MODALITIES)
    kinds += ["aux"] if not modality and to not in _HOLD_PAIRS else []
    found = {
        kind: own
        for kind in kinds
        if (
            own := [
                at for at in candidates(infos, kind, wanted) if infos[at].sfreq and _has_numbers(recording.streams[at])
            ]
        )
    }
    if not found:
        what = " or ".join(TITLES[kind] for kind in kinds if kind in TITLES)
        raise InputError(
            f"There are no {what} samples in {where}{', and SNIRF holds nothing else' * (to == 'snirf')}. See what it "
            "holds with 'bci info'; a stream of unknown kind needs --montage FILE."
        )
    named = [kind for kind, own in found.items() if names[own[0]] in wanted or infos[own[0]].name in wanted]
    chosen = []
    for kind in found if to == "bids" else (named or list(found))[:1]:
        if kind == "aux" and len(found[kind]) > 1:
            choices = listing([names[at] for at in found[kind]])
            raise InputError(f"Several auxiliary streams in {where} fit: {choices}. Choose one with --stream NAME.")
        chosen.append(one_of(infos, [at for at in found[kind] if infos[at].described] or found[kind], where, notes))
        _check_pairs(infos[chosen[-1]], to, where, notes)
    return chosen


def _check_pairs(info: StreamInfo, to: str, where: str, notes: list[str]) -> None:
    if info.kind == "fnirs" and not any(channel.type in OPTICAL_TYPES for channel in info.channels):
        cause = f"The fNIRS stream '{info.name}' in {where} does not say which pair and wavelength each channel is"
        if to in _HOLD_PAIRS:
            raise InputError(f"{cause}, which SNIRF needs. Supply that with --montage FILE.")
        notes.append(f"{cause}, so they are written as auxiliary. Supply that with --montage FILE.")


def _positions(recording: Recording, info: StreamInfo) -> dict[str, Position]:
    with suppress(SourceError):  # not every sender's header is XML
        return recording.optodes or {name: place for (_, name), place in optodes_of(parse_xml(info.origin)).items()}
    return {}


def _events(marks: Sequence[Event], grid: Grid, name: str, notes: list[str]) -> list[Event]:
    """``marks`` are on the recording's clock."""
    times, lengths = np.array([mark[:2] for mark in marks]).reshape(-1, 2).T
    held, last = grid.holds(times), grid.rows[-1] / grid.sfreq
    onsets = grid.seconds(times).clip(0, last)
    ends = np.where(lengths > 0, grid.seconds(times + lengths).clip(onsets, last + 1 / grid.sfreq), onsets)
    if outside := [mark.label for mark, is_held in zip(marks, held, strict=True) if not is_held]:
        notes.append(f"Markers outside the samples of '{name}' are left out: {some(outside)}.")
    events = [
        Event(onset, round(end - onset, 9), mark.label)
        for mark, onset, end, is_held in zip(marks, onsets.tolist(), ends.tolist(), held, strict=True)
        if is_held
    ]
    return sorted(events + grid.flaws(), key=lambda event: event.onset)


def _marks(recording: Recording, streams: Sequence[Stream], notes: list[str]) -> list[Event]:
    lengths = {(time, label): seconds for label, time, seconds in recording.spans}
    marks = [Event(time, lengths.get((time, label), 0.0), label) for time, label in distinct_markers(streams)]
    if special := sorted({m.label for m in marks if _SPECIAL.match(m.label) and not _MEANT.match(m.label)}):
        notes.append(
            f"MNE takes markers that begin with 'bad' or 'edge' for flaws: {some(special)}. Rename them there, or it "
            "drops their epochs and filters in pieces."
        )
    if spans := interruptions(recording):
        notes.append(f"Trials that were interrupted are marked {INTERRUPTED}: {len(spans)}.")
    if early := stopped_early(recording):
        notes.append(f"Trials that stopped early have their cues like the others: {len(early)}.")
    return marks + [Event(start, end - start, INTERRUPTED) for start, end in spans]


def _signal(recording: Recording, parts: Sequence[Stream], grid: Grid, events: list[Event]) -> Signal:
    info, excluded = parts[0].info, exclusions(recording)
    channels = [channel for part in parts for channel in part.info.channels]
    values = grid.filled([part.samples for part in parts])
    for row, channel in zip(values, channels, strict=True):
        if channel.type == "trigger":  # a line from one code to another would pass through codes that never came
            row[:] = row[grid.rows[(np.searchsorted(grid.rows, np.arange(len(row)), "right") - 1).clip(0)]]
    scalp = np.array([at for at, channel in enumerate(channels) if channel.type == "eeg"], int)
    return Signal(
        kind=info.kind,
        sfreq=grid.sfreq,
        channels=channels,
        values=values,
        events=events,
        bads=[at for at, channel in enumerate(channels) if site_of(channel) in excluded],
        standard=scalp[are_named([channel_key(channels[at].name) for at in scalp]).astype(bool)].tolist(),
        optodes=_positions(recording, info) if info.kind == "fnirs" else {},
    )


def _timestamps(stream: Stream) -> np.ndarray:
    return smoothed(stream, stream.info.sfreq).timestamps if stream.info.sfreq else stream.timestamps


def _beside(stream: Stream, grid: Grid, name: str, notes: list[str]) -> list[Stream]:
    """An auxiliary stream that keeps its own rate, on a signal's time."""
    timestamps = _timestamps(stream)
    if not (held := grid.holds(timestamps)).all():
        notes.append(f"Samples of '{name}' outside those of the fNIRS are left out: {np.sum(~held)} of {len(held)}.")
    return (
        [replace(stream, samples=stream.samples[held], timestamps=grid.seconds(timestamps[held]))] if held.any() else []
    )


def _tell_left_out(stream: Stream, name: str, notes: list[str]) -> None:
    info = stream.info
    if _has_numbers(stream) and info.sfreq:
        what, form = TITLES.get(info.kind, "auxiliary"), "snirf" if info.kind == "fnirs" else "fif"
        notes.append(f"The {what} stream '{name}' is left out. Export it with --stream '{name}' --to {form}.")
    elif len(stream.timestamps):
        notes.append(f"The {'marker' if info.kind == 'markers' else 'irregular'} stream '{name}' is left out.")


def signals_of(
    recording: Recording, to: str, modality: str | None, wanted: Sequence[str], notes: list[str]
) -> list[Signal]:
    """For the format ``to``. The notes name every stream that is left out."""
    chosen, names = _choose(recording, to, modality, wanted, notes), stream_names(recording.infos)
    streams = unfold(recording.streams, notes)
    grids = lay_out([Timed(streams[at], _timestamps(streams[at])) for at in chosen], notes)
    markers = list(marker_inputs(recording.infos, wanted).values())
    marks = _marks(recording, [streams[at] for at in markers], notes)
    spare = [at for at, s in enumerate(streams) if s.info.kind == "aux" and _has_numbers(s) and at not in chosen]
    signals, used = [], {*chosen, *markers}
    for at, grid in zip(chosen, grids, strict=True):
        along = [
            aux for aux in spare if aux not in used and np.array_equal(streams[aux].timestamps, streams[at].timestamps)
        ]
        used.update(along)
        events = _events(marks, grid, names[at], notes)
        signals.append(_signal(recording, [streams[part] for part in (at, *along)], grid, events))
    if to in _HOLD_PAIRS and signals[-1].kind == "fnirs":
        for at in (at for at in spare if at not in used):
            signals[-1].others += _beside(streams[at], grids[-1], names[at], notes)
        used.update(spare)
    own = {at for at, s in enumerate(streams) if s.info.name in (DECISIONS, LOG) and len(s.timestamps)}
    for at in sorted(set(range(len(streams))) - used - own):
        _tell_left_out(streams[at], names[at], notes)
    if own:
        notes.append("The recording's decisions and its log are left out.")
    return signals
