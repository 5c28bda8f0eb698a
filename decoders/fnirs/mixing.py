"""Mixing the pairs' haemoglobin: spatial filters, less regressors made of the recent past of other signals."""

from dataclasses import dataclass

import numpy as np

from decoders.core.hops import HUGE
from decoders.core.linear import MOST_MISSING
from decoders.errors import require, require_array, require_counts
from decoders.fnirs.haemoglobin import Haemoglobin
from decoders.kernels.filters import filter_rows, side_by_side
from decoders.kernels.jit import kernel


@dataclass(frozen=True, kw_only=True)
class Mixing:
    """The sources of the regressors are the short pairs' HbO, then their HbR, then the auxiliary signals."""

    weights: np.ndarray  # (2, n_outputs, n_pairs) for HbO and for HbR
    n_short: int = 0  # the last so many pairs
    n_aux: int = 0
    lag: int = 1  # samples between a source's copies
    regressors: np.ndarray | None = None  # (n_regressors, n_lags, n_sources)
    shares: np.ndarray | None = None  # (2, n_outputs, n_regressors)

    def __post_init__(self) -> None:
        require_array(self.weights, (2, None, None), "mixing")
        require_counts(4096, lag=self.lag)
        require(all(type(count) is int and 0 <= count <= 4096 for count in (self.n_short, self.n_aux)), "mixing")
        require(self.n_short <= self.weights.shape[2] and self.weights.shape[1] <= 4096, "mixing")
        if self.regressors is None or self.shares is None:
            require(self.regressors is self.shares and not self.n_short + self.n_aux, "regressors")
        else:
            require_array(self.regressors, (None, None, 2 * self.n_short + self.n_aux), "regressors")
            require_array(self.shares, (*self.weights.shape[:2], len(self.regressors)), "regressors")
            require(self.lag * self.regressors[0].size <= 1 << 24, "size")


class AuxFilter:
    """Band-passes auxiliary signals as the haemoglobin is. A value that is not finite is replaced by the last."""

    def __init__(self, n_aux: int, sos: np.ndarray) -> None:
        self._arguments = (side_by_side(sos[None], n_aux), np.zeros((len(sos), 2, n_aux)), np.full((2, n_aux), np.nan))

    def process(self, samples: np.ndarray, restarts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and whether they are usable, both (n_samples, n_aux)."""
        rows = np.array(samples, np.float64, order="C")
        usable = np.abs(rows) < HUGE
        _filter_aux(rows, usable, restarts, *self._arguments)
        return rows, usable


@kernel
def _filter_aux(
    rows: np.ndarray, usable: np.ndarray, restarts: np.ndarray, sos: np.ndarray, state: np.ndarray, ends: np.ndarray
) -> None:
    """``ends`` holds each signal's first and latest value."""
    for i in range(len(rows)):
        if restarts[i]:
            state[:] = 0.0
            ends[:] = np.nan
        for a in range(rows.shape[1]):
            if usable[i, a]:
                ends[0, a], ends[1, a] = rows[i, a] if np.isnan(ends[0, a]) else ends[0, a], rows[i, a]
            rows[i, a] = 0.0 if np.isnan(ends[0, a]) else ends[1, a] - ends[0, a]
        filter_rows(sos, state, rows[i : i + 1])


class Mixer:
    """An output is unusable while a pair in it is, an auxiliary signal is, or over a third of the short pairs are."""

    def __init__(self, mixing: Mixing, sos: np.ndarray) -> None:
        self._aux, self._n_outputs = AuxFilter(mixing.n_aux, sos), mixing.weights.shape[1]
        regressors = np.zeros((0, 1, 0)) if mixing.regressors is None else mixing.regressors
        self._arguments = (
            np.array(mixing.weights, order="C"),
            mixing.n_short,
            int(MOST_MISSING * mixing.n_short),
            mixing.lag,
            np.array(regressors, order="C"),
            np.zeros((2, self._n_outputs, 0)) if mixing.shares is None else np.array(mixing.shares, order="C"),
            np.zeros(((regressors.shape[1] - 1) * mixing.lag + 1, regressors.shape[2])),
            np.zeros(1, np.int64),
            np.zeros(len(regressors)),
        )

    def process(self, blood: Haemoglobin, aux: np.ndarray) -> Haemoglobin:
        n = len(blood.values)
        mixed = Haemoglobin(np.empty((n, 2, self._n_outputs)), np.empty((n, self._n_outputs), bool), blood.restarts)
        _mix(*blood, *self._aux.process(aux, blood.restarts), mixed.values, mixed.usable, *self._arguments)
        return mixed


@kernel
def _mix(
    values: np.ndarray,
    usable: np.ndarray,
    restarts: np.ndarray,
    aux: np.ndarray,
    aux_usable: np.ndarray,
    mixed: np.ndarray,
    mixed_usable: np.ndarray,
    weights: np.ndarray,
    n_short: int,
    most_lacking: int,
    lag: int,
    regressors: np.ndarray,
    shares: np.ndarray,
    past: np.ndarray,
    count: np.ndarray,
    nuisance: np.ndarray,
) -> None:
    n_pairs = values.shape[2]
    for i in range(len(values)):
        if restarts[i]:
            past[:] = 0.0
        now, lacking = count[0] % len(past), 0
        count[0] += 1
        for s in range(n_short):
            p = n_pairs - n_short + s
            past[now, s], past[now, n_short + s] = values[i, 0, p], values[i, 1, p]
            lacking += not usable[i, p]
        for a in range(aux.shape[1]):
            past[now, 2 * n_short + a] = aux[i, a]
            lacking += 0 if aux_usable[i, a] else n_short + 1
        for r in range(len(nuisance)):
            nuisance[r] = 0.0
            for step in range(regressors.shape[1]):
                then = (now - step * lag) % len(past)
                for s in range(past.shape[1]):
                    nuisance[r] += regressors[r, step, s] * past[then, s]
        for k in range(weights.shape[1]):
            mixed_usable[i, k] = lacking <= most_lacking
            for c in range(2):
                total = 0.0
                for p in range(n_pairs):
                    if weights[c, k, p] != 0:
                        total += weights[c, k, p] * values[i, c, p]
                        mixed_usable[i, k] &= usable[i, p]
                for r in range(len(nuisance)):
                    total -= shares[c, k, r] * nuisance[r]
                mixed[i, c, k] = total
