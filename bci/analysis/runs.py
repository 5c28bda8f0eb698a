"""Reading and cleaning one run for an analysis: one recording, or two that belong together."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bci.analysis.cleaning.eeg import clean_eeg
from bci.analysis.cleaning.fnirs import clean_fnirs
from bci.analysis.cleaning.series import CleaningRecord, Grid, TimeSeries, fill_missing, true_spans
from bci.analysis.methods.filters import resampled
from bci.analysis.options import Span
from bci.analysis.request import Request
from bci.engine.markers import distinct_markers
from bci.errors import InputError
from bci.printable import listing
from bci.recordings.align import merged
from bci.recordings.log import for_training, is_simulated
from bci.recordings.timeline import on_one_timeline
from bci.spelling import option
from bci.training.dataset import inputs_of
from decoders.core.settings import Settings
from decoders.errors import DecoderError
from decoders.fnirs.probe import Pair
from drivers.channels.labels import channel_key
from drivers.core.recording import Recording, Stream
from drivers.core.stream import OPTICAL_TYPES, StreamInfo
from drivers.core.stream_kinds import TITLES
from drivers.files import read_recording

_MAX_HOURS = 4
MIN_SECONDS = 10.0
_WHOLE_CAP = 16  # EEG channels
_AUX_FLAT_SECONDS = 20  # an auxiliary signal that does not change for this long is frozen
_BREATHING = re.compile(r"resp|breath|belt", re.IGNORECASE)
_NO_SIGNAL = TimeSeries(np.empty((0, 0)), 1.0, [], np.empty(0, bool))


@dataclass
class Run:
    """The cleaned signals and the markers of one run. Its time counts from when all of its signals have begun.

    A signal that the analysis does not need is empty.
    """

    name: str
    seconds: float
    markers: list[tuple[float, str]]  # time and label
    marker_durations: dict[str, float]  # the median by label, where the file gives them
    is_simulated: bool
    eeg: TimeSeries = field(default_factory=lambda: _NO_SIGNAL)  # (n_channels, n_times)
    hb: TimeSeries = field(default_factory=lambda: _NO_SIGNAL)  # (n_chromophores, n_pairs, n_times)
    pairs: list[Pair] = field(default_factory=list)
    aux: TimeSeries = field(default_factory=lambda: _NO_SIGNAL)  # at the rate of ``hb``
    cleaning: list[CleaningRecord] = field(default_factory=list)  # of each signal

    @property
    def long_pairs(self) -> list[str]:
        """The names of the fNIRS pairs that reach the brain."""
        return [pair.name for pair in self.pairs if not pair.short]


def _last_parts(path: Path, n_parts: int) -> str:
    return str(Path(*path.parts[-n_parts:]))


def n_parts_to_tell_apart(paths: Sequence[Path]) -> int:
    """How many of their last parts these paths need in order to differ. Every session has a ``recording.xdf``."""
    most = max(len(path.parts) for path in paths)
    are_enough = (n for n in range(1, most) if len({path.parts[-n:] for path in paths}) == len(paths))
    return next(are_enough, most)


def read_run(files: Sequence[Path], request: Request, notes: list[str], n_parts: int = 1) -> Recording:
    """Read a run's files onto one timeline. Two files are aligned by their triggers, and go by both their names.

    Notes name a file by the last ``n_parts`` of its path.
    """
    recordings = [for_training(read_recording(path, request.corrections)) for path in files]
    for recording in recordings:
        usable = [stream for stream in recording.streams if stream.info.kind == "markers" or stream.info.sfreq]
        recording.streams = on_one_timeline(usable, recording.notes)
        notes += [f"{_last_parts(recording.path, n_parts)}: {note}" for note in recording.notes]
    streams = recordings[0].streams
    if len(recordings) > 1:
        streams, fits = merged(recordings, notes)
        for fit in fits:
            notes.append(
                f"{_last_parts(files[1], 2)} is aligned to {_last_parts(files[0], 2)} by {fit['n_triggers']} "
                f"triggers, within {1000 * fit['max_residual']:.0f} ms."
            )
    return Recording(files[0].with_name(" + ".join(path.name for path in files)), streams, spans=recordings[0].spans)


def _needed_streams(recording: Recording, request: Request, notes: list[str]) -> dict[str, Stream]:
    """The stream of each kind that the analysis needs."""
    needed = request.analysis.modalities
    present = {stream.info.kind for stream in recording.streams if len(stream.timestamps)}
    absent = [kind for kind in needed if kind not in present]
    if absent:
        advice = " Give a file with both, or two files that share triggers." if len(needed) > 1 else ""
        raise InputError(
            f"'{request.name}' needs {' and '.join(TITLES[kind] for kind in needed)}, and there is no "
            f"{TITLES[absent[0]]}.{advice} See what it holds with 'bci info'; a stream of unknown kind needs "
            f"{option('montage', 'FILE')}."
        )
    return {kind: recording.streams[inputs_of(recording, kind, request.streams, notes)[kind]] for kind in needed}


def _overlap(streams: Mapping[str, Stream]) -> Span:
    """The first and the last timestamp between which all of the streams have samples."""
    start = max(stream.timestamps[0] for stream in streams.values())
    end = min(stream.timestamps[-1] for stream in streams.values())
    seconds = float(end - start)
    if not MIN_SECONDS <= seconds <= 3600 * _MAX_HOURS:
        raise InputError(
            f"It has {max(seconds, 0):.0f} s of {' together with '.join(TITLES[kind] for kind in streams)}. An "
            f"analysis needs minutes, and takes {_MAX_HOURS} hours a file at most."
        )
    return start, end


def _aux_channels(streams: Sequence[Stream]) -> dict[str, tuple[Stream, int]]:
    """The stream and the column of each channel that may serve as an auxiliary signal, by its key."""
    channels = {}
    for stream in reversed(streams):  # so that, of two with one name, the first stream's is taken
        if stream.info.dtype == "object" or not len(stream.timestamps):
            continue
        for column, channel in enumerate(stream.info.channels):
            if channel.type not in (*OPTICAL_TYPES, "eeg") or _BREATHING.search(channel.name):
                channels[channel_key(channel.name)] = (stream, column)
    return channels


def _read_aux(streams: Sequence[Stream], asked: Sequence[str], span: Span, hb: TimeSeries) -> TimeSeries:
    """The auxiliary signals on the grid of ``hb``: those ``asked`` for, or else whatever is called a breathing belt."""
    available = _aux_channels(streams)
    n_times = len(hb.bad)
    signals = []
    names = []
    for key in asked or filter(_BREATHING.search, available):
        if key not in available:
            choices = listing(list(available)) or "none"
            raise InputError(f"There is no auxiliary signal '{key}'. Choose {option('aux')} from: {choices}.")
        stream, column = available[key]
        grid = Grid(stream, *span)
        values = grid.channel(column, interpolate=True)
        if fill_missing(values, round(_AUX_FLAT_SECONDS * grid.sfreq), grid.gaps) is not None:
            signals.append(resampled(values, grid.sfreq, hb.sfreq, n_times))
            names.append(stream.info.channels[column].name)
        elif asked:
            raise InputError(f"The auxiliary signal '{key}' is flat or non-finite. Leave it out of {option('aux')}.")
    return TimeSeries(np.reshape(signals, (len(signals), n_times)), hb.sfreq, names, hb.bad)


def _eeg_settings(info: StreamInfo, request: Request) -> Settings:
    """The reference and the channels. For ``erd``, a whole cap gets the common average reference by default."""
    is_whole_cap = sum(channel.type == "eeg" for channel in info.channels) >= _WHOLE_CAP
    if request.name == "erd" and is_whole_cap and "reference" not in request.options:
        return replace(request.settings, reference=("AVERAGE",))
    return request.settings


def _marker_durations(recording: Recording) -> dict[str, float]:
    durations: dict[str, list[float]] = {}
    for label, _, seconds in recording.spans:
        durations.setdefault(label, []).append(seconds)
    return {label: float(np.median(values)) for label, values in durations.items()}


def _spans_to_exclude(recording: Recording, request: Request, first_timestamp: float, span: Span) -> list[Span]:
    """What the caller excludes and what the file annotates as bad, in seconds from the start of ``span``.

    The caller's seconds count from ``first_timestamp``.
    """
    excluded = [(first_timestamp + start, first_timestamp + end) for start, end in request.options.get("exclude", ())]
    if any(start > span[1] for start, _ in excluded):
        length = span[1] - first_timestamp
        raise InputError(f"{option('exclude')} lies past its end, at {length:.0f} s. Count seconds from its start.")
    for label, onset, seconds in recording.spans:
        if label.upper().startswith("BAD"):
            excluded.append((onset, onset + seconds))
    return [(start - span[0], end - span[0]) for start, end in excluded]


def _exclude(run: Run, spans: Sequence[Span]) -> None:
    """Mark ``spans`` as bad in each signal, and record all that is excluded from it."""
    for record in run.cleaning:
        series = run.eeg if record.modality == "eeg" else run.hb
        for span in spans:
            first, stop = np.searchsorted(series.times, span)
            series.bad[first:stop] = True
        record.excluded = true_spans(series.bad) / series.sfreq
        record.steps.append(f"Excluded: {series.bad.sum() / series.sfreq:.0f} of {run.seconds:.0f} s.")


def _interpolate_excluded(hb: TimeSeries) -> None:
    """Bridge the excluded stretches in place, or the slow filters would carry an artefact far into clean signal."""
    if hb.bad.all():
        return
    times = hb.times
    for index in np.ndindex(hb.values.shape[:-1]):
        channel = hb.values[index]
        channel[hb.bad] = np.interp(times[hb.bad], times[~hb.bad], channel[~hb.bad])


def _clean(recording: Recording, name: str, request: Request, seed: int, notes: list[str]) -> Run:
    streams = _needed_streams(recording, request, notes)
    span = _overlap(streams)
    run = Run(
        name=name,
        seconds=float(span[1] - span[0]),
        markers=[(time - span[0], label) for time, label in distinct_markers(recording.streams)],
        marker_durations=_marker_durations(recording),
        is_simulated=is_simulated(recording),
    )
    if "eeg" in streams:
        settings = _eeg_settings(streams["eeg"].info, request)
        run.eeg, record = clean_eeg(streams["eeg"], span, request.steps, settings, seed)
        run.cleaning.append(record)
    if "fnirs" in streams:
        path_length_factors = request.settings.path_length_factors
        run.hb, run.pairs, record = clean_fnirs(streams["fnirs"], span, request.steps, path_length_factors)
        run.aux = _read_aux(recording.streams, request.aux, span, run.hb)
        run.cleaning.append(record)
    first_stream = next(iter(streams.values()))
    _exclude(run, _spans_to_exclude(recording, request, first_stream.timestamps[0], span))
    _interpolate_excluded(run.hb)
    return run


def clean_run(recording: Recording, request: Request, seed: int, notes: list[str], n_parts: int = 1) -> Run:
    """Choose and clean the signals that the analysis needs. The run goes by the last ``n_parts`` of its path."""
    try:
        return _clean(recording, _last_parts(recording.path, n_parts), request, seed, notes)
    except (InputError, DecoderError) as error:
        raise InputError(f"'{recording.path}': {error}") from None
