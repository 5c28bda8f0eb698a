"""Opening the folder of a session that was cut short, and refusing what cannot carry it on."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bci.config.study import Study
from bci.errors import InputError
from bci.live.sources import is_source, simulation_of
from bci.printable import listing
from bci.recordings.participants import checked_code, code_key
from bci.recordings.session_folder import is_session_folder, model_of, recordings_of, settings_of
from bci.session.filing.agenda import Agenda
from bci.session.filing.earlier import Earlier, read_earlier
from bci.session.filing.files import Files, resumed_files
from bci.session.filing.lock import FolderLock, still_running
from bci.session.filing.saved_settings import resumed_study
from bci.spelling import option
from drivers.core.stream import StreamInfo
from drivers.simulator.settings import Simulation

_GROWTH_SECONDS = 0.6  # in which a recording that is being made grows at least twice
_SESSIONS_PER_PART = 2**32  # of the simulator's, so that a part's signals are those of no other day


class Resumed(NamedTuple):
    """A session that is ready to go on."""

    study: Study
    files: Files
    simulate: bool


def is_complete(study: Study, agenda: Agenda, folder: Path) -> bool:
    """Whether nothing of a session is left to do: no trial, and no training that was to end it."""
    ends_with_training = bool(study.cues) and not study.has_feedback
    return agenda.is_over and not (ends_with_training and model_of(folder) is None)


def _session_folder(given: Path) -> Path:
    """The whole path of the session's folder that the user has named, by itself or by one of its files."""
    if not given.exists():
        raise InputError(f"There is no folder '{given}'. Give {option('resume')} a folder that 'bci run' made.")
    folder = (given if given.is_dir() else given.parent).resolve()
    if is_session_folder(folder):
        return folder
    if recordings_of(folder):
        raise InputError(f"'{given}' lacks its {settings_of(folder).name}, so it cannot be resumed. Put that back.")
    inside = [path.parent for depth in (1, 2, 3) for path in folder.glob("*/" * depth + "recording.xdf")]
    sessions = sorted(filter(is_session_folder, inside), key=lambda path: path.stat().st_mtime)
    advice = f"The latest in it is '{sessions[-1]}'." if sessions else "Give one that 'bci run' made."
    raise InputError(f"'{given}' is not a session's folder. {advice}")


def _is_growing(recording: Path) -> bool:
    """Whether a recording is being written. That finds a session of a release, or on a disk, without locks."""
    before = recording.stat()
    if abs(time.time() - before.st_mtime) > 2 * _GROWTH_SECONDS:
        return False
    time.sleep(_GROWTH_SECONDS)
    return recording.stat().st_size != before.st_size


def _participant(earlier: Earlier, given: str | None, folder: Path) -> str | None:
    """The session's code. One that it lacks may be given now."""
    code = earlier.participant
    if code and given is not None and code_key(checked_code(given)) != code_key(code):
        raise InputError(
            f"The session in '{folder}' is {code}'s, and {option('participant')} is {given}. "
            "For another person, start a new session."
        )
    return code or given


def _simulates(study: Study, earlier: Earlier, simulate: bool, folder: Path) -> bool:
    """Whether the simulated participant stands in. A session is simulated in all its parts, or in none."""
    if earlier.settings is None:
        return simulate
    sources = study.settings.signals.sources
    is_simulated = simulate or any(map(simulation_of, sources))
    if not earlier.is_simulated:
        if is_simulated:
            raise InputError(
                f"The session in '{folder}' was recorded from devices, and cannot go on with the simulated "
                f"participant. Leave out {option('simulate')}."
            )
        return False
    if sources and not is_simulated:
        raise InputError(
            f"The session in '{folder}' was simulated, and cannot go on with devices. Add {option('simulate')}, "
            "or start a new session."
        )
    return simulate or not sources


def _check_sources(study: Study) -> None:
    """Refuse a source of which the settings could keep only the name of its class."""
    for source in study.settings.signals.sources:
        if isinstance(source, str) and source.isidentifier() and not is_source(source):
            raise InputError(
                f"The source '{source}' was a driver of your own, which no file can hold. Resume the session from "
                "Python, and give it once more: bci.run(session, resume=folder)."
            )


def simulation_after(files: Files) -> Simulation | None:
    """The person that a resumed session simulated, with signals that are new. None for any other session."""
    settings = files.earlier.settings
    if not (settings and files.earlier.is_simulated):
        return None
    first = Simulation(**settings["simulation"])
    return replace(first, session=(first.session + (files.part - 1) * _SESSIONS_PER_PART) % 2**63)


def _notes_on(earlier: Earlier, study: Study) -> list[str]:
    notes = [f"'{path.name}' is too damaged to be read. It is kept, and not used." for path in earlier.unreadable]
    if earlier.parts and earlier.parts[-1].has_open_trial:
        notes.append(f"The trial that was under way when '{earlier.parts[-1].path.name}' broke off is left out.")
    if study.settings.ask:
        notes.append("A resumed session gives the remaining commands and trains, but asks no questions.")
    return notes


@contextmanager
def resuming(
    given: Path,
    session: Path | Mapping[str, Any] | None,
    *,
    participant: str | None,
    borrow_model: bool,
    simulate: bool,
    seed: int | None,
    n_calibration: int | None,
) -> Iterator[Resumed]:
    """Open a session's folder to carry it on, and keep other processes out. The options are those of ``bci.run``."""
    folder = _session_folder(given)
    with closing(FolderLock(folder)) as lock:
        if _is_growing(recordings_of(folder)[-1]):
            raise still_running(folder)
        earlier = read_earlier(folder)
        code = _participant(earlier, participant, folder)
        study = resumed_study(folder, earlier, session, seed=seed, n_calibration=n_calibration)
        if is_complete(study, Agenda(study, earlier), folder):
            raise InputError(
                f"The session in '{folder}' is finished, so there is nothing to resume. Start a new one instead."
            )
        simulate = _simulates(study, earlier, simulate, folder)
        if not simulate:
            _check_sources(study)
        study.notes += _notes_on(earlier, study)
        may_borrow = borrow_model or bool(earlier.events("borrowed"))
        yield Resumed(study, resumed_files(folder, earlier, lock, code, borrow_model=may_borrow), simulate)


def _signals(infos: Sequence[StreamInfo]) -> list[StreamInfo]:
    return [info for info in infos if info.sfreq and info.kind != "markers"]


def _signature(info: StreamInfo) -> tuple[str, float, frozenset[str]]:
    """What has to stay the same of a stream. Its name and the order of its channels need not."""
    return info.kind, round(info.sfreq, 3), frozenset(channel.name for channel in info.channels)


def _described(infos: Sequence[StreamInfo]) -> str:
    return "; ".join(f"'{info.name}', {info.n_channels} channels at {info.sfreq:g} Hz" for info in infos) or "none"


def check_streams(earlier: Earlier, infos: Sequence[StreamInfo]) -> None:
    """Refuse signals other than those that the session began with, since no decoder could be trained on both."""
    if not earlier.parts:
        return
    before = _signals(earlier.parts[0].infos)
    now = _signals(infos)
    if Counter(map(_signature, before)) == Counter(map(_signature, now)):
        return
    names_before = [channel.name for info in before for channel in info.channels]
    names_now = {channel.name for info in now for channel in info.channels}
    missing = [name for name in names_before if name not in names_now]
    lacking = f" Missing channels: {listing(missing)}." if missing else ""
    raise InputError(
        f"The signals are not those that the session began with. Then: {_described(before)}. Now: {_described(now)}."
        f"{lacking} Set the devices up as they were, or start a new session."
    )
