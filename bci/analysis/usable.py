"""The recordings that an analysis takes from the files and folders that it is given."""

from collections.abc import Sequence
from pathlib import Path

from bci.analysis.request import Request
from bci.analysis.runs import MIN_SECONDS
from bci.engine.markers import distinct_markers
from bci.errors import InputError
from bci.printable import listing
from bci.recordings.finding import holds_session, recordings_below
from bci.recordings.log import for_training, is_simulated
from bci.recordings.session_folder import recordings_of
from bci.training.labelling import parse_classes
from drivers.channels.labels import marker_key
from drivers.core.recording import Recording
from drivers.core.stream_kinds import TITLES
from drivers.files import read_recording, recordings_in

MAX_FILES = 1000
_OF_TRIALS_ALONE = ("erd", "glm", "assr", "hrf")  # the other analyses use a recording without trials too


def _has_trials(recording: Recording, request: Request) -> bool:
    """Whether a recording has any marker of the classes that are asked for."""
    wanted = {marker_key(marker).casefold() for marker, _ in parse_classes(request.options["classes"])}
    markers = distinct_markers(for_training(recording).streams)
    return any(marker_key(label).casefold() in wanted for _, label in markers)


def _lack_of(recording: Recording, request: Request) -> str | None:
    """What a recording lacks so entirely that it cannot count as a run, if anything."""
    path = recording.path
    needed = request.analysis.modalities
    signals = [stream for stream in recording.streams if stream.info.kind in needed and len(stream.timestamps)]
    absent = [kind for kind in needed if all(stream.info.kind != kind for stream in signals)]
    in_session = holds_session(path.absolute().parent)
    can_be_paired = not in_session or len(recordings_in(path.parent)) > len(recordings_of(path.parent))
    if absent and not (signals and can_be_paired):
        return f"no {' or '.join(TITLES[kind] for kind in absent)}"
    if all(len(stream.timestamps) < MIN_SECONDS * stream.info.sfreq for stream in signals):
        return f"under {MIN_SECONDS:g} s of signal"
    needs_trials = in_session and request.name in _OF_TRIALS_ALONE and "classes" in request.options
    if needs_trials and not _has_trials(recording, request):
        return "no trial of these classes"
    return None


def _lacks(paths: Sequence[Path], request: Request) -> dict[Path, str | None]:
    """What each recording lacks, if anything. Beside a real one, a rehearsal lacks real signals."""
    lacks = {}
    simulated = []
    for path in paths:
        recording = read_recording(path, request.corrections, checked=False, lazy=True)
        lacks[path] = _lack_of(recording, request)
        if is_simulated(recording):
            simulated.append(path)
    if any(lack is None and path not in simulated for path, lack in lacks.items()):
        lacks |= dict.fromkeys(simulated, "only simulated signals")
    return lacks


def usable_recordings(given: Sequence[Path], request: Request, notes: list[str]) -> list[Path]:
    """The recordings that are named, and those in the folders that are.

    A study has sessions that were rehearsed, given up or had another purpose. What a folder holds that cannot count is
    left out with a note, unless nothing would be left.
    """
    paths = [found for path in given for found in recordings_below(path)]
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(f"An analysis takes 1 to {MAX_FILES} recordings, got {len(paths)}.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A recording is given twice. Give each once.")
    if len(paths) == 1:
        return paths
    lacks = _lacks([path for path in paths if path not in given], request)
    usable = [path for path in paths if not lacks.get(path)]
    if not usable:
        return paths  # the analysis then says in full what it needs
    for lack in dict.fromkeys(filter(None, lacks.values())):
        left_out = [f"'{path}'" for path in lacks if lacks[path] == lack]
        notes.append(f"Left out, with {lack}: {listing(left_out)}.")
    return usable
