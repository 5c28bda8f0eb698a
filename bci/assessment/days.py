"""One day's recordings, reduced to what the test of command following needs."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bci.assessment.hearing import Hearing, hearing_of
from bci.assessment.spectra import scalp_of
from bci.confounds.muscle import check_muscle
from bci.confounds.order import block_numbers
from bci.confounds.scalp import can_show_muscle, eye_features, muscle_features, rim_derivation, rim_of
from bci.results import MuscleCheck
from bci.training.dataset import Dataset
from decoders.core.settings import Settings
from decoders.eeg.electrodes import over_motor_strip
from decoders.errors import DecoderError
from decoders.stats.permutation_cv import Split, gram_of
from decoders.stats.trial_features import BANDS, SLOW_BANDS, EegEpochs, Window, fnirs_features, tangent_features
from drivers.channels.labels import channel_key
from drivers.core.stream_kinds import TITLES

# The EEG's further views. The slow rhythms are part of the test, and a detection is checked against the others.
SLOW = "slow"
LATER = "later"  # mu and beta, in windows that leave the start of the whole one out
RIM = "rim"
FAST_ACTIVITY = "muscle"
EYE_POTENTIALS = "eyes"

_SLIDING_WINDOWS = {"eeg": (1.0, 0.25), "fnirs": (3.0, 1.0)}  # seconds: the length of a window, and its step
_MOST_STEPS = 20  # across the whole window; a longer one gets a multiple of the step
_TRIALS_PER_FOLD = 5
_MOST_FOLDS = 10

_LEAST_ON_STRIP = 4  # electrodes, for the sensorimotor strip to count by itself too
_LEAST_REMAINDER_SECONDS = 0.5


class View(NamedTuple):
    """A day's trials in one window of one modality, as the classifier takes them."""

    gram: np.ndarray  # (n_trials, n_trials): the inner products of the trials' features, without drift
    usable: np.ndarray  # (n_trials,): whether each has clean signal


Views = dict[Window, View]  # the whole window comes first


@dataclass(frozen=True, kw_only=True)
class Day:
    """The trials of one day: their classes, blocks, folds and features."""

    name: str
    labels: np.ndarray  # (n_trials,) of 0 and 1, in time order
    blocks: np.ndarray  # (n_trials,): the number of each trial's block
    splits: list[Split]  # the training and test trials of each fold
    views: dict[str, Views]  # by modality
    further_views: dict[str, Views] = field(default_factory=dict)  # of the EEG, by kind
    hearing: Hearing | None = None  # None if nothing was heard
    eye_channels: Sequence[str] = ()
    scalp: dict[str, Any] | None = None  # maps and spectra
    emg: MuscleCheck | None = None  # whether the muscle alone predicts the command, if it was recorded


def windows_of(modality: str, whole: Window) -> list[Window]:
    """The windows in which a modality is tested: the ``whole`` one, and then those that slide across it."""
    length, step = _SLIDING_WINDOWS[modality]
    start, end = whole
    travel = end - start - length
    step *= max(math.ceil(travel / step / _MOST_STEPS), 1)
    starts = start + step * np.arange(math.floor(travel / step + 1e-9) + 1)
    sliding = [(round(first, 6), round(first + length, 6)) for first in starts.tolist()]
    return list(dict.fromkeys([whole, *sliding]))


def after_first_second(whole: Window) -> Window | None:
    """What is left of a window without its first second, if that is enough to test."""
    start, end = whole
    return (round(start + 1, 6), end) if end - start >= 1 + _LEAST_REMAINDER_SECONDS - 1e-9 else None


class _Eeg:
    """Makes views of a day's EEG within one ``span``."""

    def __init__(
        self, dataset: Dataset, settings: Settings, span: Window, blocks: np.ndarray, notes: list[str]
    ) -> None:
        # This decoder takes every channel.
        fitter = dataset.fitter("eeg", replace(settings, eeg_decoder="tangent", window=span), [])
        self.epochs = EegEpochs(fitter, dataset.streams["eeg"][0].info.sfreq, dataset.trials, span, notes)
        self._blocks = blocks

    def views(self, windows: Sequence[Window], features: Iterable[np.ndarray]) -> Views:
        """A view of each window's ``features`` (n_trials, n_features)."""
        usable = self.epochs.usable
        grams = (gram_of(in_window, usable, self._blocks) for in_window in features)
        return {window: View(gram, usable) for window, gram in zip(windows, grams, strict=True)}

    def riemannian(self, filtered: list[list[np.ndarray]], derivation: np.ndarray, windows: Sequence[Window]) -> Views:
        """Views of the covariances of a ``derivation`` (n_derived, n_channels) of the ``filtered`` epochs."""
        features = tangent_features(filtered, derivation, self.epochs.span, windows)
        return self.views(windows, map(self.epochs.for_all_trials, features))

    def rhythms(self, filtered: list[list[np.ndarray]], windows: Sequence[Window]) -> Views:
        """Views of the whole cap. As in the live decoder, the sensorimotor strip counts as much again by itself."""
        every_channel = np.eye(len(self.epochs.names))
        views = self.riemannian(filtered, every_channel, windows)
        is_on_strip = over_motor_strip([channel_key(name) for name in self.epochs.names])
        if _LEAST_ON_STRIP <= is_on_strip.sum() < len(is_on_strip):
            for window, strip in self.riemannian(filtered, every_channel[is_on_strip], windows).items():
                views[window] = View((views[window].gram + strip.gram) / 2, strip.usable)
        return views


def _eeg_views(eeg: _Eeg) -> tuple[Views, dict[str, Views]]:
    """The views of mu and beta in each window, and the further views that the same epochs give."""
    epochs = eeg.epochs
    windows = windows_of("eeg", epochs.span)
    remainder = [window for window in [after_first_second(epochs.span)] if window]
    filtered = epochs.filtered(BANDS)
    further = {LATER: eeg.rhythms(filtered, remainder)}
    views = eeg.rhythms(filtered, windows)
    is_on_rim = rim_of(epochs.names)
    if is_on_rim.any():
        further[RIM] = eeg.riemannian(filtered, rim_derivation(is_on_rim), windows)
    del filtered  # which may be large
    further[SLOW] = eeg.rhythms(epochs.filtered(SLOW_BANDS), [epochs.span, *remainder])
    if can_show_muscle(epochs.sfreq):
        further[FAST_ACTIVITY] = eeg.views(windows, muscle_features(epochs, windows))
    return views, further


def _with_eeg(day: Day, dataset: Dataset, settings: Settings, hearing: Hearing, notes: list[str]) -> Day:
    eeg = _Eeg(dataset, settings, hearing.window, day.blocks, notes)
    if not eeg.epochs.usable.any():
        return day
    views, further = _eeg_views(eeg)
    eye_channels, features = eye_features(dataset, list(views))
    if eye_channels:
        further[EYE_POTENTIALS] = eeg.views(list(views), features)
    if hearing.late_window:
        with suppress(DecoderError):  # the signal may have ended by then
            late = _Eeg(dataset, settings, hearing.late_window, day.blocks, [])
            if late.epochs.usable.any():
                further[LATER] |= late.rhythms(late.epochs.filtered(BANDS), [hearing.late_window])
                further[SLOW] |= late.rhythms(late.epochs.filtered(SLOW_BANDS), [hearing.late_window])
    return replace(
        day,
        views=day.views | {"eeg": views},
        further_views=further,
        eye_channels=eye_channels,
        scalp=scalp_of(eeg.epochs, day.labels),
    )


def _with_fnirs(day: Day, dataset: Dataset, settings: Settings, hearing: Hearing, notes: list[str]) -> Day:
    # Phase is weighted by the labels, and the other scalp regressions model each class. No view may depend on those.
    without_labels = replace(settings, amplitude_only=True, scalp="nearest")
    views = {}
    for index, window in enumerate(windows_of("fnirs", hearing.fnirs_window)):
        fitter = dataset.fitter("fnirs", replace(without_labels, fnirs_window=window), [])
        features, usable = fnirs_features(fitter, dataset.trials, notes if index == 0 else [])  # the whole one's notes
        views[window] = View(gram_of(features, usable, day.blocks), usable)
    return replace(day, views=day.views | {"fnirs": views})


def _splits(dataset: Dataset) -> list[Split]:
    """Folds of consecutive trials. No training trial's window overlaps that of a test trial."""
    all_trials = np.arange(len(dataset.trials.labels))
    n_folds = min(len(all_trials) // _TRIALS_PER_FOLD, _MOST_FOLDS)
    splits = []
    for test in np.array_split(all_trials, n_folds):
        splits.append((dataset.trials.apart_from(test, all_trials, dataset.extent), test))
    return splits


def day_of(
    name: str, dataset: Dataset, settings: Settings, notes: list[str], prompt_seconds: float | None = None
) -> Day:
    """Compute a day's features, blocks and folds. A modality that cannot be used is left out, with a note.

    The windows of ``settings`` are moved past the commands, as by ``hearing_of``. No view depends on which trial had
    which class, so they hold under every permutation.
    """
    hearing = hearing_of(dataset, settings, prompt_seconds)
    splits = _splits(dataset)
    day = Day(
        name=name,
        labels=dataset.trials.labels,
        blocks=block_numbers(dataset),
        splits=splits,
        views={},
        hearing=hearing,
        emg=check_muscle(dataset, splits, [hearing.window] if "eeg" in dataset.modalities else []),
    )
    for modality in dataset.modalities:
        add_views = _with_eeg if modality == "eeg" else _with_fnirs
        try:
            day = add_views(day, dataset, settings, hearing, notes)
        except DecoderError as error:
            notes.append(f"The {TITLES[modality]} is left out. {error}")
    return day
