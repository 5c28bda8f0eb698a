"""Regressors for the scalp's blood and the body's rhythms."""

from collections.abc import Sequence

import numpy as np

from bci.analysis.methods.arrays import standard
from decoders.fnirs.probe import Pair, nearest_shorts
from decoders.fnirs.short_channels import MOST_LAG, beside, embedded, fit_tcca

_N_PARTS, _RIDGE = 5, 0.01
_LEAST = 0.2  # correlation. McLinden's 0.4 misses the part of the breath that comes later in some pairs than in others
_LAG_STEP = 0.25  # seconds: nothing above 0.5 Hz is left


def partners(slow: np.ndarray, pairs: Sequence[Pair], task: np.ndarray, good: np.ndarray, how: str) -> list[int]:
    """For each long pair, the short one whose HbO in ``slow`` (n_pairs, n_times) is most like it beside the task."""
    shorts = np.flatnonzero([pair.short for pair in pairs])
    rest = standard(beside(task[good], slow.T[good]).T)
    chosen = []
    for pair, own in zip(pairs, rest, strict=True):
        if not pair.short:
            near = shorts[nearest_shorts(pair, [pairs[at] for at in shorts.tolist()])] if how == "nearest" else shorts
            chosen.append(int(near[np.argmax(np.abs(rest[near] @ own))]))
    return chosen


def foretold(long: np.ndarray, sources: np.ndarray, rate: float, task: np.ndarray, good: np.ndarray) -> np.ndarray:
    """What tCCA makes of ``long`` (n, n_times) from the last 3 s of ``sources``, with the ``task`` in the model.

    Each fifth is foretold by a fit to the others. Fitted in place, the regressors would take up noise of the very
    samples that are then tested, and small effects would look significant.
    """
    lag, every = max(round(_LAG_STEP * rate), 1), np.arange(long.shape[1])
    past = embedded(standard(sources).T, every, lag, round(MOST_LAG * rate / lag) + 1).reshape(len(every), -1)
    result = np.zeros_like(long)
    for part in np.array_split(every, _N_PARTS):
        rows = np.setdiff1d(every[good], part)
        if len(rows) > past.shape[1] + task.shape[1]:
            filters, shares = fit_tcca(beside(task[rows], long.T[rows]), beside(task[rows], past[rows]), _RIDGE, _LEAST)
            result[:, part] = shares @ filters @ past[part].T
    return result
