"""The folders that sessions leave: which files each holds, whose it is, and where a person's are."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bci.recordings.log import DAMAGED_LOG, log_events
from bci.recordings.participants import code_key, is_code
from drivers.core.recording import Recording

MODEL_FILE = "decoder.model"
SETTINGS_FILE = "settings.toml"
TRIALS_FILE = "trials.csv"
CODE_FILE = "participant.txt"  # so that a person's sessions are found without reading any recording

_RECORDING = re.compile(r"recording(?:-([2-9]|[1-9][0-9]{1,5}))?\.xdf")
_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_DATE_AND_TIME = re.compile(r".*-([0-9]{8})-([0-9]{6})(?:-([0-9]+))?")


def name_in_part(name: str, part: int) -> str:
    """The name of a file that each part of a session has: ``recording.xdf``, and then ``recording-2.xdf``."""
    stem, _, ending = name.rpartition(".")
    return name if part == 1 else f"{stem}-{part}.{ending}"


def part_of(recording: Path) -> int:
    """Which part of its session a recording is, counted from 1. It is 0 for a name that sessions do not give."""
    match = _RECORDING.fullmatch(recording.name)
    return int(match[1] or 1) if match else 0


def _children(folder: Path) -> list[Path]:
    with suppress(OSError):
        return sorted(folder.iterdir())
    return []


def recordings_of(folder: Path) -> list[Path]:
    """A session's recordings in order. It has one more for each time that it was resumed."""
    return sorted(filter(part_of, _children(folder)), key=part_of)


def _is_part_without_trials(recording: Recording) -> bool:
    parts = recordings_of(recording.path.parent)
    if len(parts) < 2 or recording.path not in parts:
        return False
    with suppress(*DAMAGED_LOG):
        return all(entry["row"]["status"] != "complete" for entry in log_events(recording, "trial"))
    return False


def without_empty_parts(recordings: Sequence[Recording]) -> list[Recording]:
    """Recordings less the parts of resumed sessions that have no whole trial. The first of the rest gets a note."""
    empty = [recording.path for recording in recordings if _is_part_without_trials(recording)]
    kept = [recording for recording in recordings if recording.path not in empty]
    if not kept:
        return list(recordings)
    for path in empty:
        kept[0].notes.append(f"'{path}' is a part of a session without a whole trial, and is left out.")
    return kept


def model_of(folder: Path) -> Path | None:
    """A session's newest model, if it has one."""
    path = folder / MODEL_FILE
    return path if path.is_file() else None


def first_model_of(folder: Path) -> Path | None:
    """A session's oldest model, if it has any. Each that was replaced has got the next number."""
    path = (folder / MODEL_FILE).with_suffix(".1.model")
    return path if path.is_file() else model_of(folder)


def settings_of(folder: Path) -> Path:
    """The path of a session's settings."""
    return folder / SETTINGS_FILE


def is_session_folder(folder: Path) -> bool:
    """Whether a folder holds a session's settings and a recording."""
    return bool(recordings_of(folder)) and settings_of(folder).is_file()


def is_filed(folder: Path) -> bool:
    """Whether a session's folder lies under a day, and that under a person."""
    return bool(_DAY.fullmatch(folder.parent.name)) and is_code(_code_in_name(folder.parent.parent))


def _code_in_name(folder: Path) -> str:
    return unicodedata.normalize("NFC", folder.name)  # macOS may list an accent apart from its letter


def code_of(folder: Path) -> str | None:
    """The code that a session's folder names in its file for that. The recording's log has the last word."""
    with suppress(OSError, UnicodeError):
        code = (folder / CODE_FILE).read_text("utf-8-sig").strip()
        if is_code(code):
            return code
    return None


def _sessions_by_code(out: Path) -> list[tuple[str, Path]]:
    """Each session under ``out`` that is somebody's, after their code.

    One that got its code in the console is not in its place until it has ended, so the folder's own word comes first.
    """
    found = []
    for child in _children(out):
        if is_session_folder(child):
            found.append((code_of(child), child))
            continue
        for day in _children(child):
            if _DAY.fullmatch(day.name):
                sessions = filter(is_session_folder, _children(day))
                found += [(code_of(folder) or _code_in_name(child), folder) for folder in sessions]
    return [(code, folder) for code, folder in found if code and is_code(code)]


def _age_order(folder: Path) -> tuple[str, str, int, str]:
    """What sorts sessions by their start: the day and the time in their names, and then the number after those."""
    match = _DATE_AND_TIME.fullmatch(folder.name)
    day, time, number = match.groups("1") if match else ("", "", "1")
    if is_filed(folder):
        day = folder.parent.name.replace("-", "")
    return day, time, int(number), folder.name


def sessions_of(out: Path, code: str) -> list[Path]:
    """The folders of a person's sessions under ``out``, oldest first."""
    folders = [folder for owner, folder in _sessions_by_code(out) if code_key(owner) == code_key(code)]
    return sorted(folders, key=_age_order)


def codes_under(out: Path) -> list[str]:
    """The code of each person with a session under ``out``, in alphabetical order."""
    by_key = {code_key(code): code for code, _ in _sessions_by_code(out)}
    return [by_key[key] for key in sorted(by_key)]


def person_folder(out: Path, code: str) -> Path:
    """The folder of a person's days: one that is there in any letter case, or else a new one."""
    matching = [child for child in _children(out) if code_key(_code_in_name(child)) == code_key(code)]
    return matching[0] if matching and out / code not in matching else out / code


def as_filed(out: Path, code: str) -> str:
    """A code in the letter case in which it is filed under ``out``, if it is."""
    return _code_in_name(person_folder(out, code))
