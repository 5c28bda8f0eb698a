"""Whether the order of the classes lets drift, or another rhythm, stand in for the class."""

import math
from bisect import bisect_right
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.special import bdtr, ndtr

from bci.printable import listing
from bci.recordings.log import DAMAGED_LOG, log_events
from bci.training.dataset import Dataset
from decoders.stats.permutations import count_orders, share_of_switches
from drivers.core.recording import Recording

LEAST_ORDERS = 1000  # that a day's trials could have come in
MOST_SWITCHES = 0.9  # the share of trials whose class differs from the one before
_ONSET_TOLERANCE = 0.05  # seconds by which a block is taken to start before its first trial
# An order is called blocked if a shuffled one is rarely like it, and if it has far fewer changes of class.
_BLOCKED_P = 0.01
_MOST_BLOCKED_SWITCHES = 0.6  # as a share of those of a shuffled order
# Likewise for a class that comes early or late.
_TREND_P = 0.002
_LEAST_TREND_AUC = 0.65
_N_SHUFFLES = 200


def _block_starts(recording: Recording) -> list[float]:
    """The times at which a session's blocks began, after its first. Any other recording is one block."""
    with suppress(*DAMAGED_LOG):
        rows = [entry["row"] for entry in log_events(recording, "trial")]
        starts = []
        for previous, row in pairwise(rows):
            is_other_block = (previous["loop"], previous["block"]) != (row["loop"], row["block"])
            if is_other_block or row["trial"] < previous["trial"]:  # a lower number means that the loop began again
                starts.append(float(row["onset"]) - _ONSET_TOLERANCE)
        return starts
    return []


def block_numbers(dataset: Dataset) -> np.ndarray:
    """Each trial's block (n_trials,), numbered through all recordings."""
    trials = dataset.trials
    starts = [_block_starts(recording) for recording in dataset.recordings]
    within_run = [bisect_right(starts[run], onset) for run, onset in zip(trials.runs, trials.onsets, strict=True)]
    _, numbers = np.unique(np.column_stack((trials.runs, within_run)), axis=0, return_inverse=True)
    return numbers.ravel()


def against_the_rest(labels: np.ndarray) -> list[np.ndarray]:
    """For each class, which trials are of it, as 0 and 1. Of two classes, one is enough."""
    present = np.unique(labels)
    if len(present) == 2:
        present = present[1:]
    return [(labels == label).astype(int) for label in present]


def takes_turns(labels: np.ndarray, blocks: np.ndarray) -> bool:
    """Whether two classes, 0 and 1, nearly always alternate."""
    return share_of_switches(labels, blocks) > MOST_SWITCHES


def order_fault(labels: np.ndarray, blocks: np.ndarray) -> str | None:
    """The reason why an order of two classes, 0 and 1, cannot be tested by permutation, or None if it can."""
    if takes_turns(labels, blocks):
        return "the two commands take turns, so a response cannot be told from any other rhythm of that pace"
    n_orders = count_orders(labels, blocks)
    if n_orders < LEAST_ORDERS:
        orders = "orders" if n_orders > 1 else "order"
        return (
            f"its trials could have come in only {n_orders} {orders} like this one, and {LEAST_ORDERS} "
            "are needed to tell a response from drift (runs with the same order count once)"
        )
    return None


def _is_blocked(labels: np.ndarray, runs: np.ndarray, chosen: np.ndarray, limit: float) -> bool:
    """Whether the class changes far less often among the ``chosen`` trials than if all were shuffled."""
    counts = np.bincount(labels)
    expected_share = 1 - (counts * (counts - 1)).sum() / (len(labels) * (len(labels) - 1))
    switches = np.diff(labels[chosen])[np.diff(runs[chosen]) == 0] != 0
    if not len(switches) or switches.mean() > _MOST_BLOCKED_SWITCHES * expected_share:
        return False
    return bool(bdtr(switches.sum(), len(switches), expected_share) <= limit)


def _has_trend(is_of_class: np.ndarray, runs: np.ndarray, limit: float) -> bool:
    """Whether a trial's place in its run tells its class, by Mann and Whitney's test within runs."""
    excess = variance = n_pairs = 0.0
    for run in np.unique(runs):
        in_run = is_of_class[runs == run]
        pairs_in_run = in_run.sum() * (len(in_run) - in_run.sum())
        excess += np.flatnonzero(in_run).sum() - in_run.sum() * (len(in_run) - 1) / 2
        variance += pairs_in_run * (len(in_run) + 1) / 12
        n_pairs += pairs_in_run
    if not n_pairs or 0.5 + abs(excess) / n_pairs < _LEAST_TREND_AUC:
        return False
    return bool(2 * ndtr(-abs(excess) / math.sqrt(variance)) <= limit)


def _is_fixed(is_of_class: np.ndarray, blocks: np.ndarray) -> bool:
    """Whether an order has too few like it for a test, where as many trials in random order would have more."""
    if not order_fault(is_of_class, blocks):
        return False
    n_orders = count_orders(is_of_class, blocks)
    rng = np.random.default_rng(0)
    return all(count_orders(rng.permutation(is_of_class), blocks) > n_orders for _ in range(_N_SHUFFLES))


def drift_fault(labels: np.ndarray, runs: np.ndarray, blocks: np.ndarray) -> str | None:
    """How an order of any number of classes lets slow drift stand in for the class, or None if it does not.

    Unlike ``order_fault``, it passes a random order however short it is.
    """
    if _is_blocked(labels, runs, np.arange(len(labels)), _BLOCKED_P):
        return "was blocked, with long stretches of one class"
    by_class = against_the_rest(labels)
    if any(_has_trend(is_of_class, runs, _TREND_P / len(by_class)) for is_of_class in by_class):
        return "was partly blocked, with one class mostly early and another mostly late"
    if any(_is_fixed(is_of_class, blocks) and not takes_turns(is_of_class, blocks) for is_of_class in by_class):
        return "was a fixed pattern, of regular blocks or the same in each run"
    return None


def _blocked_files(dataset: Dataset) -> list[str]:
    trials = dataset.trials
    limit = _BLOCKED_P / len(dataset.recordings)
    names = []
    for run, recording in enumerate(dataset.recordings):
        if _is_blocked(trials.labels, trials.runs, np.flatnonzero(trials.runs == run), limit):
            names.append(f"'{recording.path}'")
    return names


def order_warning(dataset: Dataset) -> str | None:
    """A warning if the order of a dataset's classes can flatter its cross-validated scores."""
    labels = dataset.trials.labels
    blocks = block_numbers(dataset)
    fault = drift_fault(labels, dataset.trials.runs, blocks)
    if not fault and (files := _blocked_files(dataset)):
        fault = f"was blocked in {listing(files, 4)}"
    if fault:
        return (
            f"The order of the classes {fault}. Slow drift can then pass for a response, so the scores and their "
            "p-value may flatter the decoder. Cue the classes in random order."
        )
    if any(takes_turns(is_of_class, blocks) for is_of_class in against_the_rest(labels)):
        return (
            "The classes take turns in a fixed order, so a response cannot be told from any other rhythm of that "
            "pace, or from the end of the response before it."
        )
    return None
