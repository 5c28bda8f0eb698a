"""What a session changes in its settings so that hearing a prompt is not taken for doing the task."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bci.config.loader import read_settings
from bci.config.study import Study
from bci.errors import InputError
from bci.session.hearing.played import wording_of
from decoders.branch_plan import plan_branches
from decoders.core.settings import LATEST_END
from decoders.model import MODALITIES
from drivers.core.stream_kinds import SIGNAL_KINDS
from paradigms.loudness import Measure
from paradigms.plan import Trial
from paradigms.schema.components import Audio, Sound, Speech
from paradigms.sounds import EVOKED_SECONDS, HEARING_SECONDS
from paradigms.yes_no.questions import WORD

_KEYS = {"eeg": "window", "fnirs": "fnirs_window"}  # of [decoder]
# Seconds from a prompt to a window, best first. No margin outlasts the blood's response, so fNIRS has short ones.
_MARGINS = {"eeg": (HEARING_SECONDS, EVOKED_SECONDS, 0.0), "fnirs": (EVOKED_SECONDS, 0.0)}
_SHORTEST_SECONDS = 1.0  # of a window that has been moved
_ALIKE_DB = 2.0
_EPSILON = 1e-6


class _Prompt(NamedTuple):
    """A sound that tells the person what to do in a window."""

    wording: str
    start: float  # seconds after the window's marker
    end: float
    loudness_db: float | None
    least_margin: float = 0.0  # seconds after its end, before which no window may begin

    def __str__(self) -> str:
        wording = self.wording if len(self.wording) <= 60 else f"{self.wording[:57]}..."
        return f"'{wording}'"


class _Cue(NamedTuple):
    """A marker that starts a window, with what follows it in seconds after it."""

    prompts: frozenset[_Prompt]  # which may also come before it
    later_markers: tuple[float, ...]  # those of later routines, and last the trial's end


def _cues_in(trial: Trial, study: Study, measure: Callable[[Audio], Measure]) -> list[_Cue]:
    """A trial's cues. A routine that waits for a key is taken to last as long as any window can."""
    prompts = []
    markers = []  # each with the number of its routine and its time
    start = 0.0
    for number, step in enumerate(trial.steps):
        for part in step.components:
            if isinstance(part, Speech | Sound) and part.volume:
                heard = measure(part)
                seconds = min(heard.seconds, part.seconds or math.inf, step.seconds - part.start)
                onset = start + part.start
                prompts.append(_Prompt(wording_of(part), onset, onset + seconds, heard.loudness_db))
        markers += [(number, start + offset, marker) for offset, marker in step.timed_markers]
        start += min(step.seconds, LATEST_END)
    cues = []
    for number, time, marker in markers:
        if marker in study.trial_markers:
            since_cue = [
                prompt._replace(start=round(prompt.start - time, 3), end=round(prompt.end - time, 3))
                for prompt in prompts
            ]
            later = [other - time for routine, other, _ in markers if routine > number]
            cues.append(_Cue(frozenset(since_cue), (*later, start - time)))
    return cues


def _command_cues(study: Study, measure: Callable[[Audio], Measure]) -> list[_Cue]:
    """The cues of the session's trials, less the sounds that all of them share, which tell no command.

    The talkers of a loop with clips are what is attended to, and no prompts.
    """
    with_clips = {loop.name for loop in study.settings.loops if loop.clips}
    cues = [cue for trial in study.trials if trial.loop not in with_clips for cue in _cues_in(trial, study, measure)]
    heard = [{(prompt.wording, prompt.loudness_db) for prompt in cue.prompts} for cue in cues]
    shared = set.intersection(*heard) if heard else set()
    return [
        cue._replace(prompts=frozenset(one for one in cue.prompts if (one.wording, one.loudness_db) not in shared))
        for cue in cues
    ]


def _word_cues(study: Study, measure: Callable[[Audio], Measure]) -> list[_Cue]:
    """The cues of a question's windows: the words for yes and no, if the session asks any."""
    asking = study.settings.ask
    cues = []
    for part in study.components:
        if asking and isinstance(part, Audio) and (part.marker or "").startswith(WORD):
            heard = measure(part)
            word = _Prompt(wording_of(part), 0.0, heard.seconds, heard.loudness_db, least_margin=EVOKED_SECONDS)
            cues.append(_Cue(frozenset([word]), (asking.seconds or LATEST_END,)))
    return cues


def _prompts_before(start: float, cues: list[_Cue]) -> list[_Prompt]:
    """The prompts that have begun by the second ``start``, or with the marker."""
    prompts = {prompt for cue in cues for prompt in cue.prompts}
    return sorted(prompt for prompt in prompts if prompt.start < max(start, _EPSILON))


def _task_end(start: float, cues: list[_Cue]) -> float:
    """The second at which the shortest task ends: at the first later routine's marker after ``start``."""
    return min(min((time for time in cue.later_markers if time > start), default=start) for cue in cues)


def _rounded_up(seconds: float) -> float:
    return math.ceil(seconds * 10 - _EPSILON) / 10


def _set_window(study: Study, key: str, window: tuple[float, float]) -> None:
    """Change a window for training, for the assessment, and in the settings that are saved."""
    table = study.settings.decoder.model_copy(update={key: window})
    study.settings = study.settings.model_copy(update={"decoder": table})
    study.decoding = replace(study.decoding, **{key: window})  # type: ignore[arg-type]
    study.branch_plans = plan_branches(study.decoding, MODALITIES)


def _fit_window(study: Study, modality: str, cues: list[_Cue]) -> None:
    """Move one signal's window past the prompts. It keeps its length as far as the task lasts."""
    key = _KEYS[modality]
    start, end = getattr(study.decoding, key)
    prompts = _prompts_before(start, cues)
    if not prompts:
        return
    latest_end = min(max(_task_end(start, cues) + SIGNAL_KINDS[modality].response_lag_seconds, end), LATEST_END)
    best_margin = _MARGINS[modality][0]
    for margin in _MARGINS[modality]:
        needed, longest = max((prompt.end + max(margin, prompt.least_margin), prompt) for prompt in prompts)
        if start >= needed - _EPSILON:
            break
        earliest = _rounded_up(needed)
        moved_end = round(min(end + earliest - start, latest_end), 3)
        if moved_end - earliest >= min(_SHORTEST_SECONDS, end - start) - _EPSILON:
            _set_window(study, key, (earliest, moved_end))
            study.notes.append(
                f"decoder.{key} is moved from {start:g}:{end:g} to {earliest:g}:{moved_end:g} s, since the longest "
                f"prompt, {longest}, ends at {longest.end:.1f} s."
            )
            break
    else:
        cause = "the word and its own response take" if longest.least_margin else "the command takes"
        raise InputError(
            f"decoder.{key} begins {start:g} s after its marker, but with {longest} {cause} {earliest:g} s. The window "
            f"cannot be moved, since it has to end by {latest_end:g} s. Shorten the prompt, or lengthen the task."
        )
    if margin != best_margin:
        study.notes.append(
            f"The task is too short for decoder.{key} to begin {best_margin:g} s after the prompts have ended, so "
            "hearing alone may reach into it. Shorten the prompts, or lengthen the task."
        )


def _note_loudness(study: Study, prompts: list[_Prompt]) -> None:
    """Name the prompts that are silent, or that differ in loudness."""
    for prompt in prompts:
        if prompt.end == prompt.start:
            study.notes.append(f"The prompt {prompt} is silent. Record it again.")
    by_loudness = {prompt.loudness_db: prompt for prompt in prompts if prompt.loudness_db is not None}
    if by_loudness and max(by_loudness) - min(by_loudness) > _ALIKE_DB:
        study.notes.append(
            f"The prompt {by_loudness[min(by_loudness)]} is {max(by_loudness) - min(by_loudness):.0f} dB softer than "
            f"{by_loudness[max(by_loudness)]}, and hearing alone could tell them apart. Check their 'volume' and "
            "sound.match_loudness, or record them again without knocks or clicks."
        )


def match_loudness(study: Study) -> None:
    """Have a session's prompts matched in loudness, unless its file says otherwise or it has talkers to attend to."""
    settings = study.settings
    if settings.sound.match_loudness is None and not any(loop.clips for loop in settings.loops):
        matched = settings.sound.model_copy(update={"match_loudness": True})
        study.settings = settings.model_copy(update={"sound": matched})


def fit_windows_to_prompts(study: Study, measure: Callable[[Audio], Measure]) -> None:
    """Move the study's windows past its longest command or word, with a note. ``measure`` gives a sound's length.

    Raises ``InputError`` if a task is too short for that. A model that is given keeps its own windows.
    """
    commands = _command_cues(study, measure)
    words = _word_cues(study, measure)
    for modality in MODALITIES:
        if study.settings.decoder.modality in (None, modality):
            _fit_window(study, modality, commands + words)
    for cues in (commands, words):
        _note_loudness(study, _prompts_before(study.decoding.window[0], cues))


def take_saved_adjustments(study: Study, saved: Mapping[str, Any]) -> None:
    """Give a study that is read from its file again the loudness and the later windows that its session has saved."""
    settings = read_settings(saved, [])
    if settings.sound.match_loudness is None and settings.ask is None:
        return
    if settings.sound.match_loudness:
        match_loudness(study)
    for key in _KEYS.values():
        window = getattr(settings.decoder, key)
        if window and window[0] > getattr(study.decoding, key)[0]:
            _set_window(study, key, window)
