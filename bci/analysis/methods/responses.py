"""Shapes of the haemodynamic response, and the regressors made of them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammainc, gammaln

CANONICAL = (6.0, 1.0, 16.0, 1.0, 6.0)  # a1, b1, a2, b2 and c, in Lin et al.'s (2024) terms
LENGTH = 32.0  # seconds
BASES = ("canonical", "gaussian")
_TAIL = 10.0  # seconds after the task that the Gaussians go on for


def double_gamma(seconds: np.ndarray, shape: Sequence[float] = CANONICAL) -> np.ndarray:
    """The response to a brief event."""
    after, (a1, b1, a2, b2, c) = np.maximum(seconds, 1e-12), shape
    rise, dip = (np.exp(a * np.log(b * after) - b * after - gammaln(a)) / after for a, b in ((a1, b1), (a2, b2)))
    return np.asarray(rise - dip / c)


def block(seconds: np.ndarray, duration: float, shape: Sequence[float] = CANONICAL) -> np.ndarray:
    """The response to a task. The canonical one to a long task levels off at 1."""
    a1, b1, a2, b2, c = shape
    edges = np.clip([seconds, seconds - duration], 0, LENGTH)
    start, end = gammainc(a1, b1 * edges) - gammainc(a2, b2 * edges) / c
    return np.asarray((start - end) / (1 - 1 / CANONICAL[4]))


def basis_at(seconds: np.ndarray, duration: float, basis: str) -> np.ndarray:
    """(n_times, n_functions). Ning's Gaussians are 1 s wide and apart; for tasks of over 20 s, more."""
    if basis == "canonical":
        return block(seconds, duration)[:, None]
    width = max((duration + _TAIL) / 30, 1.0)
    return np.asarray(np.exp(-0.5 * (seconds[:, None] / width - np.arange(1, (duration + _TAIL) / width + 0.5)) ** 2))


def regressors(times: np.ndarray, onsets: Sequence[np.ndarray], duration: float, basis: str) -> np.ndarray:
    """(n_times, n_classes × n_functions), from each class's ``onsets``."""
    columns = np.zeros((len(times), len(onsets), basis_at(times[:1], duration, basis).shape[1]))
    for at, own in enumerate(onsets):
        for onset in own:
            near = slice(*np.searchsorted(times, (onset - LENGTH, onset + duration + 2 * LENGTH)))
            columns[near, at] += basis_at(times[near] - onset, duration, basis)
    return columns.reshape(len(times), -1)
