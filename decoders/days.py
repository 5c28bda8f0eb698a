"""Training on several days: the newest one is what a model is going to meet.

The earlier days teach the classifier, but the cap sat differently on each. So the newest day is held out block by
block, and it counts for at least half when the classifier's reliability is estimated.
"""

from collections.abc import Mapping

import numpy as np

from decoders.core.trials import Rows, Trials

_LEAST_WORTH_OF_EARLIER = 30  # trials; a short calibration does not make the earlier days count for less than this


def newest_day(trials: Trials, chosen: np.ndarray, least: int) -> np.ndarray | None:
    """Those of the ``chosen`` trials that are from the newest of several days, if it has ``least`` of each class."""
    if trials.days is None:
        return None
    days = trials.days[chosen]
    newest = chosen[days == days.max()]
    if len(newest) == len(chosen) or trials.counts(newest).min() < least:
        return None
    return newest


def folds_by_day(trials: Trials, chosen: np.ndarray, newest: np.ndarray, n_blocks: int) -> list[np.ndarray]:
    """Sets of trials to hold out in turn: up to ``n_blocks`` of the ``newest`` day, and as many of whole days."""
    assert trials.days is not None
    earlier = np.setdiff1d(chosen, newest)
    days = np.unique(trials.days[earlier])
    parts = np.array_split(days, min(len(days), n_blocks))
    return trials.blocks(newest, n_blocks) + [earlier[np.isin(trials.days[earlier], part)] for part in parts]


def relevance(trials: Trials, chosen: np.ndarray, newest: np.ndarray | None) -> np.ndarray:
    """How much each trial (n_trials,) counts as a test of the model. One of the ``newest`` day counts 1."""
    counts = np.ones(len(trials.labels))
    if newest is not None:
        earlier = np.setdiff1d(chosen, newest)
        counts[earlier] = min(max(len(newest), _LEAST_WORTH_OF_EARLIER) / len(earlier), 1.0)
    return counts


def offsets_to_newest(trials: Trials, rows: Rows, newest: np.ndarray) -> Mapping[int, np.ndarray]:
    """What moves the features of each earlier day to the level of the ``newest``, by day. Each is (n_features,).

    It is the difference of the two days' medians within a class, averaged over the classes that both have.
    """
    assert trials.days is not None
    features, labels, chosen = rows.by_trial()
    days = trials.days[chosen]
    is_newest = np.isin(chosen, newest)
    offsets = {}
    for day in np.unique(days[~is_newest]).tolist():
        differences = []
        for label in np.intersect1d(labels[days == day], labels[is_newest]):
            level = np.median(features[(days == day) & (labels == label)], axis=0)
            differences.append(np.median(features[is_newest & (labels == label)], axis=0) - level)
        if differences:
            offsets[day] = np.mean(differences, axis=0)
    return offsets
