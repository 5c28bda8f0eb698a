"""One day's recordings, reduced to what the test of command following needs."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bci.confounds.muscle import check_muscle
from bci.confounds.order import block_numbers
from bci.results import MuscleCheck
from bci.training.dataset import Dataset
from decoders.core.settings import Settings
from decoders.errors import DecoderError
from decoders.stats.permutation_cv import Split, gram_of
from decoders.stats.trial_features import Window, eeg_features, fnirs_features
from drivers.core.stream_kinds import TITLES

_SLIDING_WINDOWS = {"eeg": (1.0, 0.25), "fnirs": (3.0, 1.0)}  # seconds: the length of a window, and its step
_MOST_STEPS = 20  # across the whole window; a longer one gets a multiple of the step
_TRIALS_PER_FOLD = 5
_MOST_FOLDS = 10

_Features = tuple[np.ndarray, np.ndarray]  # (n_trials, n_features), and which trials are usable


class View(NamedTuple):
    """A day's trials in one window of one modality, as the classifier takes them."""

    gram: np.ndarray  # (n_trials, n_trials): the inner products of the trials' features, without drift
    usable: np.ndarray  # (n_trials,): whether each has clean signal


@dataclass(frozen=True, kw_only=True)
class Day:
    """The trials of one day: their classes, blocks, folds and features."""

    name: str
    labels: np.ndarray  # (n_trials,) of 0 and 1, in time order
    blocks: np.ndarray  # (n_trials,): the number of each trial's block
    splits: list[Split]  # the training and test trials of each fold
    views: dict[str, dict[Window, View]]  # by modality and window; the whole window comes first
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


def _eeg_windows(dataset: Dataset, settings: Settings, windows: list[Window], notes: list[str]) -> Iterable[_Features]:
    sfreq = dataset.streams["eeg"][0].info.sfreq
    fitter = dataset.fitter("eeg", replace(settings, eeg_decoder="tangent"), [])  # this decoder takes every channel
    return eeg_features(fitter, sfreq, dataset.trials, windows, notes)


def _fnirs_windows(
    dataset: Dataset, settings: Settings, windows: list[Window], notes: list[str]
) -> Iterator[_Features]:
    for index, window in enumerate(windows):
        fitter = dataset.fitter("fnirs", replace(settings, fnirs_window=window), [])
        yield fnirs_features(fitter, dataset.trials, notes if index == 0 else [])  # only the whole window's notes


def _views(
    modality: str, dataset: Dataset, settings: Settings, blocks: np.ndarray, notes: list[str]
) -> dict[Window, View]:
    """One modality's view of the trials in each of its windows."""
    if modality == "eeg":
        windows = windows_of(modality, settings.window)
        by_window = _eeg_windows(dataset, settings, windows, notes)
    else:
        windows = windows_of(modality, settings.fnirs_window)
        by_window = _fnirs_windows(dataset, settings, windows, notes)
    return {
        window: View(gram_of(features, usable, blocks), usable)
        for window, (features, usable) in zip(windows, by_window, strict=True)
    }


def _splits(dataset: Dataset) -> list[Split]:
    """Folds of consecutive trials. No training trial's window overlaps that of a test trial."""
    all_trials = np.arange(len(dataset.trials.labels))
    n_folds = min(len(all_trials) // _TRIALS_PER_FOLD, _MOST_FOLDS)
    splits = []
    for test in np.array_split(all_trials, n_folds):
        splits.append((dataset.trials.apart_from(test, all_trials, dataset.extent), test))
    return splits


def day_of(name: str, dataset: Dataset, settings: Settings, notes: list[str]) -> Day:
    """Compute a day's features, blocks and folds. A modality that cannot be used is left out, with a note.

    Only ``labels`` and ``emg`` depend on which trial had which class, so the rest holds under every permutation.
    """
    blocks = block_numbers(dataset)
    views = {}
    for modality in dataset.modalities:
        try:
            views[modality] = _views(modality, dataset, settings, blocks, notes)
        except DecoderError as error:
            notes.append(f"The {TITLES[modality]} is left out. {error}")
    splits = _splits(dataset)
    emg = check_muscle(dataset, splits)
    return Day(name=name, labels=dataset.trials.labels, blocks=blocks, splits=splits, views=views, emg=emg)
