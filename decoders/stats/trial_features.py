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
_MAX_COMPONENTS = 64
_LEAD_IN_SECONDS = 2.0  # by then the filters have forgotten how they started
_MEAN_SHRINKAGE = 0.05  # of the mean covariance, before it whitens the trials
_TRIAL_SHRINKAGE = 0.2  # towards the mean: a second of one band has fewer independent samples than a cap has channels

Window = tuple[float, float]  # seconds after the cue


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
    powers = np.array([np.mean(epoch**2) for epoch in epochs])
    # Each at the median power, so that no artefact outweighs the rest.
    normalised = [epoch.T @ epoch / (len(epoch) * power) for epoch, power in zip(epochs, powers, strict=True)]
    mean = np.median(powers) * np.mean(normalised, axis=0)
    basis = data_subspace(mean)
    values, vectors = np.linalg.eigh(basis.T @ mean @ basis)
    whitener = basis @ vectors / np.sqrt((1 - _MEAN_SHRINKAGE) * values + _MEAN_SHRINKAGE * values.mean())
    return [epoch @ whitener[:, -_MAX_COMPONENTS:] for epoch in epochs]


def _window_covariance(epoch: np.ndarray, span: Window, window: Window) -> np.ndarray:
    """The covariance of a ``window`` within an ``epoch`` (n_samples, n) that covers ``span``."""
    fractions = (np.array(window) - span[0]) / (span[1] - span[0])
    first, stop = np.round(fractions * len(epoch)).astype(int)
    samples = epoch[first:stop]
    return np.asarray(samples.T @ samples / len(samples))


def tangent_vectors(covariances: np.ndarray) -> np.ndarray:
    """The tangent vectors (n_trials, n (n + 1) / 2) of whitened ``covariances`` (n_trials, n, n).

    They are the upper triangles of the matrix logarithms, scaled so that their dot products are the matrices'.
    """
    size = covariances.shape[1]
    values, vectors = np.linalg.eigh((1 - _TRIAL_SHRINKAGE) * covariances + _TRIAL_SHRINKAGE * np.eye(size))
    logarithms = vectors * np.log(values)[:, None] @ vectors.transpose(0, 2, 1)
    rows, columns = np.triu_indices(size)
    return np.asarray(logarithms[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


def eeg_features(
    fitter: Fitter, sfreq: float, trials: Trials, windows: Sequence[Window], notes: list[str]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each window's Riemannian features (n_trials, n_features), and which trials are usable.

    The features are the tangent vectors of the mu and the beta band, side by side, and 0 for an unusable trial.
    """
    channels = fitter.choose_channels(np.arange(len(trials.labels)), notes)
    usable = fitter.usable(channels)
    span = (min(start for start, _ in windows), max(end for _, end in windows))
    epochs_by_band = []
    if usable.any():
        for band in BANDS:
            sos = design_bandpass(band, sfreq, 4)
            cues = zip(trials.runs[usable], trials.onsets[usable], strict=True)
            epochs = [_filtered_epoch(fitter, channels, run, onset, span, sos) for run, onset in cues]
            epochs_by_band.append(_whitened(epochs))
    for window in windows:
        vectors = [np.empty((usable.sum(), 0))]
        for epochs in epochs_by_band:
            covariances = np.array([_window_covariance(epoch, span, window) for epoch in epochs])
            vectors.append(tangent_vectors(covariances))
        usable_features = np.hstack(vectors)
        features = np.zeros((len(usable), usable_features.shape[1]))
        features[usable] = usable_features
        yield features, usable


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
        centred = features - np.median(features[usable], axis=0)
        spread = 1.4826 * np.median(np.abs(centred[usable]), axis=0)
        features = np.clip(centred / np.where(spread > 0, spread, np.inf), -CLIP, CLIP)
    return np.nan_to_num(features), usable
