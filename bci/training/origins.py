"""Whose the recordings of a training are, and from which days."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bci.errors import InputError
from bci.printable import listing
from bci.recordings.attribution import attribute, doubts_of, how_attributed
from bci.recordings.participants import code_key, participant_of
from bci.spelling import option
from drivers.core.recording import Recording


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Each file's name, with its folder's where several have one name, as the recordings of sessions do."""
    counts = Counter(path.name for path in paths)
    return [str(Path(path.parent.name, path.name)) if counts[path.name] > 1 else path.name for path in paths]


def one_participant(recordings: Sequence[Recording], notes: list[str]) -> str | None:
    """The code that the recordings have, or None if none has one. Recordings of several participants are refused."""
    codes = [participant_of(recording) for recording in recordings]
    distinct = {code_key(code): code for code in codes if code}
    if len(distinct) > 1:
        raise InputError(
            f"The recordings are of several participants: {listing(list(distinct.values()))}. Give those of one, or "
            f"add {option('population')} for one model of them all."
        )
    participant = next(iter(distinct.values()), None)
    if participant and None in codes:
        notes.append(f"Recordings without a participant's code are taken as {participant}'s: {codes.count(None)}.")
    return participant


def people_of(recordings: Sequence[Recording], notes: list[str]) -> list[str]:
    """The person of each recording of a population. The notes say how that is known.

    The user has said that there are several people. Where nothing else tells them apart, each folder is one.
    """
    paths = [recording.path for recording in recordings]
    codes = [participant_of(recording) for recording in recordings]
    attributions = attribute(dict(zip(paths, codes, strict=True)))
    if not any(codes) and len({attribution.person for attribution in attributions.values()}) < 2:
        notes.append("The recordings have no participant's code, and each folder is taken for a person.")
        return [str(path.resolve().parent) for path in paths]
    notes.append(f"The recordings are sorted into people {how_attributed(list(attributions.values()))}.")
    notes += doubts_of(attributions)
    return [attributions[path].person for path in paths]


def numbered_people(people: Sequence[str], runs: np.ndarray) -> np.ndarray:
    """The number of the person whose each of the ``runs`` is. ``people`` has the person of every run."""
    distinct, numbers = np.unique(np.array(people)[runs], return_inverse=True)
    if len(distinct) < 2:
        raise InputError(
            f"{option('population')} needs several people, each with a participant's code or a folder of their own, "
            "and these are one person's."
        )
    return numbers


def days_of(recordings: Sequence[Recording]) -> np.ndarray:
    """The number of each recording's day (n_runs,), from the earliest on. Unless all have a date, they are of one."""
    days = [recording.started.toordinal() for recording in recordings if recording.started]
    if len(days) < len(recordings):
        return np.zeros(len(recordings), int)
    return np.unique(days, return_inverse=True)[1]
