"""Regressors for systemic physiology in fNIRS: blood flow in the scalp, and the body's rhythms."""

from collections.abc import Sequence

import numpy as np

from bci.analysis.methods.arrays import zscore
from decoders.fnirs.probe import Pair, nearest_shorts
from decoders.fnirs.short_channels import MOST_LAG, delay_embedding, fit_tcca, regress_out

_N_FOLDS = 5
_RIDGE = 0.01
# McLinden's 0.4 misses the part of the breath that comes later in some pairs than in others.
_MIN_CORRELATION = 0.2
_LAG_STEP = 0.25  # seconds: nothing above 0.5 Hz is left


def best_short_pairs(
    hbo: np.ndarray, pairs: Sequence[Pair], task: np.ndarray, good: np.ndarray, method: str
) -> list[int]:
    """For each long pair, the index of the short one whose HbO correlates most with it, once the task is taken out.

    ``hbo`` is (n_pairs, n_times), and ``task`` (n_times, n_regressors). With the ``method`` "nearest", only the
    nearest short pairs compete.
    """
    shorts = np.flatnonzero([pair.short for pair in pairs])
    short_pairs = [pair for pair in pairs if pair.short]
    residuals = zscore(regress_out(task[good], hbo.T[good]).T)
    chosen = []
    for pair, residual in zip(pairs, residuals, strict=True):
        if pair.short:
            continue
        candidates = shorts[nearest_shorts(pair, short_pairs)] if method == "nearest" else shorts
        chosen.append(int(candidates[np.argmax(np.abs(residuals[candidates] @ residual))]))
    return chosen


def tcca_prediction(hb: np.ndarray, sources: np.ndarray, rate: float, task: np.ndarray, good: np.ndarray) -> np.ndarray:
    """What tCCA predicts of ``hb`` (n_long_pairs, n_times) from the last 3 s of ``sources``, beside the ``task``.

    Each fifth is predicted by a fit to the others. Fitted in place, the regressors would take up noise of the very
    samples that are then tested, and small effects would look significant.
    """
    samples = np.arange(hb.shape[1])
    lag = max(round(_LAG_STEP * rate), 1)
    n_lags = round(MOST_LAG * rate / lag) + 1
    lagged = delay_embedding(zscore(sources).T, samples, lag, n_lags).reshape(len(samples), -1)
    prediction = np.zeros_like(hb)
    for test in np.array_split(samples, _N_FOLDS):
        train = np.setdiff1d(samples[good], test)
        if len(train) > lagged.shape[1] + task.shape[1]:
            hb_residuals = regress_out(task[train], hb.T[train])
            source_residuals = regress_out(task[train], lagged[train])
            filters, weights = fit_tcca(hb_residuals, source_residuals, _RIDGE, _MIN_CORRELATION)
            prediction[:, test] = weights @ filters @ lagged[test].T
    return prediction
