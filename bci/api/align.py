"""``bci align``."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from bci.common import PathLike, Paths, Result, as_paths, job
from bci.errors import InputError
from bci.recordings.align import merged
from bci.recordings.timeline import on_one_timeline
from drivers.files import read_recording
from drivers.xdf.writer import check_new, write_recording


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
    streams, fits = merged(recordings, notes)
    if output is not None:
        seen: Counter[str] = Counter()
        for at, stream in enumerate(streams):
            seen[name := stream.info.name] += 1
            streams[at] = replace(
                stream, info=replace(stream.info, name=f"{name}-{seen[name]}" if seen[name] > 1 else name)
            )
        write_recording(Path(output), streams, [{"event": "alignment", **one} for one in fits])
    return {"alignment": fits, "recording": None if output is None else str(output), "notes": notes}
