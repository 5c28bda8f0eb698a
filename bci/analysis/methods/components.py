"""Reducing the EEG's spectrogram to one task-related series, as in Lin et al. (2024).

Their method is the task-related tensor decomposition (TRTD). The six that they compare it with each combine the
channels by their average (CA), by PCA or by TRCA, and the frequencies by a band's average (BA) or a heuristic (HE).
Each is learnt from the training trials alone, and applied to the whole recording.
"""

import warnings

import numpy as np
from scipy.linalg import eigh, khatri_rao

from bci.analysis.methods.arrays import Results, inside, unit_columns, zscore

FREQS = np.arange(1.0, 41)  # Hz
TRTD = "TRTD"
COMPARISON_METHODS = ("CA-BA", "CA-HE", "PCA-BA", "PCA-HE", "TRCA-BA", "TRCA-HE")
_BANDS = ((1, 3), (3, 8), (8, 13), (13, 30), (30, 40))  # Hz
_RANK = 6
_N_TIME_COMPONENTS = 18
_N_ITERATIONS = 40


def trca(trials: np.ndarray) -> np.ndarray:
    """Task-related component analysis: the weights that make (n_trials, n_series, n_times) most alike across trials."""
    centred = trials - trials.mean(axis=2, keepdims=True)
    total = centred.sum(axis=0)
    within_trials = np.einsum("kit,kjt->ij", centred, centred)
    between_trials = total @ total.T - within_trials
    ridge = 1e-6 * np.diag(within_trials.diagonal()) + 1e-12 * (within_trials.trace() or 1) * np.eye(len(total))
    _, eigenvectors = eigh(between_trials, within_trials + ridge)
    return np.asarray(eigenvectors[:, -1])


def _initial_factors(core: np.ndarray) -> list[np.ndarray]:
    """A deterministic start for PARAFAC, from the best rank-one fit to each of the first slices of ``core``."""
    svds = [np.linalg.svd(np.abs(core[:, :, index]), full_matrices=False) for index in range(_RANK)]
    spatial = np.abs([left[:, 0] for left, _, _ in svds]).T
    spectral = np.abs([right[0] for _, _, right in svds]).T
    temporal = np.linalg.lstsq(khatri_rao(spatial, spectral), core.reshape(-1, core.shape[2]), rcond=1e-3)[0].T
    return [spatial, spectral, temporal]


def decompose(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The non-negative spatial and spectral PARAFAC factors that (n_trials, n_channels, n_freqs, n_times) share.

    They are (n_channels, rank) and (n_freqs, rank), with columns of norm 1. Each trial has its own time courses.
    Those are unconstrained, so the time axis is first reduced to its largest components.
    """
    from sklearn.utils.extmath import randomized_svd
    from tensorly.decomposition import non_negative_parafac_hals

    n_trials, n_channels, n_freqs, n_times = trials.shape
    joined = np.hstack(list(trials.reshape(n_trials, -1, n_times)))
    vectors, singular_values, _ = randomized_svd(joined, _N_TIME_COMPONENTS, random_state=0)
    core = (vectors * singular_values / singular_values[0]).reshape(n_channels, n_freqs, -1)
    start = (np.ones(_RANK), _initial_factors(core))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # TensorLy warns when a component has shrunk to nothing
        _, factors = non_negative_parafac_hals(core, _RANK, _N_ITERATIONS, start, tol=1e-4, nn_modes={0, 1})
    return unit_columns(factors[0]), unit_columns(factors[1])


def trtd(trials: np.ndarray) -> Results:
    """Decompose (n_trials, n_channels, n_freqs, n_times), and combine the factors' time courses by TRCA.

    Gives the ``spatial`` and ``spectral`` factors, each one's ``loadings`` on the combination, and the ``filter``
    (n_channels, n_freqs) that takes a spectrogram to it in one step.
    """
    spatial, spectral = decompose(trials)
    unmixing = np.linalg.pinv(khatri_rao(spatial, spectral), 1e-3)
    courses = unmixing @ trials.reshape(len(trials), -1, trials.shape[3])
    weights = trca(courses)
    combined = weights @ courses
    return {
        "spatial": spatial,
        "spectral": spectral,
        "loadings": np.einsum("krt,kt->r", courses - courses.mean(axis=2, keepdims=True), combined),
        "filter": (weights @ unmixing).reshape(trials.shape[1:3]),
    }


def spectral_candidates(amplitude: np.ndarray) -> dict[str, np.ndarray]:
    """Collapse the frequencies of (n_channels, n_freqs, n_times), to (n_candidates, n_channels, n_times) by method.

    BA has a candidate for each band. HE has one: the root of the power, weighted by the squared frequency.
    """
    freqs = FREQS[: amplitude.shape[1]]
    bands = [band for band in _BANDS if band[0] <= freqs[-1]]
    return {
        "BA": np.array([amplitude[:, inside(freqs, band)].mean(axis=1) for band in bands]),
        "HE": np.sqrt(np.einsum("f,cft->ct", freqs**2, amplitude**2))[None],
    }


def spatial_weights(trials: np.ndarray, method: str) -> np.ndarray:
    """The weights (n_channels,) by which CA, PCA or TRCA combines the channels of (n_trials, n_channels, n_times)."""
    if method == "PCA":
        covariance = np.atleast_2d(np.cov(np.hstack(list(trials))))
        _, eigenvectors = np.linalg.eigh(covariance)
        return np.asarray(eigenvectors[:, -1])
    if method == "TRCA":
        return trca(trials)
    return np.ones(trials.shape[1])


def pearson_r(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The correlation along the last axis. The other axes are broadcast."""
    return np.asarray((zscore(first) * zscore(second)).mean(axis=-1))
