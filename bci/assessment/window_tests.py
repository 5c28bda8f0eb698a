"""How well each window tells the commands apart under many orders, and the correction for trying several."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bci.assessment.days import SLOW, Day, View
from decoders.stats.permutation_cv import Split, aucs, held_out_scores
from decoders.stats.permutations import permuted_labels
from decoders.stats.trial_features import Window

LEAST_TO_TEST = 5  # clean trials of each class, for any verdict
ALL_DAYS = "all days"
# Shares of alpha, against 1 for a whole window of mu and beta, of fNIRS or of both.
_SLOW_WEIGHT = 0.25
_SLIDING_WEIGHT = 0.2  # for all the sliding windows of a modality together

WHOLE = "whole"
SWAPPED = "swapped"


class WindowResult(NamedTuple):
    """How well the commands are told apart in one window, on one day or on all together."""

    day: str
    modality: str  # or "both"
    role: str | int  # the same on each day: ``WHOLE``, a sliding window's number, or what a control is for
    is_slow: bool  # of the EEG's slow rhythms
    window: Window
    weight: float
    counts: np.ndarray  # (2,): the clean trials of each class
    accuracy: float
    separation: float  # of the commands' scores, in standard deviations; unlike the AUC it has no ceiling
    auc: np.ndarray  # (1 + n_permutations,): under the true order, and then under each of the others
    z: np.ndarray  # the same AUCs, standardised

    @property
    def is_whole(self) -> bool:
        """Whether this is the whole window, and not a part of it."""
        return self.role == WHOLE

    @property
    def p_value(self) -> float:
        """Its own p-value, without any correction."""
        return float(np.mean(self.z >= self.z[0] - 1e-9))


class _Scores(NamedTuple):
    """A classifier's held-out scores, scaled to a standard deviation of 1."""

    values: np.ndarray  # (n_trials, 1 + n_permutations): under the true order, and then under each of the others
    usable: np.ndarray  # (n_trials,)


def _separation(values: np.ndarray, labels: np.ndarray) -> float:
    """Cohen's d of the two classes' ``values``."""
    first = values[labels == 0]
    second = values[labels == 1]
    if not (len(first) and len(second)):
        return 0.0
    return float((second.mean() - first.mean()) / max(np.sqrt((first.var() + second.var()) / 2), 1e-12))


class DayTests:
    """Tests one day's views, all under the same orders. ``results`` are those of the test of command following."""

    def __init__(self, day: Day, n_permutations: int, seed: int) -> None:
        self.day = day
        self._orders = permuted_labels(day.labels, day.blocks, n_permutations, seed)
        self.results = list(self._of_the_test())

    def _scores(self, view: View, splits: Sequence[Split]) -> _Scores | None:
        if view.usable.sum() < 2 * LEAST_TO_TEST:
            return None
        values = held_out_scores(view.gram, view.usable, splits, self._orders)
        return _Scores(values / np.maximum(values[view.usable].std(axis=0), 1e-12), view.usable)

    def _result(self, scores: _Scores, modality: str, role: str | int, window: Window, weight: float) -> WindowResult:
        values = scores.values[scores.usable]
        labels = self._orders[scores.usable]
        true_labels = labels[:, 0]
        auc, z = aucs(values, labels)
        return WindowResult(
            day=self.day.name,
            modality=modality,
            role=role,
            is_slow=False,
            window=window,
            weight=weight,
            counts=np.bincount(true_labels, minlength=2),
            accuracy=float(np.mean(np.sign(values[:, 0]) == 2 * true_labels - 1)),
            separation=_separation(values[:, 0], true_labels),
            auc=auc,
            z=z,
        )

    def _of_the_test(self) -> Iterator[WindowResult]:
        """The result of each window with enough clean trials.

        After each fNIRS window comes the sum of its scores and those of the whole EEG window, as the modality "both".
        """
        whole_eeg = None
        for modality, views in self.day.views.items():
            for index, (window, view) in enumerate(views.items()):
                scores = self._scores(view, self.day.splits)
                if scores is None:
                    continue
                role = index or WHOLE
                weight = _SLIDING_WEIGHT / (len(views) - 1) if index else 1.0
                yield self._result(scores, modality, role, window, weight)
                if modality == "eeg" and not index:
                    whole_eeg = scores
                elif modality == "fnirs" and whole_eeg:
                    both = _Scores(scores.values + whole_eeg.values, scores.usable | whole_eeg.usable)
                    yield self._result(both, "both", role, window, weight)
        if SLOW in self.day.further_views:
            yield from self.further(SLOW, next(iter(self.day.further_views[SLOW])), WHOLE)

    def _weighted(self, scores: _Scores, kind: str, role: str, window: Window) -> WindowResult:
        modality = "fnirs" if kind == "fnirs" else "eeg"
        result = self._result(scores, modality, role, window, _SLOW_WEIGHT if kind == SLOW else 1.0)
        return result._replace(is_slow=kind == SLOW)

    def further(self, kind: str, window: Window | None, role: str) -> Iterator[WindowResult]:
        """The result of one of the EEG's further views, if the day has it with enough clean trials."""
        views = self.day.further_views.get(kind, {})
        if window and window in views and (scores := self._scores(views[window], self.day.splits)):
            yield self._weighted(scores, kind, role, window)

    def across_mappings(self) -> Iterator[WindowResult]:
        """For each whole window, how well a classifier fitted under one mapping of words to tasks does under the other.

        A response to the task carries over. One to the word comes out the wrong way round, however it habituates, so
        this tests the difference between the two.
        """
        day = self.day
        if not day.hearing or day.hearing.mappings is None:
            return
        mappings = day.hearing.mappings
        one = np.flatnonzero(mappings == 0)
        other = np.flatnonzero(mappings == 1)
        for kind, views in [*day.views.items(), (SLOW, day.further_views.get(SLOW, {}))]:
            for window, view in list(views.items())[:1]:
                counts = np.bincount((2 * mappings + day.labels)[view.usable], minlength=4)
                if counts.min() >= LEAST_TO_TEST and (scores := self._scores(view, [(one, other), (other, one)])):
                    yield self._weighted(scores, kind, SWAPPED, window)


def combined(results: Sequence[WindowResult]) -> WindowResult:
    """One window's result over several days, by Stouffer's method with the root of each day's trials as its weight."""
    if len(results) == 1:
        return results[0]
    n_trials = np.array([result.counts.sum() for result in results])
    shares = n_trials / n_trials.sum()
    return results[0]._replace(
        day=ALL_DAYS,
        window=(min(result.window[0] for result in results), max(result.window[1] for result in results)),
        counts=np.sum([result.counts for result in results], axis=0),
        accuracy=float(shares @ [result.accuracy for result in results]),
        separation=float(shares @ [result.separation for result in results]),
        auc=shares @ [result.auc for result in results],
        z=np.sqrt(shares) @ [result.z for result in results],
    )


def by_role(results: Sequence[WindowResult]) -> list[list[WindowResult]]:
    """The results in groups that differ only in their day."""
    groups: dict[tuple[str, str | int, bool], list[WindowResult]] = {}
    for result in results:
        groups.setdefault((result.modality, result.role, result.is_slow), []).append(result)
    return list(groups.values())


def _spread(result: WindowResult) -> float:
    return max(float(result.z.std()), 1e-6)


def _evidence(result: WindowResult) -> np.ndarray:
    """For each order, minus the logarithm of an approximate p-value over its share of alpha.

    The approximation only ranks the orders, and treats the true one like the others. So the test stays exact.
    """
    return np.asarray(np.log(result.weight) - log_ndtr((result.z.mean() - result.z) / _spread(result)))


class Family:
    """Some single days' results and their sums over the days, under one correction for having tried them all.

    If this is one of several looks at the same trials, it has only a ``share`` of alpha, and its p-values allow for it.
    """

    def __init__(self, of_days: Sequence[WindowResult], share: float = 1.0) -> None:
        self.share = share
        self.of_days = list(of_days)
        self.results = self.of_days + [combined(days) for days in by_role(of_days) if len(days) > 1]
        self.best = max(self.results, key=lambda result: _evidence(result)[0], default=None)
        self._strongest = np.max([_evidence(result) for result in self.results], axis=0) if self.results else None

    def p_value_of(self, result: WindowResult) -> float:
        """One result's corrected p-value. It is never 0, since the true order is among the orders."""
        return min(float(np.mean(self._strongest >= _evidence(result)[0] - 1e-9)) / self.share, 1.0)

    def z_needed(self, result: WindowResult, alpha: float) -> float:
        """The standardised AUC that a result has to exceed."""
        assert self._strongest is not None
        needed = np.quantile(self._strongest, 1 - alpha * self.share, method="higher")
        log_p = min(np.log(result.weight) - needed, -1e-9)
        return float(result.z.mean() - _spread(result) * ndtri_exp(log_p))

    def holds(self, alpha: float) -> bool:
        """Whether these results by themselves would be a detection."""
        return self.best is not None and self.p_value_of(self.best) <= alpha
