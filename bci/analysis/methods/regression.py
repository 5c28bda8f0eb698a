"""Regression that allows for autocorrelated noise and for outliers (AR-IRLS; Barker, Aarabi and Huppert 2013)."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from bci.analysis.methods.arrays import TINY, robust_std

_BISQUARE = 4.685  # standard deviations, beyond which Tukey's bisquare gives a sample no weight
_N_WHITENINGS = 3
_N_REWEIGHTINGS = 6
# This share of the variance counts as white noise, so that whitening does not blow up a low-passed signal.
_NOISE_FLOOR = 1e-5


class Fit(NamedTuple):
    """A linear model's estimates for one series."""

    betas: np.ndarray  # (n_columns,)
    covariance: np.ndarray  # of the betas
    dof: float  # degrees of freedom


def _inverse(gram: np.ndarray) -> np.ndarray:
    """The pseudo-inverse, taken at a unit diagonal so that the columns' units do not decide its rank."""
    scale = 1 / np.sqrt(np.maximum(gram.diagonal(), TINY))
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.pinv(gram * scales, 1e-11, hermitian=True) * scales)


def _solve(design: np.ndarray, series: np.ndarray, robust: bool) -> tuple[Fit, np.ndarray]:
    """A least-squares fit, iteratively reweighted if ``robust``, and each sample's weight in it."""
    inverse = _inverse(design.T @ design)
    dof = len(series) - design.shape[1]
    betas = inverse @ (design.T @ series)
    weights = np.ones(len(series))
    residuals = series - design @ betas
    cutoff = _BISQUARE * robust_std(residuals) * np.sqrt(len(series) / dof) if robust else 0.0
    if not cutoff:  # also where most residuals are 0, which leaves no scale to judge outliers by
        return Fit(betas, inverse * (residuals @ residuals) / dof, dof), weights

    for _ in range(_N_REWEIGHTINGS):
        weights = np.maximum(1 - (residuals / cutoff) ** 2, 0) ** 2
        betas = betas + _inverse(design.T * weights @ design) @ (design.T @ (weights * residuals))
        residuals = series - design @ betas

    # Huber's estimate of the covariance
    squares = np.minimum((residuals / cutoff) ** 2, 1)
    influence = residuals * (1 - squares) ** 2
    mean_slope = np.mean((1 - squares) * (1 - 5 * squares))
    variance = (influence**2).sum() / dof / mean_slope**2
    return Fit(betas, inverse * variance, dof), weights


def _whitening_filter(residuals: np.ndarray, rows: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
    """The FIR filter (order + 1,) that inverts an autoregressive model of the ``residuals`` at ``rows``."""
    lagged = sliding_window_view(residuals, order + 1)[rows - order, ::-1]
    gram = lagged.T * weights @ lagged
    gram += _NOISE_FLOOR * gram[0, 0] * np.eye(order + 1)
    return np.asarray(np.r_[1, -np.linalg.solve(gram[1:, 1:], gram[1:, 0])])


def usable_rows(good: np.ndarray, order: int) -> np.ndarray:
    """The indices of the samples that are ``good``, and whose ``order`` predecessors are too."""
    return np.asarray(order + np.flatnonzero(sliding_window_view(good, order + 1).all(axis=1)))


def _variance_inflation(design: np.ndarray, n_task: int, residuals: np.ndarray) -> float:
    """How many times the power of white noise the ``residuals`` have at the frequencies of the task's columns."""
    task = design[:, :n_task]
    others = design[:, n_task:]
    task = task - others @ (_inverse(others.T @ others) @ (others.T @ task))
    task_power = (np.abs(np.fft.rfft(task, axis=0)) ** 2).sum(axis=1)
    noise_power = np.abs(np.fft.rfft(residuals)) ** 2
    return float(noise_power @ task_power / max(task_power.sum() * noise_power.mean(), TINY))


def fit_series(
    design: np.ndarray, series: np.ndarray, good: np.ndarray, n_task: int, n_drifts: int, order: int, robust: bool
) -> Fit:
    """Regress ``series`` (n_times,) on ``design`` (n_times, n_columns), with autoregressive noise of ``order``.

    Only the ``good`` samples count. The first ``n_task`` columns are the task's, and the last ``n_drifts`` are drifts.
    The drifts stay in the residuals while the noise is modelled, which would otherwise seem to have no slow part.
    The degrees of freedom are those of the noise's spectrum near 0 Hz. Real noise is never wholly whitened, so the
    variance is inflated by what is left of it.
    """
    fit, _ = _solve(design[good], series[good], robust and not order)
    if not order:
        return fit
    rows = usable_rows(good, order)
    n_without_drifts = design.shape[1] - n_drifts
    weights = np.ones(len(rows))
    for _ in range(_N_WHITENINGS):
        noise = series - design[:, :n_without_drifts] @ fit.betas[:n_without_drifts]
        whitener = _whitening_filter(noise, rows, weights, order)
        white_design = lfilter(whitener, 1, design, axis=0)[rows]
        white_series = lfilter(whitener, 1, series)[rows]
        fit, weights = _solve(white_design, white_series, robust)
    inflation = _variance_inflation(white_design, n_task, weights * (white_series - white_design @ fit.betas))
    return Fit(fit.betas, fit.covariance * max(inflation, 1.0), fit.dof / (2 * order))
