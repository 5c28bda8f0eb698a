"""Whether a decoder's windows fit the trials of a session, and what to change if they do not."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from bci.config.study import Study
from bci.engine.sliding import EVOKED_SECONDS, first_estimate
from decoders.branch_plan import BranchPlan
from decoders.custom.registry import find_design
from decoders.model import Branch
from drivers.core.stream_kinds import TITLES
from paradigms.plan import Step, Trial
from paradigms.schema.components import Component, Feedback, Outcome

_KEYS = {"eeg": "decoder.window", "fnirs": "decoder.fnirs_window"}
_REST_WORDS = {"rest", "stop", "pause", "break", "relax", "iti"}  # in the name or marker of a routine after the task
_HAEMOGLOBIN_LAG = 6.0  # seconds by which the response follows the task
_SLACK = 0.01  # seconds
_LONGEST_STILL = 1.0  # seconds for which feedback may stand still before that is worth a word


class _Window(NamedTuple):
    """The seconds after its marker from which one branch decides a trial."""

    modality: str
    end: float
    first_estimate: float
    is_locked: bool  # to the marker: one epoch, which is meant to overlap the next, and gives no running estimate
    title: str  # how a message names it
    remedy: str  # the start of the advice to change it, which goes on with "that ends by ..."


class _Shown(NamedTuple):
    """A feedback or an outcome, with the seconds after the cue at which it disappears."""

    routine: str
    component: Component
    end: float


@dataclass
class _Cue:
    """A marker that starts a decoder's trial, and the seconds after it at which things may happen at the earliest."""

    routine: str
    trial_end: float
    shown: list[_Shown]
    rest: tuple[float, str] | None  # the start and the name of the routine that ends its task, if the trial has one
    next_cue: float = math.inf


def _planned_window(plan: BranchPlan) -> _Window:
    start, end = plan.window
    design = find_design(plan.decoder) if plan.is_custom else None
    is_locked = design is not None and design.seconds is None
    title = _KEYS[plan.modality]
    remedy = f"Choose a {title}"
    if design and design.window:
        title = f"The window of the decoder '{plan.decoder}'"
        remedy = "Give its design a window"
    if is_locked:
        first = end
    elif plan.modality == "eeg":
        sliding_seconds = design.seconds if design and design.seconds else min(plan.settings.eeg.seconds, end - start)
        first = min(start, EVOKED_SECONDS) + sliding_seconds
    else:
        first = start
    return _Window(plan.modality, end, first, is_locked, title, remedy)


def _trained_window(branch: Branch) -> _Window:
    title = f"The {TITLES[branch.modality]} window of decoder.model"
    remedy = "Train a model with a window"
    return _Window(branch.modality, branch.span.last, first_estimate(branch), branch.span.is_locked, title, remedy)


def _at_its_shortest(study: Study, step: Step) -> Step:
    """A step with the least of its jitter, so that what is reported does not depend on the seed."""
    seconds = study.settings.routines[step.routine].seconds
    if isinstance(seconds, tuple) and isinstance(seconds[0], float):  # not a placeholder
        return replace(step, seconds=seconds[0])
    return step


def _is_rest(step: Step) -> bool:
    words = re.findall("[a-z]+", f"{step.routine} {step.marker or ''}".lower())
    return not _REST_WORDS.isdisjoint(words) or any(isinstance(part, Outcome) for part in step.components)


def _cues_of(study: Study, trials: Sequence[Trial]) -> list[_Cue]:
    """Every cue of the trials, with what follows it."""
    cues: list[_Cue] = []
    since_cue = 0.0  # at the start of a step
    for trial in trials:
        cue = None  # the newest of this trial
        for drawn in trial.steps:
            step = _at_its_shortest(study, drawn)
            if cue and not cue.rest and _is_rest(step):
                cue.rest = (since_cue, step.routine)
            for offset, marker in step.timed_markers:
                if marker in study.trial_markers:
                    if cues:
                        cues[-1].next_cue = since_cue + offset
                    since_cue = -offset
                    cue = _Cue(step.routine, 0.0, [], None)
                    cues.append(cue)
            if cue:
                cue.trial_end = since_cue + step.seconds
                for part in step.components:
                    if isinstance(part, Feedback | Outcome):
                        end = since_cue + min(part.start + (part.seconds or math.inf), step.seconds)
                        cue.shown.append(_Shown(step.routine, part, end))
            since_cue += step.seconds
    return cues


def _advice(window: _Window, change: str, routine: str) -> str:
    return f"{window.remedy} {change}, or lengthen the routine '{routine}'."


def _overrun(window: _Window, cues: Sequence[_Cue]) -> str | None:
    """What a window takes in that is not its task, in the cue that leaves it the least room."""
    lag = _HAEMOGLOBIN_LAG if window.modality == "fnirs" else 0.0

    def room(cue: _Cue) -> float:
        task_end = cue.rest[0] if cue.rest else cue.trial_end
        if lag:
            return min(max(task_end + lag, cue.trial_end), cue.next_cue)
        return min(task_end, cue.next_cue)

    cue = min(cues, key=room)
    if window.is_locked or window.end <= room(cue) + _SLACK:
        return None
    if window.end > cue.next_cue + _SLACK:
        fault = f"the next cue may come after {cue.next_cue:g} s, so it is longer than the trial and takes in the next"
    elif window.end > cue.trial_end + _SLACK or not cue.rest:
        fault = f"the trial may be over after {cue.trial_end:g} s, so it takes in what follows"
    else:
        fault = f"the task of a trial is over after {cue.rest[0]:g} s, so it takes in the routine '{cue.rest[1]}'"
    advice = _advice(window, f"that ends by {room(cue):g} s", cue.routine)
    return f"{window.title} ends {window.end:g} s after the cue, but {fault}. {advice}"


def _overrun_of_rest(window: _Window, cues: Sequence[_Cue], rest_after: float) -> str | None:
    """Whether the window of an added trial of rest takes in the next task."""
    next_cue = min(cue.next_cue for cue in cues)
    if rest_after + window.end <= next_cue + _SLACK:
        return None
    return (
        f"{window.title} ends {rest_after + window.end:g} s after the cue in a trial of rest, but the next cue may "
        f"come after {next_cue:g} s. Lengthen the rest, or train with a lower decoder.rest_after."
    )


def _overrun_of_question(window: _Window, seconds: float) -> str | None:
    """Whether a window outlasts the task of a question, which takes ``seconds``."""
    lag = _HAEMOGLOBIN_LAG if window.modality == "fnirs" else 0.0
    if window.end <= seconds + lag + _SLACK:
        return None
    return (
        f"{window.title} ends {window.end:g} s after the word, but ask.seconds stops the task after {seconds:g} s. "
        "Raise ask.seconds, or leave it out."
    )


def _unseen(windows: Sequence[_Window], cue: _Cue) -> Iterator[str]:
    """The feedback and the outcome of a trial that the windows leave with nothing to show."""
    earliest = min(windows, key=lambda window: window.first_estimate)
    latest = max(windows, key=lambda window: window.end)
    feedback = [shown for shown in cue.shown if isinstance(shown.component, Feedback)]
    outcomes = [shown for shown in cue.shown if isinstance(shown.component, Outcome)]
    if feedback and feedback[-1].end <= earliest.first_estimate + _SLACK:
        yield (
            f"{earliest.title} gives nothing until {earliest.first_estimate:g} s after the cue, but the feedback is "
            f"over after {feedback[-1].end:g} s, so it never moves. "
            f"{_advice(earliest, 'that begins sooner', feedback[-1].routine)}"
        )
    elif all(window.is_locked for window in windows):
        for shown in feedback:
            if shown.routine == cue.routine and shown.end > latest.end + _LONGEST_STILL:
                yield (
                    f"The decoder scores one epoch for each cue, so the feedback stands still from {latest.end:g} s "
                    f"to {shown.end:g} s. Show an outcome instead, or choose a decoder with sliding windows."
                )
    if outcomes and outcomes[-1].end <= latest.end + _SLACK:
        yield (
            f"{latest.title} ends {latest.end:g} s after the cue, but the outcome may be over after "
            f"{outcomes[-1].end:g} s, so the person does not get it. "
            f"{_advice(latest, 'that ends sooner', outcomes[-1].routine)}"
        )


def _ignored_keys(study: Study, windows: Sequence[_Window]) -> Iterator[str]:
    """The windows that a session gives although its model has others."""
    table = study.settings.decoder
    for modality, given in (("eeg", table.window), ("fnirs", table.fnirs_window)):
        trained = next((window for window in windows if window.modality == modality), None)
        if given and trained and abs(given[1] - trained.end) > _SLACK:
            yield (
                f"{_KEYS[modality]} ends at {given[1]:g} s, but decoder.model keeps the window that it was trained "
                f"with, which ends at {trained.end:g} s. Train again to change it, or leave the key out."
            )


def window_warnings(study: Study, modalities: Collection[str]) -> list[str]:
    """Where the windows of a session's decoder are at odds with its trials, if it decodes these kinds of signal."""
    if study.model:
        windows = [_trained_window(branch) for branch in study.model.branches if branch.modality in modalities]
    else:
        windows = [_planned_window(plan) for plan in study.branch_plans if plan.modality in modalities]
    cues = _cues_of(study, study.trials)
    if not (windows and cues):
        return []
    asking = study.settings.ask
    warnings = []
    for window in windows:
        warning = _overrun(window, cues)
        if not warning and study.rest_after:
            warning = _overrun_of_rest(window, cues, study.rest_after)
        if not warning and asking and asking.seconds:
            warning = _overrun_of_question(window, asking.seconds)
        if warning:
            warnings.append(warning)
    # Lengths that depend on a trial's conditions would give a sentence each, so the first trial at fault speaks.
    for cue in cues:
        unseen = list(_unseen(windows, cue))
        if unseen:
            warnings += unseen
            break
    if study.model:
        warnings += _ignored_keys(study, windows)
    return list(dict.fromkeys(warnings))
