"""What a person heard in a recording: from its log, or else from the settings of the session that made it."""

import wave
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bci.config.loader import Folder
from bci.config.schema import SessionSettings
from bci.errors import InputError
from bci.recordings.log import DAMAGED_LOG, Span, log_events
from drivers.core.recording import Recording
from paradigms.plan import Step, Trial, plan
from paradigms.schema.base import DesignError
from paradigms.schema.components import Audio, Clicks, Sound, Speech, Tone, Video
from paradigms.sounds import spoken_seconds


class HeardSound(NamedTuple):
    """One playing of a sound."""

    onset: float  # on the recording's clock
    wording: str
    seconds: float | None  # None if unknown
    loudness_db: float | None
    is_estimate: bool  # whether the length is guessed from the text
    is_logged: bool  # whether the session noted it as it played, or it is worked out from the settings


class _FilesOfThen(Folder):
    """A session's files, which may have gone since."""

    def find(self, name: str, beside: str = "") -> str:
        with suppress(DesignError):
            return super().find(name, beside)
        return name


def _optional(value: Any) -> float | None:
    return None if value is None else float(value)


def _logged(entry: Mapping[str, Any]) -> HeardSound:
    return HeardSound(
        onset=float(entry["onset"]),
        wording=str(entry["wording"]),
        seconds=float(entry["seconds"]),
        loudness_db=_optional(entry["loudness_db"]),
        is_estimate=bool(entry["is_estimate"]),
        is_logged=True,
    )


def _wav_seconds(file: str) -> float | None:
    with suppress(OSError, EOFError, ValueError, ZeroDivisionError, wave.Error), wave.open(file) as sound:
        return sound.getnframes() / sound.getframerate()
    return None


def _described(sound: Audio | Video) -> tuple[str, float | None]:
    """A planned sound's wording, and its seconds as far as they can be told."""
    if isinstance(sound, Speech):
        return sound.text, spoken_seconds(sound.text) / sound.pitch
    if isinstance(sound, Tone):
        return f"tone of {sound.frequency:g} Hz", sound.seconds
    if isinstance(sound, Clicks):
        return f"clicks at {sound.rate:g} Hz", sound.seconds
    assert isinstance(sound, Sound | Video)
    return Path(sound.file).name, _wav_seconds(sound.file)


def _sounds_in(step: Step, start: float) -> Iterator[HeardSound]:
    """The sounds of a step that began at the time ``start``. One that repeats is taken to last to the step's end."""
    for sound in step.components:
        if not isinstance(sound, Audio | Video) or not sound.volume:
            continue
        wording, seconds = _described(sound)
        room = min(step.seconds - sound.start, sound.seconds or step.seconds)
        if isinstance(sound, Audio) and sound.every:
            seconds = min(sound.every * (sound.times or step.seconds / sound.every), step.seconds - sound.start)
        elif seconds is not None:
            seconds = min(seconds, room)
        if isinstance(sound, Audio) and sound.place != "centre":
            wording += f" ({sound.place})"
        if sound.volume != 1:
            wording += f" (volume {sound.volume:g})"
        yield HeardSound(start + sound.start, wording, seconds, None, isinstance(sound, Speech), is_logged=False)


def _sounds_around(trial: Trial, cue: str, cue_onset: float) -> list[HeardSound]:
    """The sounds of a planned trial, had its marker ``cue`` come at ``cue_onset``. None follows a wait for a key."""
    sounds: list[HeardSound] = []
    start = 0.0
    cue_offsets = []
    for step in trial.steps:
        sounds += _sounds_in(step, start)
        cue_offsets += [start + offset for offset, marker in step.timed_markers if marker == cue]
        start += step.seconds if step.seconds < float("inf") else 0.0
    return [sound._replace(onset=sound.onset - cue_offsets[0] + cue_onset) for sound in sounds]


def _from_settings(recording: Recording) -> list[HeardSound]:
    """The sounds that a session's settings planned for each of its whole trials. Raises for one that they lack."""
    logged = log_events(recording, "session")[0]["settings"]  # which holds more than a session file may
    settings = SessionSettings.model_validate({key: logged[key] for key in ("folder", "routines", "loops")})
    spare: list[Trial] = []
    planned = plan(settings.routines, settings.loops, _FilesOfThen(settings.folder, []), (0, 0), spare) + spare
    by_cue: dict[tuple[str, str], dict[str, Trial]] = {}  # by the loop and the marker, and then by the condition
    for trial in planned:
        for marker in (marker for step in trial.steps for marker in step.markers if trial.number):
            by_cue.setdefault((trial.loop, marker), {}).setdefault(repr(trial.values), trial)
    sounds = []
    for entry in log_events(recording, "trial"):
        row = entry["row"]
        if "cue" in row and row["status"] == "complete":
            candidates = by_cue[row["loop"], row["cue"]].values()
            trial = max(candidates, key=lambda trial: _n_agreeing(trial, row))
            sounds += _sounds_around(trial, row["cue"], float(row["cue_onset"]))
    return sounds


def _n_agreeing(trial: Trial, row: Mapping[str, Any]) -> int:
    """How many of a planned trial's conditions are as in a logged trial's row."""
    return sum(row.get(f"condition_{name}", row.get(name)) == value for name, value in trial.values.items())


def sounds_of(recording: Recording) -> list[HeardSound] | None:
    """The sounds that were played during a recording's trials, in order. None if the recording does not tell."""
    with suppress(*DAMAGED_LOG, InputError):
        if not log_events(recording, "trial"):
            return None
        sounds = [_logged(entry) for entry in log_events(recording, "played")] or _from_settings(recording)
        return sorted(sounds, key=lambda sound: sound.onset)
    return None


def trial_spans(recording: Recording) -> list[Span]:
    """When each of a session's trials began, which may be before its marker, and when it ended."""
    with suppress(*DAMAGED_LOG):
        rows = [entry["row"] for entry in log_events(recording, "trial")]
        return sorted((float(row["onset"]), float(row["onset"]) + float(row["seconds"])) for row in rows)
    return []
