"""What training needs of a branch, and running its front end over recorded trials as the engine would."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from decoders.core.evidence import Evidence, Span
from decoders.core.hops import GAP, UNUSABLE, EpochExtractor, Extractor, Hops
from decoders.core.trials import Rows, Signal, Trials, sample_indices
from decoders.errors import DecoderError
from decoders.model import Classifier, FrontEnd

_ROW_SECONDS = 0.25  # closer windows add cost and no information
_BLOCK = 1 << 13  # samples


class Fitter(Protocol):
    """One branch's training data, ready to give a front end and a classifier for any subset of the trials.

    In its methods, ``train`` holds indices of trials, and ``channels`` indices into ``names``.
    """

    modality: str  # the kind of stream
    signals: Sequence[Signal]  # one per run
    names: Sequence[str]  # of the channels
    span: Span
    extent: float  # seconds of signal that one trial uses

    @property
    def is_supervised(self) -> bool:
        """Whether the front end depends on the labels, and so has to be fitted again in each fold."""

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """The channels that work in these trials and are needed."""

    def n_extras(self, channels: np.ndarray) -> int:
        """How many of the last channels are references, eyes or auxiliary signals."""

    def usable(self, channels: np.ndarray) -> np.ndarray:
        """Which trials (n_trials,) are clean on these channels."""

    def sizes(self, channels: np.ndarray) -> np.ndarray:
        """The power of each trial's signal (n_trials,), by which artefacts are found."""

    def changes(self, train: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """How the signal changed from before the cue (n_rows, n_measures), in the trials where that is known."""

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> FrontEnd:
        """Fit the front end."""

    def classify(self, front: FrontEnd, rows: Rows) -> Classifier:
        """Fit the classifier to features of that front end."""


def _pass_over(extractor: Extractor, signal: Signal, start: int, stop: int) -> None:
    for block_start in range(start, stop, _BLOCK):
        block = slice(block_start, min(block_start + _BLOCK, stop))
        extractor.pass_over(signal.samples[block], signal.timestamps[block])


def hop_ranges(timestamps: np.ndarray, hop: int, limits: np.ndarray) -> np.ndarray:
    """The hops that cover each of the ``limits`` (n, 2) in seconds, as the first hop and the one after the last (n, 2).

    They reach from the first hop that ends at or after the one limit to the first that does so for the other.
    """
    hop_times = timestamps[hop - 1 :: hop]
    return np.minimum(sample_indices(hop_times, limits) + np.array([0, 1]), len(hop_times))


def trial_ranges(timestamps: np.ndarray, hop: int, onsets: np.ndarray, span: Span) -> np.ndarray:
    """The ``hop_ranges`` on which the evidence of the trials at ``onsets`` rests."""
    return hop_ranges(timestamps, hop, onsets[:, None] + [span.first - span.hop, span.last])


def merged(ranges: np.ndarray) -> np.ndarray:
    """The ascending ``ranges`` (n, 2), with those that overlap or touch made one."""
    is_apart = ranges[1:, 0] > ranges[:-1, 1]
    return np.column_stack((ranges[np.r_[True, is_apart], 0], ranges[np.r_[is_apart, True], 1]))


def _sliding_hops(extractor: Extractor, signal: Signal, onsets: np.ndarray, span: Span, hop: int) -> list[Hops]:
    """The hops around each trial of one run."""
    ranges = trial_ranges(signal.timestamps, hop, onsets, span)
    stretches = merged(ranges)
    parts = []
    n_done = 0
    for first, stop in (stretches * hop).tolist():
        _pass_over(extractor, signal, n_done, first)
        parts.append(extractor.process(signal.samples[first:stop], signal.timestamps[first:stop]))
        n_done = stop
    holders = np.searchsorted(stretches[:, 0], ranges[:, 0], "right") - 1
    within = ranges - stretches[holders, :1]
    return [parts[holder].part(first, stop) for holder, (first, stop) in zip(holders, within, strict=True)]


def _locked_epochs(extractor: Extractor, signal: Signal, onsets: np.ndarray, span: Span, front: FrontEnd) -> list[Hops]:
    """The epoch of each trial of one run, as a single row that is timed at the end of the span."""
    assert isinstance(extractor, EpochExtractor)
    cut_off = Hops(np.full((1, front.n_features), np.nan), np.zeros(1), np.array([GAP]))
    epochs = []
    n_done = 0
    for onset, last in zip(
        onsets.tolist(), sample_indices(signal.timestamps, onsets + span.last).tolist(), strict=True
    ):
        stop = min(last + 4 * front.hop, len(signal.timestamps))
        _pass_over(extractor, signal, n_done, stop)
        n_done = max(stop, n_done)
        epoch = extractor.epoch(onset, n_done // front.hop) or cut_off
        epochs.append(epoch._replace(times=np.array([onset + span.last])))
    return epochs


def hops_by_trial(
    fitter: Fitter, front: FrontEnd, channels: np.ndarray, trials: Trials, chosen: np.ndarray
) -> dict[int, Hops]:
    """Run the live front end over each run from its start, and keep the hops around each of the ``chosen`` trials."""
    result: dict[int, Hops] = {}
    for run in np.unique(trials.runs[chosen]):
        signal = fitter.signals[run]
        in_run = chosen[trials.runs[chosen] == run]
        extractor = front.start(signal.picks[channels])
        if fitter.span.is_locked:
            hops = _locked_epochs(extractor, signal, trials.onsets[in_run], fitter.span, front)
        else:
            hops = _sliding_hops(extractor, signal, trials.onsets[in_run], fitter.span, front.hop)
        result.update(zip(in_run.tolist(), hops, strict=True))
    return result


def _training_hops(span: Span, hops: Hops, onset: float) -> list[int]:
    """Which of a trial's hops to train on: several if the span averages, and otherwise the last.

    Where the span fades, they lie as densely as the evidence weighs them.
    """
    evidence = Evidence(span, onset)
    counted = [index for index, time in enumerate(hops.times.tolist()) if evidence.add(time, [], 0)]
    if span.averages and counted:
        n_rows = min(round(len(counted) * span.hop / _ROW_SECONDS) + 1, len(counted))
        places = np.linspace(counted[-1], counted[0], n_rows)
        if span.fade < 1:
            shares = np.log(np.linspace(span.fade, 1, n_rows)) / np.log(span.fade)
            places = counted[0] + shares * (counted[-1] - counted[0])
        counted = places.round().astype(int).tolist()
    else:
        counted = counted[-1:]
    return [index for index in counted if not hops.flags[index] & UNUSABLE]


def rows_of(span: Span, hops: dict[int, Hops], trials: Trials) -> Rows:
    """The rows to fit a classifier to: the features of the clean windows that count for each trial."""
    features = []
    row_trials: list[int] = []
    for trial, trial_hops in hops.items():
        clean = _training_hops(span, trial_hops, trials.onsets[trial])
        features.append(trial_hops.features[clean])
        row_trials += [trial] * len(clean)
    return Rows(np.concatenate(features), trials.labels[row_trials], np.array(row_trials, int))


def with_every_class(rows: Rows, trials: Trials, branch_name: str) -> Rows:
    """The same rows, after checking that every class has one."""
    if len(np.unique(rows.labels)) < len(trials.classes):
        raise DecoderError(
            f"Too few trials have a whole {branch_name} window to train on. Record more, or shorten the window."
        )
    return rows
