"""One row of features for each trial, for permutation tests. No feature depends on a label."""

from collections.abc import Iterator, Sequence

import numpy as np

from decoders.core.fitter import Fitter, hops_by_trial
from decoders.core.hops import HUGE, UNUSABLE
from decoders.core.linear import CLIP
from decoders.core.trials import Trials, sample_indices
from decoders.eeg.csp import data_subspace
from decoders.kernels.filters import design_bandpass, filter_from_rest

BANDS = ((8.0, 13.0), (13.0, 30.0))  # mu and beta, as in Rupawala 2020
SLOW_BANDS = ((3.0, 6.0), (6.0, 9.0))  # theta and slow alpha, to which an injured brain's rhythms may have sunk
_MAX_COMPONENTS = 64
_LEAD_IN_SECONDS = 2.0  # by then the filters have forgotten how they started
_MEAN_SHRINKAGE = 0.05  # of the mean covariance, before it whitens the trials
_TRIAL_SHRINKAGE = 0.2  # towards the mean: a second of one band has fewer independent samples than a cap has channels

Window = tuple[float, float]  # seconds after the cue
Band = tuple[float, float]  # Hz


def _filtered_epoch(
    fitter: Fitter, channels: np.ndarray, run: int, onset: float, span: Window, sos: np.ndarray
) -> np.ndarray:
    """A usable trial's ``span``, band-passed causally: (n_samples, n_channels)."""
    signal = fitter.signals[run]
    lead_in, first, stop = sample_indices(signal.timestamps, onset + np.array([span[0] - _LEAD_IN_SECONDS, *span]))
    samples = signal.samples[lead_in:stop, signal.picks[channels]].astype(np.float64)
    n_lead_in = first - lead_in
    is_finite = (np.abs(samples[:n_lead_in]) < HUGE).all(axis=1)
    start = 1 + np.flatnonzero(~is_finite).max(initial=-1)  # the filter starts after the last bad sample
    return filter_from_rest(sos, samples[start:])[n_lead_in - start :]


def _whitened(epochs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """``epochs`` (n_samples, n_channels), whitened by their mean covariance and cut to its largest components."""
    powers = np.array([max(np.mean(epoch**2), 1e-100) for epoch in epochs])
    # Each at the median power, so that no artefact outweighs the rest.
    normalised = [epoch.T @ epoch / (len(epoch) * power) for epoch, power in zip(epochs, powers, strict=True)]
    mean = np.median(powers) * np.mean(normalised, axis=0)
    basis = data_subspace(mean)
    values, vectors = np.linalg.eigh(basis.T @ mean @ basis)
    whitener = basis @ vectors / np.sqrt((1 - _MEAN_SHRINKAGE) * values + _MEAN_SHRINKAGE * values.mean())
    return [epoch @ whitener[:, -_MAX_COMPONENTS:] for epoch in epochs]


def part_of(epoch: np.ndarray, span: Window, window: Window) -> np.ndarray:
    """The samples of a ``window`` within an ``epoch`` (n_samples, n) that covers ``span``."""
    fractions = (np.array(window) - span[0]) / (span[1] - span[0])
    first, stop = np.round(fractions * len(epoch)).astype(int)
    return epoch[first:stop]


def tangent_vectors(covariances: np.ndarray) -> np.ndarray:
    """The tangent vectors (n_trials, n (n + 1) / 2) of whitened ``covariances`` (n_trials, n, n).

    They are the upper triangles of the matrix logarithms, scaled so that their dot products are the matrices'.
    """
    size = covariances.shape[1]
    values, vectors = np.linalg.eigh((1 - _TRIAL_SHRINKAGE) * covariances + _TRIAL_SHRINKAGE * np.eye(size))
    logarithms = vectors * np.log(values)[:, None] @ vectors.transpose(0, 2, 1)
    rows, columns = np.triu_indices(size)
    return np.asarray(logarithms[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


class EegEpochs:
    """The EEG of each clean trial over a ``span``, on the channels that work."""

    def __init__(self, fitter: Fitter, sfreq: float, trials: Trials, span: Window, notes: list[str]) -> None:
        self._fitter = fitter
        self._channels = fitter.choose_channels(np.arange(len(trials.labels)), notes)
        self.sfreq = sfreq
        self.span = span
        self.names = [fitter.names[channel] for channel in self._channels]
        self.usable = fitter.usable(self._channels)  # (n_trials,)
        self._cues = list(zip(trials.runs[self.usable], trials.onsets[self.usable], strict=True))

    def raw(self) -> Iterator[np.ndarray]:
        """Each usable trial's samples (n_samples, n_channels), as they were recorded."""
        for run, onset in self._cues:
            signal = self._fitter.signals[run]
            first, stop = sample_indices(signal.timestamps, onset + np.array(self.span))
            yield signal.samples[first:stop, signal.picks[self._channels]].astype(np.float64)

    def filtered(self, bands: Sequence[Band]) -> list[list[np.ndarray]]:
        """For each band, each usable trial's samples (n_samples, n_channels), band-passed causally."""
        by_band = []
        for band in bands:
            sos = design_bandpass(band, self.sfreq, 4)
            by_band.append(
                [_filtered_epoch(self._fitter, self._channels, run, onset, self.span, sos) for run, onset in self._cues]
            )
        return by_band

    def for_all_trials(self, features: np.ndarray) -> np.ndarray:
        """The usable trials' ``features`` (n_usable, n_features) in a row for every trial, with 0 for the others."""
        rows = np.zeros((len(self.usable), features.shape[1]))
        rows[self.usable] = features
        return rows


def tangent_features(
    epochs_by_band: Sequence[Sequence[np.ndarray]], derivation: np.ndarray, span: Window, windows: Sequence[Window]
) -> Iterator[np.ndarray]:
    """Yield each window's Riemannian features (n_epochs, n_features): the bands' tangent vectors, side by side.

    The epochs cover ``span``, and ``derivation`` (n_derived, n_channels) gives the signals that count.
    """
    whitened = [_whitened([epoch @ derivation.T for epoch in epochs]) for epochs in epochs_by_band]
    for window in windows:
        vectors = []
        for epochs in whitened:
            parts = [part_of(epoch, span, window) for epoch in epochs]
            vectors.append(tangent_vectors(np.array([part.T @ part / len(part) for part in parts])))
        yield np.hstack(vectors)


def robustly_scaled(features: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """``features`` standardised by the ``usable`` trials' median and median absolute deviation, and clipped."""
    centred = features - np.median(features[usable], axis=0)
    spread = 1.4826 * np.median(np.abs(centred[usable]), axis=0)
    return np.asarray(np.clip(centred / np.where(spread > 0, spread, np.inf), -CLIP, CLIP))


def fnirs_features(fitter: Fitter, trials: Trials, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The live decoder's features (n_trials, n_features) at the end of each window, and which trials are usable.

    The features are standardised by their median and median absolute deviation, and clipped.
    """
    all_trials = np.arange(len(trials.labels))
    channels = fitter.choose_channels(all_trials, notes)
    usable = fitter.usable(channels)
    if not usable.any():
        return np.zeros((len(usable), 0)), usable
    front = fitter.fit(all_trials[usable], channels, notes)
    features = np.full((len(usable), front.n_features), np.nan)
    for trial, hops in hops_by_trial(fitter, front, channels, trials, all_trials[usable]).items():
        in_time = np.flatnonzero(hops.times < trials.onsets[trial] + fitter.span.last)
        if len(in_time) and not hops.flags[in_time[-1]] & UNUSABLE:
            features[trial] = hops.features[in_time[-1]]
    usable = np.isfinite(features).all(axis=1)
    if usable.any():
        features = robustly_scaled(features, usable)
    return np.nan_to_num(features), usable
