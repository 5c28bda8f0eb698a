"""Finding the trials in a person's runs: their onsets, the task's duration, and epochs of the EEG."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bci.analysis.methods.arrays import require_trials
from bci.analysis.options import Span
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.engine.markers import SAME_CUE_SECONDS
from bci.errors import InputError
from bci.printable import listing
from bci.spelling import option
from bci.training.labelling import MAX_CLASSES, parse_classes, resolve_markers
from drivers.channels.labels import marker_key

Onsets = dict[str, list[np.ndarray]]  # in seconds, by class and then by run
# A duration that is taken from the recording must lie between these, in seconds.
_MIN_TASK = 1.0
_MAX_TASK = 60.0


def _default_marker(present: set[str], usual_marker: str, analysis: str, run_names: str) -> str:
    """The marker that starts the trials when no classes are given."""
    if usual_marker in present:
        return usual_marker
    if len(present) == 1:
        return next(iter(present))
    if present:
        choices = listing([repr(key[:40]) for key in sorted(present)], 20)
        advice = f"Name them with {option('classes')}, from: {choices}."
    else:
        advice = "It has no markers at all; record the cues too."
    raise InputError(f"'{analysis}' needs the markers that start the trials in {run_names}. {advice}")


def find_onsets(runs: Sequence[Run], request: Request, usual_marker: str = "") -> Onsets:
    """The onsets of each class's trials in each run.

    If no classes are given, the trials start at ``usual_marker``, which our paradigm for this analysis sends, or else
    at the only marker that there is.
    """
    present = {marker_key(label) for run in runs for _, label in run.markers}
    run_names = listing([f"'{run.name}'" for run in runs])
    classes = request.options.get("classes")
    if classes is None:
        marker = _default_marker(present, usual_marker, request.name, run_names)
        classes = {marker: marker}
    class_of = resolve_markers(parse_classes(classes), present, run_names)
    if not 1 <= len(set(class_of.values())) <= MAX_CLASSES:
        raise InputError(f"{option('classes')} must name 1 to {MAX_CLASSES} classes, as in T1=left,T2=right.")

    onsets: Onsets = {name: [] for name in class_of.values()}
    for run in runs:
        cues = [(time, class_of.get(marker_key(label))) for time, label in run.markers if 0 <= time < run.seconds]
        for name, by_run in onsets.items():
            times = np.array([time for time, cued_class in cues if cued_class == name])
            is_new_cue = np.diff(times, prepend=-1) > SAME_CUE_SECONDS
            by_run.append(times[is_new_cue])
    return onsets


def pooled(onsets: Onsets) -> list[np.ndarray]:
    """Each run's onsets, whatever their class."""
    return [np.sort(np.concatenate(by_class)) for by_class in zip(*onsets.values(), strict=True)]


def _seconds_to_end_marker(run: Run, onsets: np.ndarray) -> np.ndarray:
    """From each onset to the next marker. It is infinite if there is none, or if that one starts another trial."""
    # A marker that keeps coming within a trial, as a beat does, ends none.
    counts = Counter(label for _, label in run.markers)
    candidates = np.array([time for time, label in run.markers if counts[label] < 1.5 * len(onsets)] + [np.inf])
    ends = candidates[np.searchsorted(candidates, onsets + _MIN_TASK)]
    return np.where(np.isin(ends, onsets), np.inf, ends - onsets)


def _is_plausible(durations: list[float]) -> bool:
    return bool(durations) and bool(_MIN_TASK < np.median(durations) <= _MAX_TASK)


def task_duration(
    runs: Sequence[Run], onsets: Sequence[np.ndarray], request: Request, default: float, notes: list[str]
) -> float:
    """How many seconds the task lasts: as given, as in the file, up to the marker that ends it, or ``default``.

    Unless it is given, it is the trials' median to the nearest half second, and gets a note.
    """
    given = request.options.get("duration")
    if given is not None:
        return given
    stated = []
    to_end_marker = []
    for run, run_onsets in zip(runs, onsets, strict=True):
        stated += [run.marker_durations.get(label, 0.0) for time, label in run.markers if time in run_onsets]
        to_end_marker += _seconds_to_end_marker(run, run_onsets).tolist()
    if _is_plausible(stated):
        seconds = float(np.median(stated))
        reason = "as the file says"
    elif _is_plausible(to_end_marker):
        seconds = float(np.median(to_end_marker))
        reason = "up to the next marker"
    else:
        seconds = default
        reason = "since no marker ends it"
    duration = round(2 * seconds) / 2
    notes.append(f"The task is taken to last {duration:g} s, {reason}. If it did not, give {option('duration')}.")
    return duration


def eeg_epochs(
    runs: Sequence[Run], onsets: Sequence[np.ndarray], span: Span, clean_span: Span, class_name: str, notes: list[str]
) -> np.ndarray:
    """Epochs (n_trials, n_channels, n_times) over ``span``, of the trials that are clean throughout ``clean_span``.

    Both spans are in seconds after the onset. Where an epoch reaches past an end of its run, the run is mirrored.
    """
    offsets = np.arange(round((span[1] - span[0]) * runs[0].eeg.sfreq) + 1)
    epochs = []
    for run, run_onsets in zip(runs, onsets, strict=True):
        last = len(run.eeg.bad) - 1
        for onset in run_onsets:
            if run.eeg.is_clean(onset + clean_span[0], onset + clean_span[1]):
                samples = round((onset + span[0]) * run.eeg.sfreq) + offsets
                samples = np.abs(samples)  # mirrored at the start
                samples = last - np.abs(last - samples)  # and at the end
                epochs.append(run.eeg.values[:, samples])
    check_trial_count(len(epochs), onsets, class_name, notes)
    return np.array(epochs)


def check_trial_count(n_kept: int, onsets: Sequence[np.ndarray], class_name: str, notes: list[str]) -> None:
    """Refuse too few clean trials, and note how many of each run's ``onsets`` have been lost in all."""
    require_trials(n_kept, class_name)
    n_marked = sum(len(run_onsets) for run_onsets in onsets)
    if n_kept < n_marked:
        of_class = f" of '{class_name}'" if class_name else ""
        notes.append(
            f"{n_marked - n_kept} of {n_marked} trials{of_class} reach into an excluded stretch or past the recording."
        )
