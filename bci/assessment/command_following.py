"""Whether signals follow the commands: Rupawala's sliding-window AUC, under one permutation test for everything."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binom

from bci.assessment.days import Day
from decoders.stats.permutation_cv import aucs, held_out_scores
from decoders.stats.permutations import count_orders, reorder, share_of_switches
from decoders.stats.trial_features import Window

DETECTED, NOT_DETECTED, INSUFFICIENT = "detected", "not detected", "insufficient data"
LEAST_TO_TEST, LEAST_TO_MISS = 5, 10  # clean trials of each class: for any verdict, and for "not detected"
LEAST_ORDERS = 1000
MOST_SWITCHES = 0.9
ALL_DAYS = "all days"


class _Point(NamedTuple):
    """One AUC, under the true order and then under each of the others."""

    day: str
    modality: str  # or "both"
    window: Window
    is_whole: bool
    counts: np.ndarray  # (2,) of the clean trials
    accuracy: float
    auc: np.ndarray  # (1 + n_permutations,)
    z: np.ndarray  # likewise


def order_fault(day: Day) -> str | None:
    """Why the day's order leaves nothing to compare it with, if so."""
    if share_of_switches(day.labels, day.blocks) > MOST_SWITCHES:
        return "the two commands take turns, so a response cannot be told from any other rhythm of that pace"
    if (count := count_orders(day.labels, day.blocks)) < LEAST_ORDERS:
        return (
            f"its trials could have come in only {count} order{'s' * (count > 1)} like this one, and {LEAST_ORDERS} "
            "are needed to tell a response from drift (runs with the same order count once)"
        )
    return None


def _scored(day: Day, orders: np.ndarray) -> Iterator[tuple[str, Window, bool, np.ndarray, np.ndarray]]:
    """Held-out scores of each view, and of each fNIRS window added to the whole EEG window at equal size."""
    eeg = None
    for modality, views in day.views.items():
        for at, (window, (gram, usable)) in enumerate(views.items()):
            if usable.sum() < 2 * LEAST_TO_TEST:
                continue
            scores = held_out_scores(gram, usable, day.splits, orders)
            scores /= np.maximum(scores[usable].std(axis=0), 1e-12)
            yield modality, window, not at, scores, usable
            if modality == "eeg" and not at:
                eeg = (scores, usable)
            elif modality == "fnirs" and eeg:
                yield "both", window, not at, scores + eeg[0], usable | eeg[1]


def _points(day: Day, n_permutations: int, seed: int) -> Iterator[_Point]:
    orders = reorder(day.labels, day.blocks, n_permutations, seed)
    for modality, window, is_whole, scores, usable in _scored(day, orders):
        own, labels = scores[usable], orders[usable]
        accuracy = float(np.mean(np.sign(own[:, 0]) == 2 * labels[:, 0] - 1))
        counts = np.bincount(labels[:, 0], minlength=2)
        yield _Point(day.name, modality, window, is_whole, counts, accuracy, *aucs(own, labels))


def _combined(points: Sequence[_Point]) -> Iterator[_Point]:
    """Stouffer's sum over the days, each weighted by the root of its number of trials."""
    for key in dict.fromkeys((point.modality, point.window) for point in points):
        if len(own := [point for point in points if (point.modality, point.window) == key]) > 1:
            shares = np.array([point.counts.sum() for point in own]) / sum(point.counts.sum() for point in own)
            accuracy, auc = shares @ [point.accuracy for point in own], shares @ [point.auc for point in own]
            z, counts = np.sqrt(shares) @ [point.z for point in own], np.sum([point.counts for point in own], axis=0)
            yield _Point(ALL_DAYS, *key, own[0].is_whole, counts, float(accuracy), auc, z)


def _p_value(z: float, highest: np.ndarray) -> float:
    """The true order counts among the orders, so it is never 0."""
    return float(np.mean(highest >= z - 1e-9))


def _row(point: _Point, highest: np.ndarray | None, alpha: float) -> dict[str, Any]:
    count = int(point.counts.sum())
    row = {"day": point.day, "modality": point.modality, "start": point.window[0], "end": point.window[1]}
    row |= {"whole": point.is_whole, "n_trials": count, "auc": float(point.auc[0]), "accuracy": point.accuracy}
    row["chance_level"] = float(binom.ppf(1 - alpha, count, point.counts.max() / count) / count)
    if highest is None:
        return row | {"p_value": None, "auc_by_chance": None, "auc_needed": None}
    spread = np.sqrt((count + 1) / (12 * max(point.counts.prod(), 1)))
    needed = 0.5 + spread * np.quantile(highest, 1 - alpha, method="higher")
    row["auc_by_chance"] = float(point.auc[1:].mean())
    return row | {"p_value": _p_value(point.z[0], highest), "auc_needed": float(min(needed, 1))}


def judge(days: Sequence[Day], n_permutations: int, alpha: float, seed: int = 0) -> dict[str, Any]:
    """Each order's best result over all windows, modalities and days is what the true order's has to beat."""
    tested, untested, reasons = list[_Point](), list[_Point](), []
    for day in days:
        own, fault = list(_points(day, n_permutations, seed)), order_fault(day)
        fault = fault or (None if own else "too few of its trials have clean signal")
        (untested if fault else tested).extend(own)
        reasons += [f"{day.name} is not tested: {fault}."] if fault else []
    tested += _combined(tested)
    highest = np.max([point.z for point in tested], axis=0) if tested else None
    rows = [_row(point, highest, alpha) for point in tested] + [_row(point, None, alpha) for point in untested]
    best = max(range(len(tested)), key=lambda at: tested[at].z[0], default=None)
    p_value = None if best is None else rows[best]["p_value"]
    fewest = max((int(point.counts.min()) for point in tested), default=0)
    if p_value is not None and p_value <= alpha and fewest >= LEAST_TO_TEST:
        verdict = DETECTED
    else:
        verdict = NOT_DETECTED if fewest >= LEAST_TO_MISS else INSUFFICIENT
        if tested and verdict == INSUFFICIENT:
            reasons.append(f"One command has only {fewest} trials with clean signal, and {LEAST_TO_MISS} are needed.")
    return {
        "verdict": verdict,
        "p_value": p_value,
        "alpha": alpha,
        "n_permutations": n_permutations,
        "n_trials": sum(len(day.labels) for day in days),
        "best": None if best is None else rows[best],
        "windows": rows,
        "reasons": reasons,
    }
