"""How EEG samples enter a front end: checked one by one, then projected a hop at a time."""

import math

import numpy as np

from decoders.hops import FLAT, HUGE, NON_FINITE, SATURATED
from decoders.jit import kernel

_FIRST, _LAST, _RUN, _LOW, _HIGH = 0, 1, 2, 3, 5  # per channel; each extreme is followed by its count


def flat_samples(sfreq: float) -> int:
    """How many identical values mean a dead or railed channel."""
    return max(round(0.1 * sfreq), 12)


def in_fours(count: int) -> int:
    """The kernels sum four terms at a time, so their arrays are padded with zeros to this size."""
    return -(-count // 4) * 4


def intake_arrays(filters: np.ndarray, hop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """``weights``, ``channels``, ``pending`` and ``line`` for spatial ``filters`` (n_components, n_channels)."""
    n_channels = filters.shape[1]
    weights = np.zeros((len(filters), in_fours(n_channels)))
    weights[:, :n_channels] = filters
    return weights, np.full((n_channels, 7), np.nan), np.zeros((in_fours(n_channels), hop)), np.zeros(hop)


@kernel
def take(row: np.ndarray, picks: np.ndarray, channels: np.ndarray, flat: int, pending: np.ndarray, at: int) -> int:
    """Put one sample into column ``at`` of ``pending``, and give its flags.

    A channel's first value is subtracted, so an electrode offset causes no swing. A non-finite value is
    replaced by the last good one, so it never reaches a filter. A channel is flat once it has repeated a
    value ``flat`` times in a row, and saturated at an extreme that it has met that often in all.
    """
    flags = 0
    for c in range(len(picks)):
        value = np.float64(row[picks[c]])
        if not abs(value) < HUGE:
            flags |= NON_FINITE
            pending[c, at] = 0.0 if math.isnan(channels[c, _FIRST]) else channels[c, _LAST] - channels[c, _FIRST]
            continue
        if not channels[c, _LOW] < value < channels[c, _HIGH]:  # rare after the first second
            if math.isnan(channels[c, _FIRST]):
                channels[c, _FIRST] = channels[c, _LOW] = channels[c, _HIGH] = value
                channels[c, _LOW + 1] = channels[c, _HIGH + 1] = 0
            side = _LOW if value <= channels[c, _LOW] else _HIGH
            channels[c, side + 1] = channels[c, side + 1] + 1 if value == channels[c, side] else 1
            channels[c, side] = value
            if channels[c, side + 1] >= flat and channels[c, _LOW] < channels[c, _HIGH]:
                flags |= SATURATED
        if value == channels[c, _LAST]:
            channels[c, _RUN] += 1
            if channels[c, _RUN] >= flat:
                flags |= FLAT
        else:
            channels[c, _LAST], channels[c, _RUN] = value, 1
        pending[c, at] = value - channels[c, _FIRST]
    return flags


@kernel
def project(weights: np.ndarray, pending: np.ndarray, line: np.ndarray, components: np.ndarray) -> None:
    """components = (weights @ pending).T, summed in an order that is the same on every processor."""
    for k in range(weights.shape[0]):
        line[:] = 0.0
        for c in range(0, weights.shape[1], 4):
            w0, w1, w2, w3 = weights[k, c], weights[k, c + 1], weights[k, c + 2], weights[k, c + 3]
            x0, x1, x2, x3 = pending[c], pending[c + 1], pending[c + 2], pending[c + 3]
            for t in range(len(line)):
                line[t] += (w0 * x0[t] + w1 * x1[t]) + (w2 * x2[t] + w3 * x3[t])
        for t in range(len(line)):
            components[t, k] = line[t]
