"""``bci info`` and ``bci align``."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from bci.common import PathLike, Paths, as_paths, job, read_corrections
from bci.engine.markers import distinct_markers
from bci.errors import InputError
from bci.recordings import participants
from bci.recordings.align import merged
from bci.recordings.timeline import on_one_timeline
from bci.results import AlignResult, ClockFit, InfoResult, ModelInfoResult, StreamDescription
from bci.spelling import option
from bci.training.description import describe_model, is_model_file
from bci.training.prior import READY_MADE_PATH, is_ready_made
from drivers.core.recording import Stream
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.files import read_recording
from drivers.xdf.writer import check_new, write_recording


def _describe(stream: Stream) -> StreamDescription:
    timestamps = stream.timestamps
    return {
        "name": stream.info.name,
        "kind": stream.info.kind,
        "n_channels": stream.info.n_channels,
        "sfreq": stream.info.sfreq,
        "n_samples": len(timestamps),
        "duration": float(timestamps.max() - timestamps.min()) if len(timestamps) else 0.0,
        "channels": [channel.name for channel in stream.info.channels],
    }


@job
def info(file: PathLike, *, montage: Paths = (), unit: str | None = None) -> InfoResult | ModelInfoResult:
    """Describe a recording or a model. The result's ``kind`` says which it is.

    A recording has ``streams``, and ``markers`` with how often each occurs. A model has ``branches`` and ``classes``.
    The name ``imagery`` stands for the ready-made prior, unless a file has it.
    """
    path = READY_MADE_PATH if is_ready_made(file) else Path(file)
    if is_model_file(path):
        if montage or unit:
            raise InputError(f"'{file}' is a model. Leave out {option('montage' if montage else 'unit')}.")
        return describe_model(path)
    recording = read_recording(str(file), read_corrections(montage, unit), lazy=True)
    notes = list(recording.notes)
    for stream in recording.infos:
        if stream.kind in SIGNAL_KINDS and not stream.described:
            notes.append(f"Stream '{stream.name}' has no channel metadata; supply it with {option('montage', 'FILE')}.")
    marker_counts = Counter(label for _, label in distinct_markers(recording.streams))
    return {
        "kind": "recording",
        "participant": participants.participant_of(recording),
        "started": recording.started.isoformat(timespec="seconds") if recording.started else None,
        "streams": [_describe(stream) for stream in recording.streams],
        "markers": dict(sorted(marker_counts.items())),
        "notes": notes,
    }


def _is_log(stream: Stream) -> bool:
    """Whether this is a session's log or its decisions, and so no input."""
    return stream.info.kind == "aux" and stream.info.dtype == "object"


def _with_distinct_names(streams: Sequence[Stream]) -> list[Stream]:
    """The streams, with the second of a name called ``NAME-2``, and so on."""
    counts: Counter[str] = Counter()
    renamed = []
    for stream in streams:
        name = stream.info.name
        counts[name] += 1
        if counts[name] > 1:
            stream = replace(stream, info=replace(stream.info, name=f"{name}-{counts[name]}"))
        renamed.append(stream)
    return renamed


@job
def align(files: Paths, output: PathLike | None = None) -> AlignResult:
    """Fit each file's clock to the first one's from the triggers that they share, and merge them into ``output``."""
    paths = as_paths(files)
    if len(paths) < 2:
        raise InputError("Aligning takes at least two recordings. Name the one whose clock is to be kept first.")
    if output is not None:
        check_new(Path(output))
    recordings = [read_recording(path) for path in paths]
    codes = {recording.path: participants.participant_of(recording) for recording in recordings}
    code = None if output is None else participants.shared_code(codes)
    notes = []
    for recording in recordings:
        inputs = [stream for stream in recording.streams if not _is_log(stream)]
        recording.streams = on_one_timeline(inputs, recording.notes)
        notes += [f"{recording.path.name}: {note}" for note in recording.notes]
    streams, fits = merged(recordings, notes)
    if output is not None:
        log = [{"event": "alignment", **fit} for fit in fits]
        if code:
            log.append({"event": participants.EVENT, participants.EVENT: code})
        started = next((recording.started for recording in recordings if recording.started), None)
        write_recording(Path(output), _with_distinct_names(streams), log, started)
    return {
        "alignment": cast(list[ClockFit], fits),
        "recording": None if output is None else str(output),
        "participant": code,
        "notes": notes,
    }
