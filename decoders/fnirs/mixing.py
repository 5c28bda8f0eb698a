"""Spatial filters on the pairs' haemoglobin, less nuisance regressors made of the recent past of other signals."""

from dataclasses import dataclass

import numpy as np

from decoders.core.hops import HUGE
from decoders.core.linear import MOST_MISSING
from decoders.errors import require, require_array, require_counts
from decoders.fnirs.haemoglobin import Haemoglobin
from decoders.kernels.filters import filter_rows, side_by_side
from decoders.kernels.jit import kernel

_FIRST, _LATEST = range(2)  # the rows of `held`: an auxiliary signal's first and latest good value


@dataclass(frozen=True, kw_only=True)
class Mixing:
    """The fitted spatial filters and tCCA regressors of an fNIRS front end.

    Each output is ``weights`` times the pairs' haemoglobin, less ``shares`` times the regressors. A regressor is a
    weighted sum of delayed copies of the sources: the short pairs' HbO, then their HbR, then the auxiliary signals.
    """

    weights: np.ndarray  # (2, n_outputs, n_pairs) for HbO and for HbR
    n_short: int = 0  # short pairs, which are the last ones
    n_aux: int = 0  # auxiliary signals
    lag: int = 1  # samples between a source's delayed copies
    regressors: np.ndarray | None = None  # (n_regressors, n_lags, n_sources)
    shares: np.ndarray | None = None  # (2, n_outputs, n_regressors) the regression coefficients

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

    @property
    def n_delayed(self) -> int:
        """The number of samples by which the oldest copy of a source is delayed."""
        return 0 if self.regressors is None else (self.regressors.shape[1] - 1) * self.lag


class AuxFilter:
    """Band-passes auxiliary signals as the haemoglobin is. A value that is not finite is replaced by the last."""

    def __init__(self, n_aux: int, sos: np.ndarray) -> None:
        self._sos = side_by_side(sos[None], n_aux)
        self._filter_state = np.zeros((len(sos), 2, n_aux))
        self._held = np.full((2, n_aux), np.nan)

    def process(self, samples: np.ndarray, restarts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Filter ``samples`` (n_samples, n_aux). Returns the values and whether they are usable, both in that shape."""
        values = np.array(samples, np.float64, order="C")
        usable = np.abs(values) < HUGE
        if not values.shape[1]:
            return values, usable
        _filter_aux(values, usable, restarts, self._sos, self._filter_state, self._held)
        return values, usable


@kernel
def _filter_aux(
    values: np.ndarray, usable: np.ndarray, restarts: np.ndarray, sos: np.ndarray, state: np.ndarray, held: np.ndarray
) -> None:
    """Band-pass ``values`` in place, less each signal's first value. ``held`` (2, n_aux) is NaN until there is one."""
    for i in range(len(values)):
        if restarts[i]:
            state[:] = 0.0
            held[:] = np.nan
        for a in range(values.shape[1]):
            if usable[i, a]:
                if np.isnan(held[_FIRST, a]):
                    held[_FIRST, a] = values[i, a]
                held[_LATEST, a] = values[i, a]
            values[i, a] = 0.0 if np.isnan(held[_FIRST, a]) else held[_LATEST, a] - held[_FIRST, a]
        filter_rows(sos, state, values[i : i + 1])


class Mixer:
    """Applies a ``Mixing`` to a stream, chunk by chunk.

    An output is unusable while a pair in it is, an auxiliary signal is, or over a third of the short pairs are.
    """

    def __init__(self, mixing: Mixing) -> None:
        self._n_outputs = mixing.weights.shape[1]
        regressors = np.zeros((0, 1, 0)) if mixing.regressors is None else mixing.regressors
        shares = np.zeros((2, self._n_outputs, 0)) if mixing.shares is None else mixing.shares
        n_regressors, _, n_sources = regressors.shape
        self._arguments = (
            np.array(mixing.weights, order="C"),
            mixing.n_short,
            int(MOST_MISSING * mixing.n_short),  # max_missing
            mixing.lag,
            np.array(regressors, order="C"),
            np.array(shares, order="C"),
            np.zeros((mixing.n_delayed + 1, n_sources)),  # history
            np.zeros(1, np.int64),  # n_seen
            np.zeros(n_regressors),  # nuisance
        )

    def process(self, hb: Haemoglobin, aux: np.ndarray, aux_usable: np.ndarray) -> Haemoglobin:
        """Mix a chunk of the pairs' ``hb``, given what ``AuxFilter`` makes of the same moments."""
        n_samples = len(hb.values)
        values = np.empty((n_samples, 2, self._n_outputs))
        usable = np.empty((n_samples, self._n_outputs), bool)
        _mix(*hb, aux, aux_usable, values, usable, *self._arguments)
        return Haemoglobin(values, usable, hb.restarts)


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
    max_missing: int,
    lag: int,
    regressors: np.ndarray,
    shares: np.ndarray,
    history: np.ndarray,
    n_seen: np.ndarray,
    nuisance: np.ndarray,
) -> None:
    """Fill in ``mixed`` and ``mixed_usable``. ``history`` is a ring of the sources' latest samples."""
    n_pairs = values.shape[2]
    for i in range(len(values)):
        if restarts[i]:
            history[:] = 0.0
        now = n_seen[0] % len(history)
        n_seen[0] += 1
        n_missing = 0
        for s in range(n_short):
            p = n_pairs - n_short + s
            history[now, s] = values[i, 0, p]
            history[now, n_short + s] = values[i, 1, p]
            if not usable[i, p]:
                n_missing += 1
        for a in range(aux.shape[1]):
            history[now, 2 * n_short + a] = aux[i, a]
            if not aux_usable[i, a]:
                n_missing += n_short + 1  # always too many
        for r in range(len(nuisance)):
            nuisance[r] = 0.0
            for step in range(regressors.shape[1]):
                then = (now - step * lag) % len(history)
                for s in range(history.shape[1]):
                    nuisance[r] += regressors[r, step, s] * history[then, s]
        for k in range(weights.shape[1]):
            mixed_usable[i, k] = n_missing <= max_missing
            for c in range(2):
                total = 0.0
                for p in range(n_pairs):
                    if weights[c, k, p] != 0:
                        total += weights[c, k, p] * values[i, c, p]
                        mixed_usable[i, k] &= usable[i, p]
                for r in range(len(nuisance)):
                    total -= shares[c, k, r] * nuisance[r]
                mixed[i, c, k] = total
