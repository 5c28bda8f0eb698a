"""Haemodynamic response functions (HRFs), and the task regressors made of them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammainc, gammaln

# A double gamma's shape is a1, b1, a2, b2 and c, in Lin et al.'s (2024) terms: the shape and the rate of the peak's
# gamma density, those of the undershoot's, and the ratio of the first to the second.
CANONICAL = (6.0, 1.0, 16.0, 1.0, 6.0)
HRF_SECONDS = 32.0
BASES = ("canonical", "gaussian")
_GAUSSIANS_AFTER = 10.0  # seconds for which the Gaussian basis goes on after the task


def _gamma_density(seconds: np.ndarray, shape: float, rate: float) -> np.ndarray:
    return np.asarray(np.exp(shape * np.log(rate * seconds) - rate * seconds - gammaln(shape)) / seconds)


def double_gamma(seconds: np.ndarray, shape: Sequence[float] = CANONICAL) -> np.ndarray:
    """The response at ``seconds`` after a brief event."""
    a1, b1, a2, b2, c = shape
    seconds = np.maximum(seconds, 1e-12)
    return _gamma_density(seconds, a1, b1) - _gamma_density(seconds, a2, b2) / c


def block_response(seconds: np.ndarray, duration: float, shape: Sequence[float] = CANONICAL) -> np.ndarray:
    """The response at ``seconds`` after the start of a task. The canonical one to a long task levels off at 1."""
    a1, b1, a2, b2, c = shape
    since_edges = np.clip([seconds, seconds - duration], 0, HRF_SECONDS)
    step_at_start, step_at_end = gammainc(a1, b1 * since_edges) - gammainc(a2, b2 * since_edges) / c
    return np.asarray((step_at_start - step_at_end) / (1 - 1 / CANONICAL[4]))


def basis_functions(seconds: np.ndarray, duration: float, basis: str) -> np.ndarray:
    """The functions (n_times, n_functions) whose weighted sum models the response to one trial.

    The Gaussians are 1 s wide and 1 s apart, as in Ning (2023). For tasks of over 20 s, they are wider.
    """
    if basis == "canonical":
        return block_response(seconds, duration)[:, None]
    width = max((duration + _GAUSSIANS_AFTER) / 30, 1.0)
    centres = np.arange(1, (duration + _GAUSSIANS_AFTER) / width + 0.5)  # in widths
    return np.asarray(np.exp(-0.5 * (seconds[:, None] / width - centres) ** 2))


def regressors(times: np.ndarray, onsets: Sequence[np.ndarray], duration: float, basis: str) -> np.ndarray:
    """The task's columns of a design matrix (n_times, n_classes × n_functions), from each class's ``onsets``."""
    n_functions = basis_functions(times[:1], duration, basis).shape[1]
    columns = np.zeros((len(times), len(onsets), n_functions))
    for class_index, class_onsets in enumerate(onsets):
        for onset in class_onsets:
            first, stop = np.searchsorted(times, (onset - HRF_SECONDS, onset + duration + 2 * HRF_SECONDS))
            columns[first:stop, class_index] += basis_functions(times[first:stop] - onset, duration, basis)
    return columns.reshape(len(times), -1)
