"""Regression that allows for autocorrelated noise and for outliers (Barker, Aarabi and Huppert 2013)."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from bci.analysis.methods.arrays import robust_size

_BISQUARE = 4.685  # standard deviations, beyond which a sample has no weight
_N_WHITENINGS, _N_REWEIGHINGS = 3, 6
_FLOOR = 1e-5  # of the variance counts as white noise, so that a signal that has been low-passed is not blown up


class Fit(NamedTuple):
    weights: np.ndarray  # (n_columns,)
    covariance: np.ndarray
    freedom: float


def _inverse(gram: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    return np.asarray(np.linalg.pinv(gram * np.outer(scale, scale), 1e-11, hermitian=True) * np.outer(scale, scale))


def _solve(design: np.ndarray, series: np.ndarray, robust: bool) -> tuple[Fit, np.ndarray]:
    """The fit, and how much each sample counted in it."""
    inverse, freedom = _inverse(design.T @ design), len(series) - design.shape[1]
    weights, counts = inverse @ (design.T @ series), np.ones(len(series))
    residuals = series - design @ weights
    if not robust or not (size := _BISQUARE * robust_size(residuals) * np.sqrt(len(series) / freedom)):
        return Fit(weights, inverse * (residuals @ residuals) / freedom, freedom), counts
    for _ in range(_N_REWEIGHINGS):
        counts = np.maximum(1 - (residuals / size) ** 2, 0) ** 2
        weights = weights + _inverse(design.T * counts @ design) @ (design.T @ (counts * residuals))
        residuals = series - design @ weights
    squares = np.minimum((residuals / size) ** 2, 1)
    variance = ((residuals * (1 - squares) ** 2) ** 2).sum() / freedom / np.mean((1 - squares) * (1 - 5 * squares)) ** 2
    return Fit(weights, inverse * variance, freedom), counts  # Huber's estimate of the covariance


def _whitener(residuals: np.ndarray, rows: np.ndarray, counts: np.ndarray, order: int) -> np.ndarray:
    past = sliding_window_view(residuals, order + 1)[rows - order, ::-1]
    gram = past.T * counts @ past
    gram += _FLOOR * gram[0, 0] * np.eye(order + 1)
    return np.asarray(np.r_[1, -np.linalg.solve(gram[1:, 1:], gram[1:, 0])])


def usable_rows(good: np.ndarray, order: int) -> np.ndarray:
    """The samples that are ``good``, as are the ``order`` before them."""
    return np.asarray(order + np.flatnonzero(sliding_window_view(good, order + 1).all(axis=1)))


def _excess(design: np.ndarray, n_task: int, residuals: np.ndarray) -> float:
    """How much more power than white noise the ``residuals`` have at the frequencies of the task's columns."""
    task, others = design[:, :n_task], design[:, n_task:]
    task = task - others @ (_inverse(others.T @ others) @ (others.T @ task))
    wanted, power = (np.abs(np.fft.rfft(task, axis=0)) ** 2).sum(axis=1), np.abs(np.fft.rfft(residuals)) ** 2
    return float(power @ wanted / max(wanted.sum() * power.mean(), 1e-300))


def fit_series(
    design: np.ndarray, series: np.ndarray, good: np.ndarray, n_task: int, n_slow: int, order: int, robust: bool
) -> Fit:
    """``series`` (n_times,) on ``design`` (n_times, n_columns), with noise that is autoregressive of ``order``.

    The first ``n_task`` columns are the task's, and the last ``n_slow`` drifts. Those stay in the noise while that is
    modelled, which would otherwise seem to have no slow part. The degrees of freedom are those of the noise's spectrum
    near 0 Hz. Real noise is not wholly whitened, and the variance grows by what is left of it.
    """
    fit, counts = _solve(design[good], series[good], robust and not order)
    if not order:
        return fit
    rows, n_kept = usable_rows(good, order), design.shape[1] - n_slow
    counts = np.ones(len(rows))
    for _ in range(_N_WHITENINGS):
        whitener = _whitener(series - design[:, :n_kept] @ fit.weights[:n_kept], rows, counts, order)
        columns, white = lfilter(whitener, 1, design, axis=0)[rows], lfilter(whitener, 1, series)[rows]
        fit, counts = _solve(columns, white, robust)
    excess = _excess(columns, n_task, counts * (white - columns @ fit.weights))
    return Fit(fit.weights, fit.covariance * max(excess, 1.0), fit.freedom / (2 * order))
