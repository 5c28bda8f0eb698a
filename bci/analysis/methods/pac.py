"""Coupling between the phase of haemoglobin and the amplitude of the EEG, as in McLinden et al."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import xlogy

from bci.analysis.methods import arrays
from bci.analysis.methods.arrays import Found
from bci.analysis.methods.filters import analytic, resampled
from bci.analysis.methods.statistics import ALPHA, corrected
from bci.analysis.options import Span
from decoders.kernels.jit import kernel

RATE = 16.0  # Hz: nearly two samples in each bin, at the fastest phase
N_BINS = 18
PHASE_BAND = (0.06, 0.5)
LEAST_SECONDS = 120.0


def bands_for(sfreq: float, bands: Sequence[Span] | None) -> list[Span]:
    """By default 5 Hz each, from 5 to 55 Hz or as far as the rate allows."""
    if bands is None:
        bands = [(low, low + 5.0) for low in np.arange(5.0, 55, 5).tolist() if low == 5 or 2.1 * (low + 5) <= sfreq]
    for band in bands:
        arrays.require_span(band, (1, 200), "bands", 1)
        arrays.require_rate(sfreq, band[1])
    return [(float(low), float(high)) for low, high in bands]


def envelopes(eeg: np.ndarray, sfreq: float, bands: Sequence[Span], count: int) -> np.ndarray:
    """(n_times, n_channels, n_bands) at ``RATE``."""
    at = np.minimum(np.rint(np.arange(count) / RATE * sfreq).astype(int), eeg.shape[1] - 1)
    result, width = np.empty((count, len(eeg), len(bands))), int(sfreq / RATE) | 1
    for channel, series in enumerate(eeg):
        for band, own in enumerate(analytic(series, sfreq, bands)):
            result[:, channel, band] = uniform_filter1d(np.abs(own), width)[at]
    return result


def phases_of(blood: np.ndarray, sfreq: float, band: Span, count: int) -> np.ndarray:
    """(n_pairs, n_times) at ``RATE``."""
    arrays.require_span(band, (0.01, 2), "phase-band", 0.02)
    arrays.require_rate(sfreq, band[1], "fNIRS")
    return np.angle(next(analytic(resampled(blood, sfreq, RATE, count), RATE, [band], 3)))


@kernel
def _sum_by_bin(running: np.ndarray, edges: np.ndarray, bins: np.ndarray, shifts: np.ndarray, out: np.ndarray) -> None:
    """The phase stays in ``bins[k]`` from ``edges[k]`` to the next, so each stay costs two rows of the running sum."""
    count = len(running) - 1
    for s in range(len(shifts)):
        for k in range(len(bins)):
            start, stop, total = (edges[k] + shifts[s]) % count, (edges[k + 1] + shifts[s]) % count, out[s, bins[k]]
            first, last = running[start], running[stop]
            for column in range(len(total)):
                total[column] += last[column] - first[column]
            if stop <= start:
                for column in range(len(total)):
                    total[column] += running[count, column]


def modulation(amplitudes: np.ndarray, phases: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tort's index (n_shifts, n_pairs, n_series) of ``amplitudes`` (n_times, n_series), moved round by each shift.

    Also their shares (n_pairs, n_series, N_BINS) by phase, from -π on, at the first shift.
    """
    running = np.zeros((len(amplitudes) + 1, amplitudes.shape[1]))
    np.cumsum(amplitudes, axis=0, out=running[1:])
    indices, profiles = np.empty((len(shifts), len(phases), amplitudes.shape[1])), []
    for pair, phase in enumerate(phases):
        bins = np.minimum(((phase + np.pi) * (N_BINS / (2 * np.pi))).astype(np.int64), N_BINS - 1)
        edges = np.flatnonzero(np.diff(bins, prepend=-1, append=-1))
        sums = np.zeros((len(shifts), N_BINS, len(running.T)))
        _sum_by_bin(running, edges, bins[edges[:-1]], shifts, sums)
        means = sums / np.maximum(np.bincount(bins, minlength=N_BINS), 1)[:, None]
        shares = means / means.sum(axis=1, keepdims=True)
        indices[:, pair] = 1 + xlogy(shares, shares).sum(axis=1) / np.log(N_BINS)
        profiles.append(shares[0].T)
    return indices, np.array(profiles)


def coupling(amplitudes: np.ndarray, phases: np.ndarray, surrogates: int, seed: int) -> Found:
    """Of ``amplitudes`` (n_times, n_channels, n_bands) and ``phases`` (n_pairs, n_times)."""
    count = len(amplitudes)
    shifts = np.r_[0, np.random.default_rng(seed).integers(count // 10, count - count // 10, surrogates)]
    indices, profiles = modulation(amplitudes.reshape(count, -1), phases, shifts.astype(np.int64))
    indices = indices.reshape(*indices.shape[:2], *amplitudes.shape[1:]).swapaxes(1, 2)
    # The root is far less skewed, and the true index is standardised like any other, so their largest are comparable.
    roots = np.sqrt(np.maximum(indices, 0))
    roots = (roots - roots.mean(axis=0)) / np.maximum(roots.std(axis=0), 1e-300)
    p_values = corrected(roots[0], roots[1:].max(axis=(1, 2, 3)))
    is_candidate = (p_values <= ALPHA) | (p_values.min() > ALPHA)
    return {
        "index": indices[0],
        "z": (indices[0] - indices[1:].mean(axis=0)) / np.maximum(indices[1:].std(axis=0), 1e-300),
        "p_values": p_values,
        "p_value": float(p_values.min()),
        "peak": tuple(map(int, np.unravel_index(np.argmax(indices[0] * is_candidate), p_values.shape))),
        "profiles": profiles.reshape(len(phases), *amplitudes.shape[1:], N_BINS).swapaxes(0, 1),
    }


def pac(
    eeg: Any,
    sfreq: float,
    blood: Any,
    blood_sfreq: float,
    *,
    bands: Sequence[Span] | None = None,
    phase_band: Span = PHASE_BAND,
    surrogates: int = 200,
    seed: int = 0,
) -> Found:
    """How the amplitude of ``eeg`` (n_channels, n_times) follows the phase of ``blood`` (n_pairs, n_times).

    Both start at the same moment. docs/analyses.md lists the keys of the result.
    """
    eeg, blood, bands = arrays.signals(eeg, "eeg"), arrays.signals(blood, "blood"), bands_for(sfreq, bands)
    arrays.require_permutations(surrogates, "surrogates")
    arrays.require_length(seconds := min(eeg.shape[1] / sfreq, blood.shape[1] / blood_sfreq), LEAST_SECONDS, "Coupling")
    phases = phases_of(blood, blood_sfreq, phase_band, count := int(seconds * RATE))
    found = coupling(envelopes(eeg, sfreq, bands, count), phases, surrogates, seed)
    return found | {"bands": bands, "peak_band_hz": list(bands[found["peak"][2]])}
