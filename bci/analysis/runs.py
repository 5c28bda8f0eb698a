"""One recording, or two that belong together, read and cleaned for an analysis."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bci.analysis.cleaning.eeg import clean_eeg
from bci.analysis.cleaning.light import clean_light
from bci.analysis.cleaning.series import Grid, Removed, Series, mend, spans_of
from bci.analysis.methods.filters import resampled
from bci.analysis.options import Span
from bci.analysis.request import Request
from bci.engine.markers import distinct_markers
from bci.errors import InputError
from bci.printable import listing
from bci.recordings.align import merged
from bci.recordings.log import for_training, is_simulated
from bci.recordings.timeline import on_one_timeline
from bci.training.dataset import inputs_of
from decoders.core.settings import Settings
from decoders.errors import DecoderError
from decoders.fnirs.probe import Pair
from drivers.channels.labels import channel_key
from drivers.core.recording import Recording, Stream
from drivers.core.stream import ELECTRODE_TYPES, OPTICAL_TYPES, StreamInfo
from drivers.core.stream_kinds import TITLES
from drivers.files import read_recording

MOST_HOURS = 4
_LEAST_SECONDS, _WHOLE_CAP = 10.0, 16
_BREATHING = re.compile(r"resp|breath|belt", re.IGNORECASE)
_NO_SIGNAL = Series(np.empty((0, 0)), 1.0, [], np.empty(0, bool))


@dataclass
class Run:
    """Its time counts from the moment at which all of its signals have begun."""

    name: str
    seconds: float
    markers: list[tuple[float, str]]
    is_simulated: bool
    eeg: Series = field(default_factory=lambda: _NO_SIGNAL)
    blood: Series = field(default_factory=lambda: _NO_SIGNAL)  # (2, n_pairs, n_times)
    pairs: list[Pair] = field(default_factory=list)
    aux: Series = field(default_factory=lambda: _NO_SIGNAL)  # at the rate of the blood
    lengths: dict[str, float] = field(default_factory=dict)  # of each kind of marker, where the file gives them
    removed: list[Removed] = field(default_factory=list)


def read_run(files: Sequence[Path], request: Request, notes: list[str]) -> Recording:
    """On one timeline. Of two files, it is called by both names."""
    recordings = [for_training(read_recording(path, request.corrections)) for path in files]
    for own in recordings:
        own.streams = on_one_timeline([s for s in own.streams if s.info.kind == "markers" or s.info.sfreq], own.notes)
        notes += [f"{own.path.name}: {note}" for note in own.notes]
    streams, fits = merged(recordings, notes) if len(recordings) > 1 else (recordings[0].streams, [])
    notes += [
        f"{Path(*files[1].parts[-2:])} is aligned to {Path(*files[0].parts[-2:])} by {fit['n_triggers']} triggers, "
        f"within {1000 * fit['max_residual']:.0f} ms."
        for fit in fits
    ]
    return Recording(files[0].with_name(" + ".join(path.name for path in files)), streams, spans=recordings[0].spans)


def _chosen(recording: Recording, request: Request, notes: list[str]) -> dict[str, Stream]:
    needed, there = request.analysis.modalities, {s.info.kind for s in recording.streams if len(s.timestamps)}
    if lacking := [TITLES[kind] for kind in needed if kind not in there]:
        both = " Give a file with both, or two files that share triggers." * (len(needed) > 1)
        raise InputError(
            f"'{request.name}' needs {' and '.join(TITLES[kind] for kind in needed)}, and there is no {lacking[0]}."
            f"{both} See what it holds with 'bci info'; a stream of unknown kind needs --montage FILE."
        )
    return {kind: recording.streams[inputs_of(recording, kind, request.streams, notes)[kind]] for kind in needed}


def _aux(streams: Sequence[Stream], names: Sequence[str], span: Span, like: Series) -> Series:
    """Those that are named, or else whatever is called a breathing belt."""
    found = {
        channel_key(channel.name): (stream, at)
        for stream in reversed(streams)
        if stream.info.dtype != "object" and len(stream.timestamps)
        for at, channel in enumerate(stream.info.channels)
        if channel.type not in (*OPTICAL_TYPES, ELECTRODE_TYPES[0]) or _BREATHING.search(channel.name)
    }
    rows, kept = [], []
    for name in names or filter(_BREATHING.search, found):
        if name not in found:
            raise InputError(
                f"There is no auxiliary signal '{name}'. Choose --aux from: {listing([*found]) or 'none'}."
            )
        stream, at = found[name]
        grid = Grid(stream, *span, stream.info.sfreq)
        if mend(values := grid.column(at, between=True), round(20 * grid.sfreq), grid.holes) is not None:
            rows.append(resampled(values, grid.sfreq, like.sfreq, len(like.bad)))
            kept.append(stream.info.channels[at].name)
        elif names:
            raise InputError(f"The auxiliary signal '{name}' is flat or non-finite. Leave it out of --aux.")
    return Series(np.reshape(rows, (len(rows), len(like.bad))), like.sfreq, kept, like.bad)


def _eeg_settings(info: StreamInfo, request: Request) -> Settings:
    """For rhythms, a whole cap is referenced to its average unless the user says otherwise."""
    is_whole = sum(channel.type == "eeg" for channel in info.channels) >= _WHOLE_CAP
    is_free = request.name == "erd" and "reference" not in request.options
    return replace(request.settings, reference=("AVERAGE",)) if is_whole and is_free else request.settings


def _lengths(recording: Recording) -> dict[str, list[float]]:
    lengths: dict[str, list[float]] = {}
    for label, _, seconds in recording.spans:
        lengths.setdefault(label, []).append(seconds)
    return lengths


def _exclude(run: Run, unwanted: Sequence[Span]) -> None:
    """The blood is bridged there too, or its slow filters would carry an artefact far into the clean signal."""
    for removed in run.removed:
        series = run.eeg if removed.modality == "eeg" else run.blood
        for span in unwanted:
            series.bad[slice(*np.searchsorted(series.times, span))] = True
        removed.excluded = spans_of(series.bad) / series.sfreq
        removed.steps.append(f"Excluded: {series.bad.sum() / series.sfreq:.0f} of {run.seconds:.0f} s.")
    times, bad = run.blood.times, run.blood.bad
    for index in np.ndindex(run.blood.values.shape[:-1]) if not bad.all() else ():
        run.blood.values[index][bad] = np.interp(times[bad], times[~bad], run.blood.values[index][~bad])


def cleaned(recording: Recording, request: Request, seed: int, notes: list[str]) -> Run:
    try:
        streams = _chosen(recording, request, notes)
        span = max(s.timestamps[0] for s in streams.values()), min(s.timestamps[-1] for s in streams.values())
        if not _LEAST_SECONDS <= (seconds := float(span[1] - span[0])) <= 3600 * MOST_HOURS:
            raise InputError(
                f"It has {max(seconds, 0):.0f} s of {' together with '.join(TITLES[kind] for kind in streams)}. An "
                f"analysis needs minutes, and takes {MOST_HOURS} hours a file at most."
            )
        markers = [(time - span[0], label) for time, label in distinct_markers(recording.streams)]
        run = Run(recording.path.name, seconds, markers, is_simulated(recording))
        run.lengths = {label: float(np.median(own)) for label, own in _lengths(recording).items()}
        if eeg := streams.get("eeg"):
            run.eeg, removed = clean_eeg(eeg, span, request.steps, _eeg_settings(eeg.info, request), seed)
            run.removed.append(removed)
        if light := streams.get("fnirs"):
            run.blood, run.pairs, removed = clean_light(
                light, span, request.steps, request.settings.path_length_factors
            )
            run.aux = _aux(recording.streams, request.aux, span, run.blood)
            run.removed.append(removed)
        first = next(iter(streams.values())).timestamps[0]
        unwanted = [(first + start, first + end) for start, end in request.options.get("exclude", ())]
        if any(start > span[1] for start, _ in unwanted):
            raise InputError(f"--exclude lies past its end, at {span[1] - first:.0f} s. Count seconds from its start.")
    except (InputError, DecoderError) as error:
        raise InputError(f"'{recording.path}': {error}") from None
    unwanted += [(time, time + length) for label, time, length in recording.spans if label.upper().startswith("BAD")]
    _exclude(run, [(start - span[0], end - span[0]) for start, end in unwanted])
    return run
