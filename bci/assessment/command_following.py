"""The test of whether signals follow the commands: Rupawala's sliding-window AUC, under one permutation test.

The test's statistic is the highest standardised AUC over all windows, modalities and days, which corrects for having
tried them all. docs/assessment.md describes the method.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binom

from bci.assessment.days import Day
from bci.confounds.muscle import over_days
from bci.confounds.order import order_fault
from decoders.stats.permutation_cv import aucs, held_out_scores
from decoders.stats.permutations import permuted_labels
from decoders.stats.trial_features import Window

DETECTED = "detected"
NOT_DETECTED = "not detected"
INSUFFICIENT = "insufficient data"
LEAST_TO_TEST = 5  # clean trials of each class, for any verdict
LEAST_TO_MISS = 10  # clean trials of each class, for "not detected"
ALL_DAYS = "all days"


class _Scores(NamedTuple):
    """A classifier's held-out scores in one window of one day."""

    modality: str  # or "both"
    window: Window
    is_whole: bool  # the whole window, and not a sliding one
    values: np.ndarray  # (n_trials, 1 + n_permutations): under the true order, and then under each of the others
    usable: np.ndarray  # (n_trials,)


class _WindowResult(NamedTuple):
    """How well the commands are told apart in one window, on one day or on all together."""

    day: str
    modality: str  # or "both"
    window: Window
    is_whole: bool
    counts: np.ndarray  # (2,): the clean trials of each class
    accuracy: float
    auc: np.ndarray  # (1 + n_permutations,): under the true order, and then under each of the others
    z: np.ndarray  # the same AUCs, standardised


def _window_scores(day: Day, orders: np.ndarray) -> Iterator[_Scores]:
    """The scores in each window with enough clean trials, scaled to a standard deviation of 1.

    After each fNIRS window comes the sum of its scores and those of the whole EEG window, as the modality "both".
    """
    whole_eeg = None
    for modality, views in day.views.items():
        for index, (window, view) in enumerate(views.items()):
            if view.usable.sum() < 2 * LEAST_TO_TEST:
                continue
            is_whole = index == 0
            values = held_out_scores(view.gram, view.usable, day.splits, orders)
            values /= np.maximum(values[view.usable].std(axis=0), 1e-12)
            scores = _Scores(modality, window, is_whole, values, view.usable)
            yield scores
            if modality == "eeg" and is_whole:
                whole_eeg = scores
            elif modality == "fnirs" and whole_eeg:
                yield _Scores("both", window, is_whole, values + whole_eeg.values, view.usable | whole_eeg.usable)


def _day_results(day: Day, n_permutations: int, seed: int) -> list[_WindowResult]:
    orders = permuted_labels(day.labels, day.blocks, n_permutations, seed)
    results = []
    for scores in _window_scores(day, orders):
        values = scores.values[scores.usable]
        labels = orders[scores.usable]
        true_labels = labels[:, 0]
        accuracy = float(np.mean(np.sign(values[:, 0]) == 2 * true_labels - 1))
        counts = np.bincount(true_labels, minlength=2)
        auc, z = aucs(values, labels)
        results.append(
            _WindowResult(day.name, scores.modality, scores.window, scores.is_whole, counts, accuracy, auc, z)
        )
    return results


def _combine(results: Sequence[_WindowResult]) -> _WindowResult:
    """One window's result over several days, by Stouffer's method with the root of each day's trials as its weight."""
    n_trials = np.array([result.counts.sum() for result in results])
    shares = n_trials / n_trials.sum()
    return results[0]._replace(
        day=ALL_DAYS,
        counts=np.sum([result.counts for result in results], axis=0),
        accuracy=float(shares @ [result.accuracy for result in results]),
        auc=shares @ [result.auc for result in results],
        z=np.sqrt(shares) @ [result.z for result in results],
    )


def _across_days(results: Sequence[_WindowResult]) -> list[_WindowResult]:
    """The combined result of each window that more than one day has."""
    by_window: dict[tuple[str, Window], list[_WindowResult]] = {}
    for result in results:
        by_window.setdefault((result.modality, result.window), []).append(result)
    return [_combine(days) for days in by_window.values() if len(days) > 1]


def _row(result: _WindowResult, highest_z: np.ndarray | None, alpha: float) -> dict[str, Any]:
    """A window's entry in the assessment. ``highest_z`` is each order's statistic, or None for an untested day."""
    n_trials = int(result.counts.sum())
    larger_share = result.counts.max() / n_trials
    row = {
        "day": result.day,
        "modality": result.modality,
        "start": result.window[0],
        "end": result.window[1],
        "whole": result.is_whole,
        "n_trials": n_trials,
        "auc": float(result.auc[0]),
        "accuracy": result.accuracy,
        "chance_level": float(binom.ppf(1 - alpha, n_trials, larger_share) / n_trials),
    }
    if highest_z is None:
        return row | {"p_value": None, "auc_by_chance": None, "auc_needed": None}
    auc_deviation = np.sqrt((n_trials + 1) / (12 * max(result.counts.prod(), 1)))  # that of Mann and Whitney's U
    auc_needed = 0.5 + auc_deviation * np.quantile(highest_z, 1 - alpha, method="higher")
    return row | {
        "auc_by_chance": float(result.auc[1:].mean()),
        "p_value": float(np.mean(highest_z >= result.z[0] - 1e-9)),  # never 0, since the true order is among them
        "auc_needed": float(min(auc_needed, 1)),
    }


def _verdict(p_value: float | None, alpha: float, n_clean: int) -> str:
    if p_value is not None and p_value <= alpha and n_clean >= LEAST_TO_TEST:
        return DETECTED
    if n_clean >= LEAST_TO_MISS:
        return NOT_DETECTED
    return INSUFFICIENT


def assess_days(days: Sequence[Day], n_permutations: int, alpha: float, seed: int = 0) -> dict[str, Any]:
    """Test ``days`` for command following, and return the verdict, its p-value and a row for each window.

    The true order's best result over all windows, modalities and days has to beat the best results of the permuted
    orders. A day that cannot be tested keeps its rows, without p-values, and "reasons" says why. "emg" has no part in
    the verdict.
    """
    tested: list[_WindowResult] = []
    untested: list[_WindowResult] = []
    reasons = []
    for day in days:
        results = _day_results(day, n_permutations, seed)
        fault = order_fault(day.labels, day.blocks)
        if not fault and not results:
            fault = "too few of its trials have clean signal"
        if fault:
            untested += results
            reasons.append(f"{day.name} is not tested: {fault}.")
        else:
            tested += results
    tested += _across_days(tested)

    rows = []
    best = None
    if tested:
        highest_z = np.max([result.z for result in tested], axis=0)
        rows = [_row(result, highest_z, alpha) for result in tested]
        best_index = max(range(len(tested)), key=lambda index: tested[index].z[0])
        best = rows[best_index]
    rows += [_row(result, None, alpha) for result in untested]
    p_value = best["p_value"] if best else None
    # The clean trials of the rarer command, in the window where they are most.
    n_clean = max((int(result.counts.min()) for result in tested), default=0)
    verdict = _verdict(p_value, alpha, n_clean)
    if tested and verdict == INSUFFICIENT:
        reasons.append(f"One command has only {n_clean} trials with clean signal, and {LEAST_TO_MISS} are needed.")
    return {
        "verdict": verdict,
        "p_value": p_value,
        "alpha": alpha,
        "n_permutations": n_permutations,
        "n_trials": sum(len(day.labels) for day in days),
        "best": best,
        "windows": rows,
        "reasons": reasons,
        "emg": over_days({day.name: day.emg for day in days}),
    }
