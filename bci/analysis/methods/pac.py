"""Phase-amplitude coupling (PAC) between haemoglobin and the EEG, as in McLinden et al."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import xlogy

from bci.analysis.methods import arrays
from bci.analysis.methods.arrays import TINY, Results
from bci.analysis.methods.filters import analytic, resampled
from bci.analysis.methods.statistics import ALPHA, max_statistic_p
from bci.analysis.options import OPTIONS, Span
from decoders.kernels.jit import kernel

RATE = 16.0  # Hz: nearly two samples in each bin, at the fastest phase
N_BINS = 18
PHASE_BAND: tuple[float, float] = OPTIONS["phase_band"].default  # Hz
MIN_SECONDS = 120.0


def amplitude_bands(sfreq: float, bands: Sequence[Span] | None) -> list[Span]:
    """The EEG's ``bands``, checked. By default they are 5 Hz each, from 5 to 55 Hz or as far as the rate allows."""
    if bands is None:
        bands = [(5, 10), *((low, low + 5) for low in range(10, 55, 5) if 2.1 * (low + 5) <= sfreq)]
    for band in bands:
        arrays.require_span(band, (1, 200), "bands", 1)
        arrays.require_rate(sfreq, band[1])
    return [(float(low), float(high)) for low, high in bands]


def envelopes(eeg: np.ndarray, sfreq: float, bands: Sequence[Span], n_times: int) -> np.ndarray:
    """The amplitude of each channel and band at ``RATE``, as (n_times, n_channels, n_bands)."""
    samples = np.minimum(np.rint(np.arange(n_times) / RATE * sfreq).astype(int), eeg.shape[1] - 1)
    n_averaged = int(sfreq / RATE) | 1  # odd, so that the average is centred
    amplitudes = np.empty((n_times, len(eeg), len(bands)))
    for channel, series in enumerate(eeg):
        for band, filtered in enumerate(analytic(series, sfreq, bands)):
            amplitudes[:, channel, band] = uniform_filter1d(np.abs(filtered), n_averaged)[samples]
    return amplitudes


def hb_phases(hb: np.ndarray, sfreq: float, band: Span, n_times: int) -> np.ndarray:
    """The phase of haemoglobin in ``band`` at ``RATE``, as (n_pairs, n_times) in radians. 0 is a crest."""
    arrays.require_span(band, (0.01, 2), "phase_band", 0.02)
    arrays.require_rate(sfreq, band[1], "fNIRS")
    return np.angle(next(analytic(resampled(hb, sfreq, RATE, n_times), RATE, [band], 3)))


@kernel
def _sum_by_bin(cumsum: np.ndarray, edges: np.ndarray, bins: np.ndarray, shifts: np.ndarray, out: np.ndarray) -> None:
    """Add the circularly shifted amplitudes of each phase bin to ``out`` (n_shifts, N_BINS, n_series).

    The phase stays in ``bins[k]`` from ``edges[k]`` to the next edge. So each such segment costs two rows of the
    amplitudes' ``cumsum`` (n_times + 1, n_series), however long it is.
    """
    n_times = len(cumsum) - 1
    for surrogate in range(len(shifts)):
        for segment in range(len(bins)):
            start = (edges[segment] + shifts[surrogate]) % n_times
            stop = (edges[segment + 1] + shifts[surrogate]) % n_times
            total = out[surrogate, bins[segment]]
            at_start = cumsum[start]
            at_stop = cumsum[stop]
            for column in range(len(total)):
                total[column] += at_stop[column] - at_start[column]
            if stop <= start:  # the segment wraps round the end
                for column in range(len(total)):
                    total[column] += cumsum[n_times, column]


def modulation_index(amplitudes: np.ndarray, phases: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tort's modulation index (n_shifts, n_pairs, n_series) of ``amplitudes`` (n_times, n_series), shifted circularly.

    ``phases`` is (n_pairs, n_times), and ``shifts`` are in samples. Also gives, at the first shift, the amplitudes'
    distribution (n_pairs, n_series, N_BINS) over the phase from -π on.
    """
    n_times, n_series = amplitudes.shape
    cumsum = np.zeros((n_times + 1, n_series))
    np.cumsum(amplitudes, axis=0, out=cumsum[1:])
    indices = np.empty((len(shifts), len(phases), n_series))
    profiles = []
    for pair, phase in enumerate(phases):
        bins = np.minimum(((phase + np.pi) * (N_BINS / (2 * np.pi))).astype(np.int64), N_BINS - 1)
        edges = np.flatnonzero(np.diff(bins, prepend=-1, append=-1))
        sums = np.zeros((len(shifts), N_BINS, n_series))
        _sum_by_bin(cumsum, edges, bins[edges[:-1]], shifts, sums)
        means = sums / np.maximum(np.bincount(bins, minlength=N_BINS), 1)[:, None]
        distribution = means / means.sum(axis=1, keepdims=True)
        indices[:, pair] = 1 + xlogy(distribution, distribution).sum(axis=1) / np.log(N_BINS)
        profiles.append(distribution[0].T)
    return indices, np.array(profiles)


def coupling(amplitudes: np.ndarray, phases: np.ndarray, surrogates: int, seed: int) -> Results:
    """Measure and test the coupling of ``envelopes`` to ``hb_phases``: the result of ``pac`` without the bands."""
    n_times, n_channels, n_bands = amplitudes.shape
    n_pairs = len(phases)
    random_shifts = np.random.default_rng(seed).integers(n_times // 10, n_times - n_times // 10, surrogates)
    shifts = np.r_[0, random_shifts].astype(np.int64)
    indices, profiles = modulation_index(amplitudes.reshape(n_times, -1), phases, shifts)
    indices = indices.reshape(len(shifts), n_pairs, n_channels, n_bands).swapaxes(1, 2)
    observed = indices[0]
    null = indices[1:]

    # The root is far less skewed, and the true index is standardised like any other, so their largest are comparable.
    roots = np.sqrt(np.maximum(indices, 0))
    roots = (roots - roots.mean(axis=0)) / np.maximum(roots.std(axis=0), TINY)
    p_values = max_statistic_p(roots[0], roots[1:].max(axis=(1, 2, 3)))
    is_significant = p_values <= ALPHA
    candidates = observed * is_significant if is_significant.any() else observed
    peak = np.unravel_index(np.argmax(candidates), observed.shape)
    return {
        "index": observed,
        "z": (observed - null.mean(axis=0)) / np.maximum(null.std(axis=0), TINY),
        "p_values": p_values,
        "p_value": float(p_values.min()),
        "peak": tuple(map(int, peak)),
        "profiles": profiles.reshape(n_pairs, n_channels, n_bands, N_BINS).swapaxes(0, 1),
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
) -> Results:
    """Measure and test how the EEG's amplitude follows the phase of haemoglobin.

    The measure is Tort's modulation index in 18 bins of phase. It is compared with surrogates in which the amplitude
    is shifted circularly by 10 to 90 % of the recording.

    Args:
        eeg: EEG in any unit, (n_channels, n_times). The signals must share at least 120 s.
        sfreq: The EEG's sampling rate in Hz.
        blood: Haemoglobin, usually HbO, in any unit, (n_pairs, n_times). It starts at the same moment as ``eeg``.
        blood_sfreq: The sampling rate of ``blood`` in Hz.
        bands: The (low, high) of each band of the EEG, from 1 to 200 Hz. By default 5 Hz each, from 5 to 55 Hz or as
            far as ``sfreq`` allows.
        phase_band: The (low, high) in which the haemoglobin's phase is taken, from 0.01 to 2 Hz.
        surrogates: The number of shifts, from 20 to 20,000.
        seed: The seed of the shifts.

    Returns:
        A dictionary.

        - ``index``, ``z``, ``p_values``: (n_channels, n_pairs, n_bands), over ``bands``. The modulation index, its
          z-score among the surrogates, and its p-value, corrected for all channels, pairs and bands.
        - ``profiles``: (n_channels, n_pairs, n_bands, 18), the amplitude's distribution over the phase from -π to π.
          Each sums to 1.
        - ``peak``: the indices (channel, pair, band) of the largest index, among the significant ones if any is.
        - ``peak_band_hz``: that band's [low, high].
        - ``p_value``: the smallest of ``p_values``.

    Raises:
        InputError: If the signals are too short, too slow, flat or non-finite, or a parameter is out of range.

    References:
        McLinden et al., Investigation of electro-vascular phase-amplitude coupling during an auditory task.
        Computers in Biology and Medicine.
    """
    eeg = arrays.as_signals(eeg, "eeg")
    hb = arrays.as_signals(blood, "blood")
    bands = amplitude_bands(sfreq, bands)
    arrays.require_permutations(surrogates, "surrogates")
    seconds = min(eeg.shape[1] / sfreq, hb.shape[1] / blood_sfreq)
    arrays.require_length(seconds, MIN_SECONDS, "Coupling")
    n_times = int(seconds * RATE)
    phases = hb_phases(hb, blood_sfreq, phase_band, n_times)
    result = coupling(envelopes(eeg, sfreq, bands, n_times), phases, surrogates, seed)
    _, _, peak_band = result["peak"]
    return result | {"bands": bands, "peak_band_hz": list(bands[peak_band])}
