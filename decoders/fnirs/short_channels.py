"""Regressing scalp haemodynamics and systemic physiology out of the long pairs. Arrays hold training samples only."""

import numpy as np

MOST_LAG = 3.0  # seconds by which tCCA delays its sources at most, as in McLinden et al.
LAG_STEP = 0.6  # seconds. Theirs is one sample, but nothing above 0.2 Hz has passed the filter here
_MIN_CORRELATION = 0.4  # of a canonical variate that is regressed out
_RIDGE = 0.1  # of a signal's variance
_BASIS_SECONDS = 2.0  # the spacing and the standard deviation of the Gaussians that model the task


def task_regressors(times: np.ndarray, onsets: np.ndarray, labels: np.ndarray, seconds: float) -> np.ndarray:
    """A design matrix (n_times, n_classes × n_gaussians) for responses of any shape to each class.

    Its basis is a row of Gaussians across the ``seconds`` after each onset. ``labels`` (n_onsets, n_classes) is
    one-hot.
    """
    centres = np.arange(_BASIS_SECONDS, seconds + _BASIS_SECONDS, _BASIS_SECONDS)
    design = np.zeros((len(times), labels.shape[1], len(centres)))
    order = np.argsort(times, kind="stable")
    reach = 5 * _BASIS_SECONDS
    edges = np.searchsorted(times[order], onsets[:, None] + [-reach, seconds + reach])
    for onset, (first, stop), label in zip(onsets, edges, labels.argmax(axis=1), strict=True):
        near = order[first:stop]
        design[near, label] += np.exp(-0.5 * ((times[near, None] - onset - centres) / _BASIS_SECONDS) ** 2)
    return design.reshape(len(times), -1)


def regress_out(task: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The residuals of ``series`` (n_samples, ...) after regressing out ``task`` (n_samples, n) and a constant.

    A nuisance that is fitted to these gets the weight that it would have in one general linear model with the task.
    """
    design = np.column_stack((task, np.ones(len(task))))
    columns = series.reshape(len(series), -1)
    coefficients = np.linalg.lstsq(design, columns, rcond=1e-6)[0]
    return np.asarray(columns - design @ coefficients).reshape(series.shape)


def best_short(long: np.ndarray, shorts: np.ndarray, clean: np.ndarray) -> tuple[int, np.ndarray]:
    """The short pair that explains most of a long pair's HbO, or -1, and its coefficients (2,) for HbO and HbR.

    ``long`` is (n_samples, 2) and ``shorts`` (n_samples, 2, n_shorts). ``clean`` (n_samples, n_shorts) tells where
    both pairs work.
    """
    shorts = shorts * clean[:, None]
    products = np.einsum("tc,tcs->cs", long, shorts)
    squares = np.einsum("tcs,tcs->cs", shorts, shorts)
    varying = np.flatnonzero((squares > 0).all(axis=0))
    if not len(varying):
        return -1, np.zeros(2)
    explained = products[0, varying] ** 2 / squares[0, varying]
    best = int(varying[np.argmax(explained)])
    return best, products[:, best] / squares[:, best]


def delay_embedding(sources: np.ndarray, rows: np.ndarray, lag: int, n_lags: int) -> np.ndarray:
    """The time-delay embedding (n_rows, n_lags, n_sources) of ``sources`` (n_samples, n_sources) at the ``rows``.

    The copies are ``lag`` samples apart, newest first, and are 0 before the first sample.
    """
    earlier = rows[:, None] - lag * np.arange(n_lags)
    return np.asarray(sources[np.maximum(earlier, 0)] * (earlier >= 0)[:, :, None])


def _whitener(series: np.ndarray, ridge: float) -> np.ndarray:
    """A matrix (n, n) that standardises and whitens centred ``series`` (n_samples, n). Constant ones get no weight."""
    std = series.std(axis=0)
    scale = np.divide(1.0, std, out=np.zeros_like(std), where=std > 1e-12 * std.max())
    values, vectors = np.linalg.eigh((series * scale).T @ (series * scale) / len(series))
    return np.asarray(scale[:, None] * vectors / np.sqrt(np.maximum(values, 0) + ridge))


def fit_tcca(
    long: np.ndarray, sources: np.ndarray, ridge: float = _RIDGE, min_correlation: float = _MIN_CORRELATION
) -> tuple[np.ndarray, np.ndarray]:
    """Temporally embedded canonical correlation analysis (tCCA; von Lühmann et al. 2020).

    ``long`` (n_samples, n_long) and the embedded ``sources`` (n_samples, n_sources) are centred. Returns the filters
    (n_regressors, n_sources) of the variates whose correlation with ``long`` is over ``min_correlation``, and their
    least-squares coefficients (n_long, n_regressors).
    """
    source_whitener = _whitener(sources, ridge)
    long_whitener = _whitener(long, ridge)
    cross_covariance = (sources @ source_whitener).T @ (long @ long_whitener) / len(long)
    axes, correlations, _ = np.linalg.svd(cross_covariance, full_matrices=False)
    filters = (source_whitener @ axes[:, correlations > min_correlation]).T
    return filters, np.linalg.lstsq(sources @ filters.T, long, rcond=None)[0].T
