"""Finding the eyes and the muscles among the EEG's sources. Each finder gives (patterns, filters) to subtract."""

import warnings

import numpy as np
from scipy import linalg, signal, stats

from bci.analysis.methods.arrays import standard
from bci.analysis.methods.filters import zero_phase
from decoders.eeg.csp import data_subspace

LEAST_CHANNELS = 4
_MOST_COMPONENTS, _MOST_SAMPLES, _MOST_EYES = 20, 20_000, 3
_EYES_TOP, _LEAST_SLOW, _LEAST_ALIKE, _LEAST_KURTOSIS = 7.0, 0.7, 0.6, 1.0
_MUSCLE, _BRAIN = (30.0, 48.0), (5.0, 30.0)  # Hz

Sources = tuple[np.ndarray, np.ndarray]  # (n_channels, n_sources) and (n_sources, n_channels)


def find_eyes(eeg: np.ndarray, eyes: np.ndarray, sfreq: float, good: np.ndarray, seed: int) -> Sources:
    """Independent components that are slow, come in bursts, and follow one of the signals ``eyes`` (n, n_times)."""
    from sklearn.decomposition import FastICA

    rows = np.flatnonzero(good)[:: -(-good.sum() // _MOST_SAMPLES)]
    wide, slow = (np.array([zero_phase(row, sfreq, 1, top)[rows] for row in eeg]) for top in (40, _EYES_TOP))
    ica = FastICA(min(data_subspace(np.cov(wide)).shape[1], _MOST_COMPONENTS), random_state=seed % 2**32, tol=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Gaussian sources never settle, and are of no interest
        whole = ica.fit_transform(wide.T).T
    sources = ica.components_ @ slow
    near_eyes = zero_phase(eyes, sfreq, 1, _EYES_TOP)[:, rows]
    alike = np.abs(standard(sources) @ standard(near_eyes).T).max(axis=1) / len(rows)
    alike *= (sources.var(axis=1) > _LEAST_SLOW * whole.var(axis=1)) & (stats.kurtosis(whole, axis=1) > _LEAST_KURTOSIS)
    found = [at for at in np.argsort(-alike)[:_MOST_EYES] if alike[at] > _LEAST_ALIKE]
    return ica.mixing_[:, found], ica.components_[found]


def find_muscle(eeg: np.ndarray, sfreq: float, good: np.ndarray) -> Sources:
    """BSS-CCA (De Clercq et al. 2006) orders the sources by how well each sample foretells the next.

    Of the least predictable third, those count as muscle whose spectrum rises where that of the brain falls.
    """
    if sfreq < 2.1 * _MUSCLE[1]:
        return eeg[:, :0], eeg[:, :0].T
    kept = eeg[:, good]
    basis = data_subspace(own := kept @ kept.T)
    lagged = kept[:, 1:] @ kept[:, :-1].T
    filters = (basis @ linalg.eigh(basis.T @ (lagged + lagged.T) @ basis, basis.T @ own @ basis)[1]).T
    freqs, power = signal.welch(filters[: -(-len(filters) // 3)] @ kept, sfreq, nperseg=round(sfreq))
    high, low = (power[:, (freqs >= a) & (freqs < b)].mean(axis=1) for a, b in (_MUSCLE, _BRAIN))
    filters = filters[np.flatnonzero(high > 1.2 * low)]
    return own @ filters.T, filters
