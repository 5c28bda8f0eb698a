"""One row of features a trial, for windows across it. None depends on a label."""

from collections.abc import Iterator, Sequence

import numpy as np

from decoders.core.fitter import Fitter, hops_by_trial
from decoders.core.hops import HUGE, UNUSABLE
from decoders.core.linear import CLIP
from decoders.core.trials import Trials, positions
from decoders.eeg.csp import data_subspace
from decoders.kernels.filters import design_bandpass, filter_from_rest

BANDS = ((8.0, 13.0), (13.0, 30.0))  # mu and beta, as in Rupawala 2020
MOST_COMPONENTS = 64
_LEAD_IN = 2.0  # seconds, by which the filters have forgotten how they started
_SHRINKAGE = 0.05  # of the mean covariance, before it whitens the trials
_TOWARDS_MEAN = 0.2  # a second of one band has fewer independent samples than a cap has channels

Window = tuple[float, float]


def _filtered(
    fitter: Fitter, channels: np.ndarray, run: int, onset: float, span: Window, sos: np.ndarray
) -> np.ndarray:
    """A usable trial's ``span``, band-passed causally: (n_samples, n_channels)."""
    signal = fitter.signals[run]
    lead, first, stop = positions(signal.timestamps, onset + np.array([span[0] - _LEAD_IN, *span]))
    samples = signal.samples[lead:stop, signal.picks[channels]].astype(np.float64)
    after_hole = 1 + np.flatnonzero(~(np.abs(samples[: first - lead]) < HUGE).all(axis=1)).max(initial=-1)
    return filter_from_rest(sos, samples[after_hole:])[first - lead - after_hole :]


def tangent_vectors(covariances: np.ndarray) -> np.ndarray:
    """The logarithms of whitened ``covariances`` (n_trials, n, n), as rows whose dot products are the matrices'."""
    size = covariances.shape[1]
    values, vectors = np.linalg.eigh((1 - _TOWARDS_MEAN) * covariances + _TOWARDS_MEAN * np.eye(size))
    logarithms = vectors * np.log(values)[:, None] @ vectors.transpose(0, 2, 1)
    rows, columns = np.triu_indices(size)
    return np.asarray(logarithms[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


def eeg_features(
    fitter: Fitter, sfreq: float, trials: Trials, windows: Sequence[Window], notes: list[str]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each window, features (n_trials, n_features) in the tangent space of each band, and the usable trials."""
    channels = fitter.choose_channels(np.arange(len(trials.labels)), notes)
    usable, span = fitter.usable(channels), (min(w[0] for w in windows), max(w[1] for w in windows))
    whitened = []
    for band in BANDS if usable.any() else ():
        sos = design_bandpass(band, sfreq, 4)
        epochs = [
            _filtered(fitter, channels, trials.runs[t], trials.onsets[t], span, sos) for t in np.flatnonzero(usable)
        ]
        powers = np.array([np.mean(epoch**2) for epoch in epochs])
        # Each at the typical power, so that no artefact outweighs the rest.
        mean = np.median(powers) * np.mean(
            [e.T @ e / (len(e) * p) for e, p in zip(epochs, powers, strict=True)], axis=0
        )
        basis = data_subspace(mean)
        values, vectors = np.linalg.eigh(basis.T @ mean @ basis)
        whitener = (basis @ vectors / np.sqrt((1 - _SHRINKAGE) * values + _SHRINKAGE * values.mean()))[
            :, -MOST_COMPONENTS:
        ]
        whitened.append([epoch @ whitener for epoch in epochs])
    for window in windows:
        shares, rows = (np.array(window) - span[0]) / (span[1] - span[0]), [np.empty((usable.sum(), 0))]
        for epochs in whitened:
            parts = [epoch[slice(*np.round(shares * len(epoch)).astype(int))] for epoch in epochs]
            rows.append(tangent_vectors(np.array([part.T @ part / len(part) for part in parts])))
        features = np.zeros((len(usable), sum(row.shape[1] for row in rows)))
        features[usable] = np.hstack(rows)
        yield features, usable


def fnirs_features(fitter: Fitter, trials: Trials, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The live decoder's features at the end of the fitter's window, standardised, and the usable trials."""
    everything = np.arange(len(trials.labels))
    channels = fitter.choose_channels(everything, notes)
    usable = fitter.usable(channels)
    if not usable.any():
        return np.zeros((len(usable), 0)), usable
    front = fitter.fit(everything[usable], channels, notes)
    features = np.full((len(usable), front.n_features), np.nan)
    for trial, hops in hops_by_trial(fitter, front, channels, trials, everything[usable]).items():
        if len(own := np.flatnonzero(hops.times < trials.onsets[trial] + fitter.span.last)):
            features[trial] = np.nan if hops.flags[own[-1]] & UNUSABLE else hops.features[own[-1]]
    usable = np.isfinite(features).all(axis=1)
    if usable.any():
        centred = features - np.median(features[usable], axis=0)
        spread = 1.4826 * np.median(np.abs(centred[usable]), axis=0)
        features = np.clip(centred / np.where(spread > 0, spread, np.inf), -CLIP, CLIP)
    return np.nan_to_num(features), usable
