"""Ways from the EEG's spectrogram to one task-related series: Lin et al.'s (2024) decomposition, and its six rivals.

Each is learnt from the training trials alone, and applied to the whole recording.
"""

import warnings

import numpy as np
from scipy.linalg import eigh, khatri_rao

from bci.analysis.methods.arrays import Found, inside, standard

FREQS = np.arange(1.0, 41)
TRTD = "TRTD"
RIVALS = tuple(f"{spatial}-{spectral}" for spatial in ("CA", "PCA", "TRCA") for spectral in ("BA", "HE"))
_BANDS = ((1, 3), (3, 8), (8, 13), (13, 30), (30, 40))
_RANK, _N_KEPT, _N_ITERATIONS = 6, 18, 40


def trca(trials: np.ndarray) -> np.ndarray:
    """The weights under which (n_trials, n_series, n_times) are most alike from trial to trial."""
    centred = trials - trials.mean(axis=2, keepdims=True)
    own, total = np.einsum("kit,kjt->ij", centred, centred), centred.sum(axis=0)
    ridge = 1e-6 * np.diag(own.diagonal()) + 1e-12 * (own.trace() or 1) * np.eye(len(own))
    return np.asarray(eigh(total @ total.T - own, own + ridge)[1][:, -1])


def decompose(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Non-negative spatial (n_channels, rank) and spectral factors that (n_trials, n_channels, n_freqs, n_times) share.

    Each trial has its own courses in time. Those are free, so that axis is first cut to its largest components.
    """
    from sklearn.utils.extmath import randomized_svd
    from tensorly.decomposition import non_negative_parafac_hals

    shape = trials.shape[1:3]
    axes, sizes, _ = randomized_svd(
        np.hstack(list(trials.reshape(len(trials), -1, trials.shape[3]))), _N_KEPT, random_state=0
    )
    core = (axes * sizes / sizes[0]).reshape(*shape, -1)
    parts = [np.linalg.svd(np.abs(core[:, :, at]), full_matrices=False) for at in range(_RANK)]
    spatial, spectral = np.abs([left[:, 0] for left, _, _ in parts]).T, np.abs([right[0] for _, _, right in parts]).T
    courses = np.linalg.lstsq(khatri_rao(spatial, spectral), core.reshape(-1, core.shape[2]), rcond=1e-3)[0].T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a component that has shrunk to nothing
        _, factors = non_negative_parafac_hals(
            core, _RANK, _N_ITERATIONS, (np.ones(_RANK), [spatial, spectral, courses]), tol=1e-4, nn_modes={0, 1}
        )
    return tuple(own / np.maximum(np.linalg.norm(own, axis=0), 1e-300) for own in factors[:2])


def trtd(trials: np.ndarray) -> Found:
    """The factors, each one's weight, and the ``filter`` (n_channels, n_freqs) that all of that amounts to."""
    spatial, spectral = decompose(trials)
    unmixing = np.linalg.pinv(khatri_rao(spatial, spectral), 1e-3)
    courses = unmixing @ trials.reshape(len(trials), -1, trials.shape[3])
    weights = trca(courses)
    mixed = weights @ courses
    return {
        "spatial": spatial,
        "spectral": spectral,
        "loadings": np.einsum("krt,kt->r", courses - courses.mean(axis=2, keepdims=True), mixed),
        "filter": (weights @ unmixing).reshape(trials.shape[1:3]),
    }


def spectral_series(amplitude: np.ndarray) -> dict[str, np.ndarray]:
    """The candidates (n_candidates, n_channels, n_times): each band's average, and the heuristic's one series."""
    freqs = FREQS[: amplitude.shape[1]]
    return {
        "BA": np.array([amplitude[:, inside(freqs, band)].mean(axis=1) for band in _BANDS if band[0] <= freqs[-1]]),
        "HE": np.sqrt(np.einsum("f,cft->ct", freqs**2, amplitude**2))[None],
    }


def spatial_weights(trials: np.ndarray, how: str) -> np.ndarray:
    """For (n_trials, n_channels, n_times): the channel average, the first principal component, or TRCA."""
    if how == "PCA":
        return np.asarray(np.linalg.eigh(np.atleast_2d(np.cov(np.hstack(list(trials)))))[1][:, -1])
    return trca(trials) if how == "TRCA" else np.ones(trials.shape[1])


def similarity(trials: np.ndarray, to: np.ndarray) -> np.ndarray:
    """Pearson's r along time."""
    return np.asarray((standard(trials) * standard(to)).mean(axis=-1))
