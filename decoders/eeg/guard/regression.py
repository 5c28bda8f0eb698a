"""Predicting each electrode from the others, and telling which ones do not fit.

An electrode's *residual* is its band-passed signal less that prediction. Neighbours share most of their signal, so a
residual is a few µV where the signal is tens, and noise on one electrode stands out in it.
"""

from typing import NamedTuple

import numpy as np

_RIDGE = 0.003  # of the median channel's power. An average reference or a bridge would otherwise leave no residual

# An electrode is noisy when the power of its residual is over all of these limits, or over the last alone.
_TIMES_USUAL = 12.0
_LEAST_NOISE = 8.0  # µV rms
_PLAIN_NOISE = 30.0  # µV rms, on top of twice its usual residual power

_EXTRAS_ALLOWANCE = 10.0  # times those limits, for channels such as EOG, in which bursts are the signal
_POOLED_ALLOWANCE = 4.0  # times those limits, under a covariance that is other people's


class Regression(NamedTuple):
    """The prediction of every channel from those in use, itself excepted."""

    to_residuals: np.ndarray  # (n_channels, n_channels): samples @ to_residuals gives the residuals
    covariance: np.ndarray  # (n_channels, n_channels) of the residuals in training
    limits: np.ndarray  # (n_channels,) the residual power in µV² above which a channel is noisy


class CapModel:
    """The regressions of a cap with a ``covariance`` (n_channels, n_channels), whose last ``n_extras`` are no scalp."""

    def __init__(self, covariance: np.ndarray, n_extras: int, *, is_pooled: bool = False) -> None:
        n_channels = len(covariance)
        powers = np.diag(covariance)
        self._covariance = covariance
        self._ridged = covariance + _RIDGE * max(np.median(powers), powers.max() * 1e-6) * np.eye(n_channels)
        self._allowance = np.ones(n_channels)
        self._allowance[n_channels - n_extras :] = _EXTRAS_ALLOWANCE
        if is_pooled:
            self._allowance *= _POOLED_ALLOWANCE

    def _limits(self, usual: np.ndarray, channels: np.ndarray | slice) -> np.ndarray:
        """The limits of ``channels``, whose residuals have the ``usual`` powers."""
        relative = np.maximum(_TIMES_USUAL * usual, _LEAST_NOISE**2)
        return np.asarray(np.minimum(relative, 2 * usual + _PLAIN_NOISE**2) * self._allowance[channels])

    def without(self, is_out: np.ndarray) -> Regression:
        """The regression that takes nothing from the channels where ``is_out`` (n_channels,) is true."""
        used = np.flatnonzero(~is_out)
        out = np.flatnonzero(is_out)
        precision = np.linalg.inv(self._ridged[np.ix_(used, used)])
        to_residuals = np.eye(len(is_out))
        to_residuals[np.ix_(used, used)] = precision / np.diag(precision)
        to_residuals[np.ix_(used, out)] = -precision @ self._ridged[np.ix_(used, out)]
        usual = (to_residuals * (self._ridged @ to_residuals)).sum(axis=0)
        covariance = to_residuals.T @ self._covariance @ to_residuals
        return Regression(to_residuals, covariance, self._limits(usual, slice(None)))

    def noisy(self, recent: np.ndarray, level: float, is_out: np.ndarray) -> list[int]:
        """The channels in use that are noisy in the ``recent`` band-passed samples (n_samples, n_channels).

        The limits are multiplied by ``level``. One electrode's noise also enters its neighbours' residuals, but is
        largest in its own, measured against the usual power. So the worst is taken out, and the rest are tested again.
        """
        used = np.flatnonzero(~is_out)
        precision = np.linalg.inv(self._ridged[np.ix_(used, used)])
        weighted = recent[:, used] @ precision
        found = []
        while len(used):
            usual = 1 / np.diag(precision)
            powers = (weighted**2).mean(axis=0) * usual**2
            is_over = powers > level * self._limits(usual, used)
            if not is_over.any():
                break
            worst = int(np.argmax(np.where(is_over, powers / usual, 0)))
            found.append(int(used[worst]))
            others = np.arange(len(used)) != worst
            shares = precision[worst, others] / precision[worst, worst]
            precision = precision[np.ix_(others, others)] - np.outer(precision[others, worst], shares)
            used = used[others]
            weighted = recent[:, used] @ precision  # afresh, since an update would keep the rounding of a wild channel
        return found

    def acquitted(self, suspects: list[int], recent: np.ndarray, level: float, is_out: np.ndarray) -> list[int]:
        """Those of the ``suspects`` from ``noisy`` that only seemed so because they lie between noisy electrodes."""
        is_out = is_out.copy()
        is_out[suspects] = True
        cleared = []
        for channel in suspects[:-1]:  # the last was tested without all the others already
            is_out[channel] = False
            if self.noisy(recent, level, is_out):
                is_out[channel] = True
            else:
                cleared.append(channel)
        return cleared
