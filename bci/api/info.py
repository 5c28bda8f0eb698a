"""``bci info``."""

from collections import Counter

from bci.common import PathLike, Paths, Result, job, read_corrections
from bci.engine.markers import distinct_markers
from drivers.core.recording import Stream
from drivers.files import read_recording


def _describe(stream: Stream) -> Result:
    info = stream.info
    return {
        "name": info.name,
        "kind": info.kind,
        "n_channels": info.n_channels,
        "sfreq": info.sfreq,
        "n_samples": len(stream.timestamps),
        "duration": float(stream.timestamps.max() - stream.timestamps.min()) if len(stream.timestamps) else 0.0,
        "channels": [channel.name for channel in info.channels],
    }


@job
def info(file: PathLike, *, montage: Paths = (), unit: str | None = None) -> Result:
    """Describe a recording: its ``streams``, and its ``markers`` with how often each occurs."""
    recording = read_recording(str(file), read_corrections(montage, unit), lazy=True)
    notes = recording.notes + [
        f"Stream '{stream.name}' has no channel metadata; supply it with --montage FILE."
        for stream in recording.infos
        if stream.kind in ("eeg", "fnirs") and not stream.described
    ]
    return {
        "streams": list(map(_describe, recording.streams)),
        "markers": dict(sorted(Counter(label for _, label in distinct_markers(recording.streams)).items())),
        "notes": notes,
    }
