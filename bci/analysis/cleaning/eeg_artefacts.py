"""Finding eye and muscle artefacts in the EEG by blind source separation."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal, stats

from bci.analysis.methods.arrays import zscore
from bci.analysis.methods.filters import zero_phase
from decoders.eeg.csp import data_subspace

MIN_CHANNELS = 4

_ICA_BAND = (1, 40)  # Hz
_MAX_ICA_COMPONENTS = 20
_MAX_ICA_SAMPLES = 20_000
_EYE_BAND = (1, 7.0)  # Hz
_MAX_EYE_COMPONENTS = 3
_MIN_EYE_BAND_SHARE = 0.7  # of a component's variance
_MIN_EOG_CORRELATION = 0.6
_MIN_KURTOSIS = 1.0

_MUSCLE_BAND = (30.0, 48.0)  # Hz
_BRAIN_BAND = (5.0, 30.0)
_MIN_MUSCLE_RATIO = 1.2  # of the power densities in those two


class Components(NamedTuple):
    """Components of the EEG. Their part of it is ``patterns @ filters @ eeg``."""

    patterns: np.ndarray  # (n_channels, n_components)
    filters: np.ndarray  # (n_components, n_channels)


def find_eyes(eeg: np.ndarray, eog: np.ndarray, sfreq: float, good: np.ndarray, seed: int) -> Components:
    """The independent components that are slow, come in bursts, and follow one of ``eog`` (n_signals, n_times)."""
    from sklearn.decomposition import FastICA

    samples = np.flatnonzero(good)[:: math.ceil(good.sum() / _MAX_ICA_SAMPLES)]
    broadband_eeg = np.array([zero_phase(channel, sfreq, *_ICA_BAND)[samples] for channel in eeg])
    slow_eeg = np.array([zero_phase(channel, sfreq, *_EYE_BAND)[samples] for channel in eeg])
    slow_eog = zero_phase(eog, sfreq, *_EYE_BAND)[:, samples]

    rank = data_subspace(np.cov(broadband_eeg)).shape[1]
    ica = FastICA(min(rank, _MAX_ICA_COMPONENTS), random_state=seed % 2**32, tol=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Gaussian sources never converge, and are of no interest
        sources = ica.fit_transform(broadband_eeg.T).T
    slow_sources = ica.components_ @ slow_eeg

    is_slow = slow_sources.var(axis=1) > _MIN_EYE_BAND_SHARE * sources.var(axis=1)
    is_bursty = stats.kurtosis(sources, axis=1) > _MIN_KURTOSIS
    correlation = np.abs(zscore(slow_sources) @ zscore(slow_eog).T).max(axis=1) / len(samples)
    correlation[~(is_slow & is_bursty)] = 0
    strongest = np.argsort(-correlation)[:_MAX_EYE_COMPONENTS]
    eyes = [index for index in strongest if correlation[index] > _MIN_EOG_CORRELATION]
    return Components(ica.mixing_[:, eyes], ica.components_[eyes])


def find_muscle(eeg: np.ndarray, sfreq: float, good: np.ndarray) -> Components:
    """The muscle components by BSS-CCA (De Clercq et al. 2006), which orders sources by their autocorrelation.

    Of the least autocorrelated third, those count as muscle whose spectrum rises where that of the brain falls.
    """
    if sfreq < 2.1 * _MUSCLE_BAND[1]:
        return Components(eeg[:, :0], eeg[:, :0].T)
    eeg = eeg[:, good]
    scatter = eeg @ eeg.T
    lagged_scatter = eeg[:, 1:] @ eeg[:, :-1].T
    basis = data_subspace(scatter)
    _, vectors = linalg.eigh(basis.T @ (lagged_scatter + lagged_scatter.T) @ basis, basis.T @ scatter @ basis)
    filters = (basis @ vectors).T
    candidates = filters[: math.ceil(len(filters) / 3)]

    freqs, power = signal.welch(candidates @ eeg, sfreq, nperseg=round(sfreq))

    def density(low: float, high: float) -> np.ndarray:
        return np.asarray(power[:, (freqs >= low) & (freqs < high)].mean(axis=1))

    is_muscle = density(*_MUSCLE_BAND) > _MIN_MUSCLE_RATIO * density(*_BRAIN_BAND)
    filters = filters[np.flatnonzero(is_muscle)]
    return Components(scatter @ filters.T, filters)
