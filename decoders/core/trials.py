"""Training data, and how it is split: by whole trials, in time order."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Signal(NamedTuple):
    """One stream of one run."""

    samples: np.ndarray  # (n_samples, n_columns)
    timestamps: np.ndarray  # (n_samples,)
    picks: np.ndarray  # (n_channels,) the columns that hold the channels all runs share


class Rows(NamedTuple):
    """What a classifier is fitted to: the clean windows of some trials, trial after trial."""

    features: np.ndarray  # (n_rows, n_features)
    labels: np.ndarray  # (n_rows,)
    trials: np.ndarray  # (n_rows,)

    def of(self, chosen: np.ndarray) -> "Rows":
        """The rows of the ``chosen`` trials."""
        kept = np.isin(self.trials, chosen)
        return Rows(self.features[kept], self.labels[kept], self.trials[kept])

    def by_trial(self) -> "Rows":
        """One row for each trial, which is the mean of its rows."""
        trials, first, counts = np.unique(self.trials, return_index=True, return_counts=True)
        sums = np.empty((len(trials), self.features.shape[1]))
        for row, (start, count) in enumerate(zip(first.tolist(), counts.tolist(), strict=True)):
            self.features[start : start + count].sum(axis=0, out=sums[row])  # np.add.reduceat is slower by far
        return Rows(sums / counts[:, None], self.labels[first], trials)


def mostly_working(bad: np.ndarray) -> np.ndarray:
    """Which columns of ``bad`` (n_trials, n_channels) fail in at most a quarter of the trials with any signal."""
    bad = bad[~bad.all(axis=1)]
    return np.asarray((bad.sum(axis=0) <= len(bad) / 4) & (len(bad) > 0))


def sample_indices(timestamps: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The first index at or after each time, even where timestamps step back a little."""
    if not (timestamps[1:] >= timestamps[:-1]).all():  # only then are a long recording's copied
        timestamps = np.maximum.accumulate(timestamps)
    return np.searchsorted(timestamps, times)


@dataclass(frozen=True)
class Trials:
    """The labelled trials of some runs, sorted by run and then by onset. Each array is (n_trials,)."""

    runs: np.ndarray
    onsets: np.ndarray
    labels: np.ndarray  # index into `classes`
    classes: tuple[str, ...]
    people: np.ndarray | None = None  # in a population, whose trial it is
    days: np.ndarray | None = None  # of one person, the number of the trial's day; the newest has the highest

    def counts(self, chosen: np.ndarray) -> np.ndarray:
        """How many of the ``chosen`` trials each class has."""
        return np.bincount(self.labels[chosen], minlength=len(self.classes))

    def apart_from(self, test: np.ndarray, among: np.ndarray, extent: float) -> np.ndarray:
        """Those of ``among`` that share no sample with a ``test`` trial, each using ``extent`` seconds."""
        is_near = np.abs(self.onsets[among, None] - self.onsets[test]) < extent
        is_same_run = self.runs[among, None] == self.runs[test]
        return among[~(is_near & is_same_run).any(axis=1)]

    def folds(self, chosen: np.ndarray, n_blocks: int, least: int) -> list[np.ndarray]:
        """Up to ``n_blocks`` sets of trials to hold out in turn.

        They are whole people or runs, if the others always hold ``least`` of each class: signals differ between them,
        and a model has to learn how much that costs it. Otherwise each class is cut into blocks in time order.
        """
        groups = self.runs[chosen] if self.people is None else self.people[chosen]
        distinct = np.unique(groups)
        masks = [np.isin(groups, part) for part in np.array_split(distinct, min(len(distinct), n_blocks))]
        if all(self.counts(chosen[~mask]).min() >= least for mask in masks):
            return [chosen[mask] for mask in masks]
        return self.blocks(chosen, n_blocks)

    def blocks(self, chosen: np.ndarray, n_blocks: int) -> list[np.ndarray]:
        """Up to ``n_blocks`` sets of trials, each with a consecutive share of every class."""
        block = np.empty(len(chosen), int)
        for label in range(len(self.classes)):
            members = np.flatnonzero(self.labels[chosen] == label)
            block[members] = np.arange(len(members)) * n_blocks // max(len(members), 1)
        return [chosen[block == index] for index in np.unique(block)]
