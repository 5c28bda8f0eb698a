"""``bci align``."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci.cues import distinct_markers
from bci.errors import InputError
from bci.jobs.common import PathLike, Paths, Result, as_paths, job
from bci.offline import on_one_timeline
from drivers.errors import SourceError
from drivers.files import read_recording
from drivers.recording import Recording, Stream
from drivers.timing.alignment import Alignment, Triggers
from drivers.timing.alignment import align as fit
from drivers.xdf.writer import check_new, write_recording


def _triggers(recording: Recording) -> Triggers:
    """A recording's markers. Those that all fall on samples were seen up to a sample late."""
    marks = distinct_markers(recording.streams)
    times, period = np.array([mark[0] for mark in marks]), 0.0
    for stream in recording.streams:
        if stream.info.kind in ("eeg", "fnirs") and len(stream.stamps) > 1 and len(times):
            nearest = stream.stamps[np.searchsorted((stream.stamps[1:] + stream.stamps[:-1]) / 2, times)]
            if np.mean(np.abs(nearest - times) < 0.1 / stream.info.sfreq) > 0.9:
                period = min(period or np.inf, 1 / stream.info.sfreq)
    return Triggers([mark[1] for mark in marks], times, period)


def _moved(stream: Stream, alignment: Alignment, period: float) -> Stream:
    stamps = stream.stamps + alignment.correction(stream.stamps)
    # A trigger came, on average, half a sample before the sample that shows it.
    return replace(stream, stamps=stamps - period / 2 if stream.info.kind == "markers" else stamps)


@job
def align(files: Paths, output: PathLike | None = None) -> Result:
    """Fit each file's clock to the first one's from the triggers that they share, and merge them into ``output``."""
    paths = as_paths(files)
    if len(paths) < 2:
        raise InputError("Aligning takes at least two recordings. Name the one whose clock is to be kept first.")
    if output is not None:
        check_new(Path(output))
    recordings = [read_recording(path) for path in paths]
    for recording in recordings:
        inputs = [s for s in recording.streams if not (s.info.kind == "aux" and s.info.dtype == "object")]
        recording.streams = on_one_timeline(inputs, recording.notes)
    notes = [f"{recording.path.name}: {note}" for recording in recordings for note in recording.notes]
    reference, streams, fits = _triggers(recordings[0]), list(recordings[0].streams), []
    for recording in recordings[1:]:
        try:
            alignment = fit(reference, own := _triggers(recording))
        except SourceError as error:
            raise InputError(
                f"'{recording.path}' cannot be aligned to '{paths[0]}': {error}. Compare their markers with 'bci info'."
            ) from None
        if alignment.periodic:
            notes.append(
                f"The triggers of '{recording.path}' are regular, so the fit holds only if neither file missed the "
                "first or the last."
            )
        fits.append({"name": str(recording.path), "reference": str(paths[0])} | alignment.summary())
        streams += [_moved(stream, alignment, own.period) for stream in recording.streams]
    if output is not None:
        seen: Counter[str] = Counter()
        for at, stream in enumerate(streams):
            seen[name := stream.info.name] += 1
            streams[at] = replace(
                stream, info=replace(stream.info, name=f"{name}-{seen[name]}" if seen[name] > 1 else name)
            )
        write_recording(Path(output), streams, [{"event": "alignment", **one} for one in fits])
    return {"alignment": fits, "recording": None if output is None else str(output), "notes": notes}
