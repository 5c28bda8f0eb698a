"""``bci info``."""

from bci.cues import SAME_CUE_SECONDS
from bci.jobs.common import PathLike, Paths, Result, job, read_montages
from drivers.files import read_recording
from drivers.recording import Recording, Stream


def _describe(stream: Stream) -> Result:
    info = stream.info
    return {
        "name": info.name,
        "kind": info.kind,
        "n_channels": info.n_channels,
        "sfreq": info.sfreq,
        "n_samples": len(stream.stamps),
        "duration": float(stream.stamps.max() - stream.stamps.min()) if len(stream.stamps) else 0.0,
        "channels": [channel.name for channel in info.channels],
    }


def _count_markers(recording: Recording) -> dict[str, int]:
    """A marker that another stream has just sent is the same event."""
    marks = sorted(
        (label, time, index)
        for index, stream in enumerate(recording.streams)
        if stream.info.kind == "markers"
        for label, time in zip(stream.samples[:, 0].tolist(), stream.stamps.tolist(), strict=True)
    )
    counts: dict[str, int] = {}
    counted = None
    for label, time, index in marks:
        if not (counted and label == counted[0] and time - counted[1] < SAME_CUE_SECONDS and index != counted[2]):
            counts[label] = counts.get(label, 0) + 1
            counted = (label, time, index)
    return counts


@job
def info(file: PathLike, *, montage: Paths = ()) -> Result:
    """Describe a recording: its ``streams``, and its ``markers`` with how often each occurs."""
    recording = read_recording(str(file), read_montages(montage))
    notes = recording.notes + [
        f"Stream '{stream.name}' has no channel metadata; supply it with --montage FILE."
        for stream in recording.infos
        if stream.kind in ("eeg", "fnirs") and not stream.described
    ]
    return {
        "streams": list(map(_describe, recording.streams)),
        "markers": _count_markers(recording),
        "notes": notes,
    }
