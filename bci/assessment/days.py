"""One day's recordings, reduced to what the test of command following needs."""

import math
from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci.recordings.log import entries
from bci.training.dataset import Dataset
from decoders.core.settings import Settings
from decoders.errors import DecoderError
from decoders.stats.permutation_cv import Split, gram_of
from decoders.stats.trial_features import Window, eeg_features, fnirs_features
from drivers.core.recording import Recording
from drivers.core.stream_kinds import TITLES
from drivers.xdf.layout import LOG

_SLIDING = {"eeg": (1.0, 0.25), "fnirs": (3.0, 1.0)}  # the length of a window, and its step
_MOST_WINDOWS = 20
_TRIALS_PER_FOLD, _MOST_FOLDS = 5, 10


class View(NamedTuple):
    """The trials as one modality sees them in one window."""

    gram: np.ndarray  # (n_trials, n_trials)
    usable: np.ndarray  # (n_trials,)


@dataclass(frozen=True, kw_only=True)
class Day:
    name: str
    labels: np.ndarray  # (n_trials,) of 0 and 1, in time order
    blocks: np.ndarray  # (n_trials,)
    splits: list[Split]
    views: dict[str, dict[Window, View]]  # by modality; the whole window comes first


def windows_of(modality: str, whole: Window) -> list[Window]:
    """The whole, then those that slide across it."""
    (length, step), (start, end) = _SLIDING[modality], whole
    room = end - start - length
    step *= max(math.ceil(room / step / _MOST_WINDOWS), 1)
    starts = start + step * np.arange(math.floor(room / step + 1e-9) + 1)
    return list(dict.fromkeys([whole, *((round(at, 6), round(at + length, 6)) for at in starts.tolist())]))


def _block_starts(recording: Recording) -> list[float]:
    """When a session's blocks began, after its first. Any other recording is one block."""
    with suppress(ValueError, LookupError, TypeError):
        rows = [event["row"] for event in entries(recording, LOG) if event["event"] == "trial"]
        return [
            float(row["onset"]) - 0.05
            for before, row in pairwise(rows)
            if (before["loop"], before["block"]) != (row["loop"], row["block"]) or row["trial"] < before["trial"]
        ]
    return []


def _blocks(dataset: Dataset) -> np.ndarray:
    trials, starts = dataset.trials, [_block_starts(recording) for recording in dataset.recordings]
    within = [bisect_right(starts[run], onset) for run, onset in zip(trials.runs, trials.onsets, strict=True)]
    return np.unique(np.column_stack((trials.runs, within)), axis=0, return_inverse=True)[1].ravel()


def day_of(name: str, dataset: Dataset, settings: Settings, notes: list[str]) -> Day:
    """Nothing here but ``labels`` depends on which trial had which class, so it stands under every permutation."""
    trials, blocks = dataset.trials, _blocks(dataset)
    everything, views = np.arange(len(trials.labels)), {}
    for modality in dataset.modalities:
        windows = windows_of(modality, settings.window if modality == "eeg" else settings.fnirs_window)
        try:
            if modality == "eeg":
                sfreq = dataset.streams["eeg"][0].info.sfreq
                every_channel = dataset.fitter("eeg", replace(settings, eeg_decoder="tangent"), [])
                found = eeg_features(every_channel, sfreq, trials, windows, notes)
            else:
                fitters = (dataset.fitter("fnirs", replace(settings, fnirs_window=w), []) for w in windows)
                found = (fnirs_features(fitter, trials, [] if at else notes) for at, fitter in enumerate(fitters))
            views[modality] = {
                window: View(gram_of(features, usable, blocks), usable)
                for window, (features, usable) in zip(windows, found, strict=True)
            }
        except DecoderError as error:
            notes.append(f"The {TITLES[modality]} is left out. {error}")
    tests = np.array_split(everything, min(len(everything) // _TRIALS_PER_FOLD, _MOST_FOLDS))
    splits = [(trials.apart_from(test, everything, dataset.extent), test) for test in tests]
    return Day(name=name, labels=trials.labels, blocks=blocks, splits=splits, views=views)
