"""Regressing the scalp's blood and the body's rhythms out of the long pairs. Arrays hold training samples only."""

import numpy as np

MOST_LAG = 3.0  # seconds, as in McLinden et al.
LAG_STEP = 0.6  # seconds. Theirs is one sample, but nothing above 0.2 Hz has passed the filter here
_LEAST_CORRELATION = 0.4
_RIDGE = 0.1  # of a signal's variance
_BUMP = 2.0  # seconds: the spacing and the width of the task's regressors


def task_regressors(times: np.ndarray, onsets: np.ndarray, labels: np.ndarray, seconds: float) -> np.ndarray:
    """For each class, Gaussian bumps across the ``seconds`` after its onsets: (n_times, n_classes × n_bumps).

    ``labels`` is (n_onsets, n_classes), with a 1 in each row.
    """
    centres = np.arange(_BUMP, seconds + _BUMP, _BUMP)
    bumps = np.zeros((len(times), labels.shape[1], len(centres)))
    for onset, label in zip(onsets, labels.argmax(axis=1), strict=True):
        near = np.abs(times - onset - seconds / 2) < seconds / 2 + 5 * _BUMP
        bumps[near, label] += np.exp(-0.5 * ((times[near, None] - onset - centres) / _BUMP) ** 2)
    return bumps.reshape(len(times), -1)


def beside(task: np.ndarray, series: np.ndarray) -> np.ndarray:
    """What the ``task`` (n_samples, n_regressors) and a constant leave of ``series`` (n_samples, ...).

    A nuisance that is fitted to this gets the weight that it would have in one linear model with the task.
    """
    design, flat = np.column_stack((task, np.ones(len(task)))), series.reshape(len(series), -1)
    return np.asarray(flat - design @ np.linalg.lstsq(design, flat, rcond=1e-6)[0]).reshape(series.shape)


def best_short(long: np.ndarray, shorts: np.ndarray, clean: np.ndarray) -> tuple[int, np.ndarray]:
    """Which of ``shorts`` (n_samples, 2, n) explains most of the HbO of ``long`` (n_samples, 2), or -1; and its shares.

    ``clean`` (n_samples, n) tells where both work.
    """
    shorts = shorts * clean[:, None]
    products, squares = np.einsum("tc,tcs->cs", long, shorts), np.einsum("tcs,tcs->cs", shorts, shorts)
    if not len(varying := np.flatnonzero((squares > 0).all(axis=0))):
        return -1, np.zeros(2)
    best = int(varying[np.argmax(products[0, varying] ** 2 / squares[0, varying])])
    return best, products[:, best] / squares[:, best]


def embedded(sources: np.ndarray, rows: np.ndarray, lag: int, n_lags: int) -> np.ndarray:
    """The ``rows`` of ``sources`` (n_samples, n_sources), each with its past: (n_rows, n_lags, n_sources)."""
    earlier = rows[:, None] - lag * np.arange(n_lags)
    return np.asarray(sources[np.maximum(earlier, 0)] * (earlier >= 0)[:, :, None])


def _whitener(series: np.ndarray, ridge: float) -> np.ndarray:
    spread = series.std(axis=0)
    scale = np.divide(1.0, spread, out=np.zeros_like(spread), where=spread > 1e-12 * spread.max())
    values, vectors = np.linalg.eigh((series * scale).T @ (series * scale) / len(series))
    return np.asarray(scale[:, None] * vectors / np.sqrt(np.maximum(values, 0) + ridge))


def fit_tcca(
    long: np.ndarray, sources: np.ndarray, ridge: float = _RIDGE, least: float = _LEAST_CORRELATION
) -> tuple[np.ndarray, np.ndarray]:
    """Temporally embedded canonical correlation (von Lühmann et al. 2020), of centred arrays (n_samples, n).

    Gives filters (n_regressors, n_sources) for the variates that correlate with ``long`` by over ``least``, and
    their least-squares shares (n_long, n_regressors).
    """
    ours, theirs = _whitener(sources, ridge), _whitener(long, ridge)
    axes, correlations, _ = np.linalg.svd((sources @ ours).T @ (long @ theirs) / len(long), full_matrices=False)
    filters = (ours @ axes[:, correlations > least]).T
    return filters, np.linalg.lstsq(sources @ filters.T, long, rcond=None)[0].T
