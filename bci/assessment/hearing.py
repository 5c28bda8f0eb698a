"""How far a passive response to the commands' sounds can reach, and the windows that lie beyond it."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci.assessment.heard import HeardSound, sounds_of, trial_spans
from bci.confounds.order import block_numbers
from bci.results import AssessedPrompt
from bci.training.dataset import Dataset
from decoders.core.settings import LATEST_END, Settings
from decoders.stats.trial_features import Window
from drivers.core.stream_kinds import TITLES
from paradigms.sounds import EVOKED_SECONDS, HEARING_SECONDS

ASSUMED_SECONDS = 2.5  # of a command whose length is unknown
_ALIKE_SECONDS = 0.2
_ALIKE_DB = 2.0
_ESTIMATE_MARGIN = 1.25  # a voice may be this much slower than the estimate from its text
_LEAST_WINDOW_SECONDS = 1.0
_LATE_WINDOW_SECONDS = 3.0
_TOLERANCE_SECONDS = 0.05  # by which a sound may begin before its trial

_Identity = tuple[str, float | None, float | None]  # a wording, its seconds and its loudness
_Sounds = list[HeardSound]  # of one trial, with onsets that count from its marker


@dataclass(frozen=True, kw_only=True)
class Hearing:
    """What one day's commands sounded like, and which of its windows a passive response cannot reach."""

    window: Window  # of the EEG, to be tested
    fnirs_window: Window
    is_known: bool = True  # whether the length of every command is
    longest: float = 0.0  # seconds from the marker to the end of the last sound that differs between the commands
    are_alike: bool = True  # in length and loudness
    safe_from: float = 0.0  # seconds after the marker, from which the EEG holds no passive response
    late_window: Window | None = None  # one that begins at ``safe_from``, if ``window`` begins sooner
    is_fnirs_safe: bool = True
    mappings: np.ndarray | None = None  # (n_trials,) of 0 and 1, if the two commands' words were swapped
    prompts: tuple[AssessedPrompt, ...] = ()


def _sounds_by_trial(dataset: Dataset) -> list[_Sounds | None]:
    """Each trial's sounds. None where they are unknown."""
    by_trial: list[_Sounds | None] = []
    for run, recording in enumerate(dataset.recordings):
        sounds = sounds_of(recording)
        onsets = [sound.onset for sound in sounds or ()]
        spans = trial_spans(recording)
        for marker in dataset.trials.onsets[dataset.trials.runs == run].tolist():
            n_begun = bisect_right(spans, (marker + _TOLERANCE_SECONDS, math.inf))
            if sounds is None or not n_begun or marker > spans[n_begun - 1][1]:
                by_trial.append(None)
                continue
            first, stop = (bisect_left(onsets, time - _TOLERANCE_SECONDS) for time in spans[n_begun - 1])
            by_trial.append([sound._replace(onset=sound.onset - marker) for sound in sounds[first:stop]])
    return by_trial


def _begun_by(by_trial: Sequence[_Sounds], seconds: float) -> list[_Sounds]:
    return [[sound for sound in sounds if sound.onset < seconds - _TOLERANCE_SECONDS] for sounds in by_trial]


def _identity(sound: HeardSound) -> _Identity:
    """What is the same for two playings of one sound."""
    seconds = None if sound.seconds is None else round(sound.seconds, 1)
    loudness_db = None if sound.loudness_db is None else round(sound.loudness_db)
    return sound.wording, seconds, loudness_db


def _without_shared(by_trial: Sequence[_Sounds], runs: np.ndarray) -> list[_Sounds]:
    """The trials' sounds less those that every trial of their file has, such as "stop". Those tell no command."""
    shared: dict[int, Counter[_Identity]] = {}
    varying: dict[int, set[_Identity]] = {}
    for sounds, run in zip(by_trial, runs.tolist(), strict=True):
        counts = Counter(map(_identity, sounds))
        first = shared.setdefault(run, counts)
        varying.setdefault(run, set()).update((counts - first) + (first - counts))
    return [
        [sound for sound in sounds if _identity(sound) in varying[run]]
        for sounds, run in zip(by_trial, runs.tolist(), strict=True)
    ]


def _end_of(sound: HeardSound) -> float:
    """The latest second after the marker at which a sound may have ended."""
    if sound.seconds is None:
        return sound.onset + ASSUMED_SECONDS
    return sound.onset + sound.seconds * (1.0 if sound.is_logged or not sound.is_estimate else _ESTIMATE_MARGIN)


def _difference(by_trial: Sequence[_Sounds]) -> float:
    """By how many seconds of sound the trials differ at most. A difference in loudness counts for the whole sound."""
    ends = [max(map(_end_of, sounds), default=0.0) for sounds in by_trial]
    lengths = [sum(sound.seconds or 0.0 for sound in sounds) for sounds in by_trial]
    levels = [sound.loudness_db for sounds in by_trial for sound in sounds if sound.loudness_db is not None]
    if levels and np.ptp(levels) > _ALIKE_DB:
        return float(max(*lengths, HEARING_SECONDS))
    return float(max(np.ptp(lengths), np.ptp(ends)))


def _mappings(by_trial: Sequence[_Sounds], labels: np.ndarray, blocks: np.ndarray) -> np.ndarray | None:
    """Which way round each trial's word and command went together, if two words were swapped between blocks."""
    words = [tuple(map(_identity, sounds)) for sounds in by_trial]
    if len(set(words)) != 2:
        return None
    mappings = np.asarray(np.array([word == words[0] for word in words]) ^ (labels == labels[0]), int)
    is_by_block = all(np.ptp(mappings[blocks == block]) == 0 for block in np.unique(blocks))
    return mappings if mappings.any() and is_by_block else None


def _prompts(by_trial: Sequence[_Sounds], commands: Sequence[str]) -> tuple[AssessedPrompt, ...]:
    """Each different sound of each command. ``commands`` has one for every trial."""
    playings: dict[tuple[str, _Identity], dict[int, HeardSound]] = {}
    for trial, (sounds, command) in enumerate(zip(by_trial, commands, strict=True)):
        for sound in sounds:
            playings.setdefault((command, _identity(sound)), {})[trial] = sound
    prompts = []
    for (command, _), in_trials in sorted(playings.items(), key=lambda item: item[0][0]):
        sound = max(in_trials.values(), key=lambda sound: sound.onset)
        prompts.append(
            AssessedPrompt(
                day="",
                command=command,
                wording=sound.wording,
                n_trials=len(in_trials),
                seconds=sound.seconds,
                end=None if sound.seconds is None else round(sound.onset + sound.seconds, 3),
                loudness_db=sound.loudness_db,
                is_estimate=sound.is_estimate,
            )
        )
    return tuple(prompts)


def _task_end(dataset: Dataset, window_end: float) -> float:
    """How long after its marker a task lasts: to the next marker after the window, and never into the next trial."""
    trials = dataset.trials
    to_markers: list[float] = []
    to_trials = [LATEST_END]
    for run, recording in enumerate(dataset.recordings):
        onsets = trials.onsets[trials.runs == run]
        times = [stream.timestamps for stream in recording.streams if stream.info.kind == "markers"]
        markers = np.sort(np.concatenate([*times, [math.inf]]))
        to_markers += (markers[np.searchsorted(markers, onsets + window_end - _TOLERANCE_SECONDS)] - onsets).tolist()
        to_trials += np.diff(onsets).tolist()
    end = min(float(np.median(to_markers)), *to_trials)
    return max(math.floor(10 * (end + _TOLERANCE_SECONDS)) / 10, window_end)


def _rounded_up(seconds: float) -> float:
    """To a tenth of a second. The jitter of a sound's onset does not add one."""
    return math.ceil(10 * seconds - 0.2) / 10


def _moved(window: Window, earliest: float, task_end: float) -> Window | None:
    """The window from ``earliest`` on, which keeps its length while the task lasts. None if there is no room."""
    start, end = window
    if start >= earliest:
        return window
    end = round(min(end + earliest - start, task_end), 6)
    return (earliest, end) if end - earliest >= _LEAST_WINDOW_SECONDS - 1e-9 else None


def _with_late_window(hearing: Hearing, safe_from: float, task_end: float) -> Hearing:
    start, end = hearing.window
    late_window = None
    if start < safe_from:
        late_end = max(end, min(safe_from + _LATE_WINDOW_SECONDS, task_end))
        if late_end - safe_from >= _LEAST_WINDOW_SECONDS - 1e-9:
            late_window = (safe_from, round(late_end, 6))
    return replace(hearing, safe_from=safe_from, late_window=late_window)


def _after(hearing: Hearing, longest: float, difference: float, task_end: float, *, is_measured: bool) -> Hearing:
    """``hearing`` with its windows moved past commands that last ``longest``, and differ by ``difference`` seconds.

    A response to unequal commands is more likely to outlast the margin, so it is given up to as much again. Commands
    that were measured as alike get alike responses, so in a short task it is enough that their evoked waves are over.
    """
    decayed, evoked, ended = (_rounded_up(longest + margin) for margin in (HEARING_SECONDS, EVOKED_SECONDS, 0))
    candidates = (_moved(hearing.window, earliest, task_end) for earliest in (decayed, evoked, ended))
    window = next(filter(None, candidates), hearing.window)
    fnirs_window = _moved(hearing.fnirs_window, ended, hearing.fnirs_window[1]) or hearing.fnirs_window
    are_alike = difference <= _ALIKE_SECONDS + 1e-9
    if not are_alike:
        safe_from = _rounded_up(decayed + min(difference, HEARING_SECONDS))
    elif is_measured and evoked <= window[0] < decayed:
        safe_from = window[0]
    else:
        safe_from = decayed
    moved = replace(hearing, window=window, fnirs_window=fnirs_window, longest=longest, are_alike=are_alike)
    return _with_late_window(replace(moved, is_fnirs_safe=are_alike), safe_from, task_end)


def hearing_of(dataset: Dataset, settings: Settings, prompt_seconds: float | None = None) -> Hearing:
    """Work out what a day's commands sounded like. ``prompt_seconds`` is their longest, where no file tells it."""
    trials = dataset.trials
    has_fnirs = "fnirs" in dataset.modalities
    task_end = _task_end(dataset, settings.window[1])
    found = _sounds_by_trial(dataset)
    is_told = np.array([sounds is not None for sounds in found])
    by_trial = _without_shared([sounds for sounds in found if sounds is not None], trials.runs[is_told])
    by_trial = _begun_by(by_trial, max(task_end, settings.fnirs_window[1] if has_fnirs else 0.0))
    in_task = _begun_by(by_trial, task_end)
    all_sounds = [sound for sounds in by_trial for sound in sounds]
    commands = [trials.classes[label] for label in trials.labels[is_told]]
    hearing = Hearing(window=settings.window, fnirs_window=settings.fnirs_window, prompts=_prompts(by_trial, commands))

    ends = [_end_of(sound) for sounds in in_task for sound in sounds]
    differences = [_difference(in_task)] if ends else []
    lacks_lengths = not is_told.all() or any(sound.seconds is None for sound in all_sounds)
    if lacks_lengths and prompt_seconds:
        ends.append(prompt_seconds)
        differences.append(prompt_seconds)
    is_measured = not lacks_lengths and all(sound.is_logged or not sound.is_estimate for sound in all_sounds)
    if ends:
        hearing = _after(hearing, max(ends), max(differences), task_end, is_measured=is_measured)
    if all_sounds:
        is_fnirs_safe = is_measured and _difference(by_trial) <= _ALIKE_SECONDS + 1e-9
        hearing = replace(hearing, is_fnirs_safe=hearing.is_fnirs_safe and is_fnirs_safe)
    if lacks_lengths and prompt_seconds is None:
        safe_from = max(hearing.safe_from, ASSUMED_SECONDS + HEARING_SECONDS)
        hearing = _with_late_window(replace(hearing, is_known=False, is_fnirs_safe=False), safe_from, task_end)
    if is_told.all():
        hearing = replace(hearing, mappings=_mappings(by_trial, trials.labels, block_numbers(dataset)))
    return hearing


def account_of(hearing: Hearing) -> str:
    """What is known of a day's commands, in words."""
    if not hearing.is_known:
        return (
            "The recording does not tell how long and how loud each command was. One is taken to last up to "
            f"{ASSUMED_SECONDS:g} s, and a passive response to it {HEARING_SECONDS:g} s more."
        )
    if not hearing.prompts and not hearing.longest:
        return "No sound differed between the commands."
    if not hearing.prompts:
        return f"The longer command is given as {hearing.longest:g} s. The wording and loudness are unknown."
    sentences = ["The commands are alike in length."]
    if not hearing.are_alike:
        sentences = ["The commands differ in length or loudness."]
    if any(prompt["is_estimate"] for prompt in hearing.prompts):
        sentences.append("Lengths are estimated from the wording.")
    if any(prompt["loudness_db"] is None for prompt in hearing.prompts):
        sentences.append("The loudness is unknown.")
    elif hearing.are_alike:
        sentences[0] = "The commands are alike in length and loudness."
    if hearing.safe_from < _rounded_up(hearing.longest + HEARING_SECONDS):
        sentences.append(f"The task is too short for the EEG's window to begin {HEARING_SECONDS:g} s after them.")
    if hearing.mappings is not None:
        sentences.append("The two words were swapped between blocks.")
    return " ".join(sentences)


def moves_of(hearing: Hearing, settings: Settings, modalities: Collection[str]) -> list[str]:
    """A sentence for each of these modalities whose window is not that of the ``settings``."""
    windows = {"eeg": (settings.window, hearing.window), "fnirs": (settings.fnirs_window, hearing.fnirs_window)}
    return [
        f"The {TITLES[modality]} is tested from {moved[0]:g} to {moved[1]:g} s, and not from {given[0]:g} s, since the "
        f"commands may last until {hearing.longest:.1f} s and a passive response outlasts them."
        for modality, (given, moved) in windows.items()
        if modality in modalities and tuple(given) != tuple(moved)
    ]
