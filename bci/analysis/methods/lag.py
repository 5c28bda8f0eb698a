"""Lagged correlation of the EEG's power with haemoglobin, as in Keles, Barbour and Omurtag (2016)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from bci.analysis.methods import arrays
from bci.analysis.methods.arrays import TINY, Results, inside, zscore
from bci.analysis.methods.filters import resampled, spectrogram, zero_phase
from bci.analysis.methods.gamma_fit import fit_gammas
from bci.analysis.methods.statistics import max_statistic_p
from bci.analysis.options import OPTIONS, Span
from bci.errors import InputError

RATE = 2.0  # Hz
BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 16), "beta": (16, 32), "gamma": (32, 80)}
SEARCHED_LAGS: tuple[float, float] = OPTIONS["lags"].default  # seconds, by default
MIN_SECONDS = 180.0
_LAG_SAMPLES = np.arange(-60, 61)
LAGS = _LAG_SAMPLES / RATE  # seconds by which haemoglobin follows the EEG
_HB_BAND = (0.01, 0.5)  # Hz
# Hz. Faster changes of power do not reach haemoglobin, and their noise would hide how the bands go together.
_POWER_BAND = (0.01, 0.2)
_FREQUENCY_RIDGE = 0.1  # for deconvolving single frequencies, whose neighbours are nearly copies
_MIN_PEOPLE_TO_MISMATCH = 5


class SlowSignals(NamedTuple):
    """The series that are correlated: at ``RATE``, band-passed, standardised, and 0 where the signal is excluded."""

    band_power: np.ndarray  # (n_channels, n_bands, n_times)
    spectrum: np.ndarray  # (n_channels, n_freqs, n_times), in single precision
    hb: np.ndarray  # (n_chromophores, n_pairs, n_times)


def _slow_power(power: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Band-pass and standardise ``power``, after setting it to its median where it is not ``good``."""
    median = np.median(power[..., good], axis=-1, keepdims=True)
    filtered = zero_phase((power - median) * good, RATE, *_POWER_BAND)
    return np.asarray(zscore(filtered * good) * good)


def _slow_hb(hb: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Band-pass and standardise ``hb``, after interpolating it where it is not ``good``."""
    times = np.arange(len(good)) / RATE
    bridged = np.apply_along_axis(lambda row: np.interp(times, times[good], row[good]), -1, hb)
    filtered = zero_phase(bridged, RATE, *_HB_BAND)
    return np.asarray(zscore(filtered * good) * good)


def slow_signals(eeg: np.ndarray, sfreq: float, hb: np.ndarray, good: np.ndarray) -> SlowSignals:
    """Prepare one run for correlating. ``hb`` and the mask ``good`` are at ``RATE`` already."""
    arrays.require_rate(sfreq, BANDS["alpha"][1] + 1)
    freqs = np.arange(1.0, min(80, sfreq / 2.1))
    times = np.arange(len(good)) / RATE
    in_band = np.array([(freqs >= low) & (freqs < high) for low, high in BANDS.values() if low <= freqs[-1]])
    band_power = []
    spectra = []
    for channel in eeg:
        power = spectrogram(channel, sfreq, times, freqs, 1.2, "hamming")
        band_power.append(_slow_power(in_band @ power, good))
        spectra.append(_slow_power(power, good).astype(np.float32))
    return SlowSignals(np.array(band_power), np.array(spectra), _slow_hb(hb, good))


def with_mean(sites: np.ndarray) -> np.ndarray:
    """Append the standardised mean of the channels or pairs along the first axis, as one more site."""
    return np.concatenate((sites, zscore(sites.mean(axis=0, keepdims=True))))


def _circular_correlation(power: np.ndarray, hb: np.ndarray) -> np.ndarray:
    """The correlation at every circular lag of ``hb`` after ``power``. The other axes are broadcast."""
    n_times = power.shape[-1]
    return np.asarray(fft.irfft(fft.rfft(power).conj() * fft.rfft(hb), n_times) / n_times)


def _correlation(power: np.ndarray, hb: np.ndarray) -> np.ndarray:
    """The correlation at ``LAGS``."""
    return _circular_correlation(power, hb)[..., _LAG_SAMPLES]


def _deconvolved(correlation: np.ndarray, between_bands: np.ndarray, ridge: float = 1e-3) -> np.ndarray:
    """Take the correlation between bands (n_bands, n_bands) out of (..., n_bands, n_lags): Keles's equation 5."""
    return np.asarray(np.linalg.solve(between_bands + ridge * np.eye(len(between_bands)), correlation))


def _strongest_site(band_power: np.ndarray, hbo: np.ndarray, searched: Span) -> tuple[int, int, float]:
    """The channel and the pair with the strongest correlation within the ``searched`` lags, and its p-value.

    That is how often any site and band does as well once HbO is shifted circularly, or reversed and shifted.
    """
    searched_samples = _LAG_SAMPLES[inside(LAGS, searched)]
    largest_by_lag = np.zeros((2, hbo.shape[-1]))  # with HbO forwards, and reversed
    largest_by_site = []
    for power in band_power:
        forwards = np.abs(zscore(_circular_correlation(power[:, None], hbo)))  # (n_bands, n_pairs, n_lags)
        backwards = np.abs(zscore(_circular_correlation(power[:, None], hbo[:, ::-1])))
        largest_by_lag = np.maximum(largest_by_lag, [forwards.max(axis=(0, 1)), backwards.max(axis=(0, 1))])
        largest_by_site.append(forwards[..., searched_samples].max(axis=(0, 2)))
    channel, pair = np.unravel_index(np.argmax(largest_by_site), np.shape(largest_by_site))
    surrogates = maximum_filter1d(largest_by_lag, len(searched_samples), mode="wrap").ravel()
    return int(channel), int(pair), float(np.mean(surrogates >= np.max(largest_by_site)))


def _peak(correlation: np.ndarray, deconvolved: np.ndarray, searched: Span) -> tuple[int, float, float]:
    """The band, the lag in seconds and the value of the peak of (n_bands, n_lags).

    The band is the one that keeps most after deconvolution. The lag is refined by a parabola through three samples.
    """
    is_searched = inside(LAGS, searched)
    strongest_lag = np.argmax(np.abs(correlation).max(axis=0) * is_searched)
    band = int(np.abs(deconvolved[:, strongest_lag]).argmax())
    curve = correlation[band]
    index = int(np.argmax(np.abs(curve) * is_searched))
    before, top, after = np.abs(np.pad(curve, 1, "edge")[index : index + 3])
    offset = (after - before) / (2 * (2 * top - before - after)) if top > max(before, after) else 0.0
    return band, float(LAGS[index] + offset / RATE), float(curve[index])


def describe_correlation(
    correlation: np.ndarray, between_bands: np.ndarray, autocorrelation: np.ndarray, searched: Span
) -> Results:
    """Deconvolve a ``correlation`` (n_chromophores, n_bands, n_lags), and find the peak of HbO's.

    ``between_bands`` (n_bands, n_bands) and ``autocorrelation`` (n_bands, n_lags) are those of the EEG's power.
    """
    deconvolved = _deconvolved(correlation, between_bands)
    band, seconds, value = _peak(correlation[0], deconvolved[0], searched)
    band_names = list(BANDS)[: len(between_bands)]
    return {
        "lags": LAGS,
        "bands": band_names,
        "correlation": correlation,
        "deconvolved": deconvolved,
        "band_correlation": between_bands,
        "autocorrelation": autocorrelation,
        "peak_band": band_names[band],
        "peak_lag_s": seconds,
        "peak_correlation": value,
    }


def with_gammas(result: Results) -> Results:
    """Add ``gammas`` to a result: for each chromophore, the difference of gammas that fits the peak's band."""
    band = result["bands"].index(result["peak_band"])
    autocorrelation = result["autocorrelation"][band]
    return result | {"gammas": [fit_gammas(LAGS, curve, autocorrelation) for curve in result["correlation"][:, band]]}


def correlate_site(signals: SlowSignals, channel: int, pair: int, searched: Span) -> Results:
    """Correlate one channel with one pair, by band and by frequency. One past the last stands for the mean of all."""
    power = with_mean(signals.band_power)[channel]
    hb = with_mean(signals.hb.swapaxes(0, 1))[pair][:, None]
    spectrum = signals.spectrum[channel] if channel < len(signals.spectrum) else signals.spectrum.mean(axis=0)
    spectrum = zscore(spectrum.astype(np.float64))
    n_times = power.shape[-1]
    by_band = describe_correlation(
        _correlation(power, hb), power @ power.T / n_times, _correlation(power, power), searched
    )
    by_frequency = _correlation(spectrum, hb)
    between_frequencies = spectrum @ spectrum.T / n_times
    return by_band | {
        "freqs": 1.0 + np.arange(len(spectrum)),
        "by_frequency": by_frequency,
        "by_frequency_deconvolved": _deconvolved(by_frequency, between_frequencies, _FREQUENCY_RIDGE),
    }


def _maps(signals: SlowSignals) -> Results:
    """Each channel with the mean of the pairs, and the other way round: (n_sites, n_chromophores, n_bands, n_lags)."""
    *channels, mean_power = with_mean(signals.band_power)
    *pairs, mean_hb = with_mean(signals.hb.swapaxes(0, 1))
    return {
        "by_channel": np.array([_correlation(power, mean_hb[:, None]) for power in channels]),
        "by_pair": np.array([_correlation(mean_power, hb[:, None]) for hb in pairs]),
    }


def correlate_person(signals: SlowSignals, searched: Span) -> Results:
    """Find, test and describe a person's strongest site: the result of ``lag`` without ``gammas``."""
    arrays.require_span(searched, (LAGS[0], LAGS[-1]), "lags", 1)
    channel, pair, p_value = _strongest_site(with_mean(signals.band_power), with_mean(signals.hb[0]), searched)
    return {
        **correlate_site(signals, channel, pair, searched),
        **_maps(signals),
        "peak_channel": channel if channel < len(signals.band_power) else None,
        "peak_pair": pair if pair < signals.hb.shape[1] else None,
        "p_value": p_value,
    }


def _mismatched_means(
    powers: Sequence[np.ndarray], hbos: Sequence[np.ndarray], permutations: int, rng: np.random.Generator
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The group's mean correlation, and then that with the people's HbO permuted.

    Also gives as many means in which nobody is paired with themselves, for the band of chance.
    """
    people = np.arange(len(hbos))
    n_times = min(map(len, hbos))
    all_hbo = zscore(np.array([hbo[:n_times] for hbo in hbos]))[:, None]
    pairings = np.array([_correlation(zscore(power[:, :n_times]), all_hbo) for power in powers])
    orders = [people, *(rng.permutation(people) for _ in range(permutations))]
    means = [pairings[people, order].mean(axis=0) for order in orders]
    by_chance = [pairings[order, np.roll(order, 1)].mean(axis=0) for order in orders]
    return means, by_chance


def _shifted_means(
    powers: Sequence[np.ndarray], hbos: Sequence[np.ndarray], permutations: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """The group's mean correlation, and then that with each person's HbO shifted circularly at random."""
    correlations = [_circular_correlation(power, hbo) for power, hbo in zip(powers, hbos, strict=True)]
    random_shifts = rng.integers(0, [len(hbo) for hbo in hbos], (permutations, len(hbos)))
    means = []
    for shifts in np.vstack((np.zeros(len(hbos), int), random_shifts)):
        shifted = [
            correlation.take(_LAG_SAMPLES + shift, 1, mode="wrap")
            for correlation, shift in zip(correlations, shifts, strict=True)
        ]
        means.append(np.mean(shifted, 0))
    return means


def group_test(
    powers: Sequence[np.ndarray], hbos: Sequence[np.ndarray], searched: Span, permutations: int, seed: int
) -> Results:
    """Test the people's mean correlation against that of one's power (n_bands, n_times) with another's HbO.

    Under five people have too few such pairings, so each one's own HbO is shifted circularly instead. Gives the
    ``p_value``, and ``chance`` (2, n_bands, n_lags), between which 95 % of the surrogates lie.
    """
    rng = np.random.default_rng(seed)
    if len(hbos) >= _MIN_PEOPLE_TO_MISMATCH:
        draws, by_chance = _mismatched_means(powers, hbos, permutations, rng)
    else:
        draws = _shifted_means(powers, hbos, permutations, rng)
        by_chance = draws[1:]
    means = np.array(draws)
    std_by_band = means.std(axis=0).mean(axis=1, keepdims=True)
    z = (means - means.mean(axis=0)) / np.maximum(std_by_band, TINY)
    largest = np.abs(z)[..., inside(LAGS, searched)].max(axis=(1, 2))
    return {
        "p_value": float(max_statistic_p(largest[0], largest[1:])),
        "chance": np.percentile(by_chance, (2.5, 97.5), axis=0),
    }


def lag(
    eeg: Any, sfreq: float, hbo: Any, blood_sfreq: float, *, hbr: Any = None, lags: Span = SEARCHED_LAGS
) -> Results:
    """Find how long after a change of the EEG's power haemoglobin follows, in a recording at rest.

    The power of the bands delta (1-4 Hz), theta (4-8), alpha (8-16), beta (16-32) and gamma (32-80) is correlated
    with haemoglobin at lags of up to 30 s either way. The result is that of the channel and the pair, or the mean of
    either, with the strongest HbO correlation. It is tested against HbO shifted circularly, and reversed.

    Args:
        eeg: EEG in any unit, (n_channels, n_times). The signals must share at least 180 s.
        sfreq: The EEG's sampling rate in Hz. At least 36. Bands that it cannot hold are cut short or left out.
        hbo: HbO in any unit, (n_pairs, n_times). It starts at the same moment as ``eeg``.
        blood_sfreq: The sampling rate of ``hbo`` and ``hbr`` in Hz.
        hbr: HbR in the shape of ``hbo``, if it is to be described too.
        lags: The (start, end) in which the peak is looked for, in seconds after the EEG. From -30 to 30.

    Returns:
        A dictionary. The chromophores are HbO, and then HbR if it is given.

        - ``peak_band``, ``peak_lag_s``, ``peak_correlation``: the band's name, the lag, and Pearson's r there.
        - ``peak_channel``, ``peak_pair``: the site's indices. None stands for the mean of all.
        - ``p_value``: corrected for all sites, bands and searched lags.
        - ``correlation``, ``deconvolved``: (n_chromophores, n_bands, n_lags), over ``bands`` and over ``lags`` in
          seconds. From the second, the bands' correlation with each other has been taken out.
        - ``by_frequency``: (n_chromophores, n_freqs, n_lags), the correlation for whole hertz from 1.
        - ``by_channel``, ``by_pair``: (n_sites, n_chromophores, n_bands, n_lags), each site with the mean of the
          other signal.
        - ``gammas``: for each chromophore, the fitted difference of gammas: ``peak_s``, ``peak_width_s``,
          ``undershoot_s``, ``undershoot_width_s``, ``undershoot_ratio``, ``gain``, the share ``explained``, and the
          ``curve`` over ``lags``.

    Raises:
        InputError: If the signals are too short, too slow, flat or non-finite, or ``lags`` is out of range.

    References:
        Keles, Barbour and Omurtag (2016), Hemodynamic correlates of spontaneous neural activity measured by human
        whole-head resting state EEG + fNIRS. NeuroImage.
    """
    eeg = arrays.as_signals(eeg, "eeg")
    hbo = arrays.as_signals(hbo, "hbo")
    chromophores = [hbo]
    if hbr is not None:
        hbr = arrays.as_signals(hbr, "hbr")
        if hbr.shape != hbo.shape:
            raise InputError(f"hbr must have the shape of hbo, {hbo.shape}; got {hbr.shape}.")
        chromophores.append(hbr)
    arrays.require_rate(blood_sfreq, _POWER_BAND[1], "fNIRS")
    seconds = min(eeg.shape[1] / sfreq, hbo.shape[1] / blood_sfreq)
    arrays.require_length(seconds, MIN_SECONDS, "A lagged correlation")
    n_times = int(seconds * RATE)
    hb = resampled(np.array(chromophores), blood_sfreq, RATE, n_times)
    signals = slow_signals(eeg, sfreq, hb, np.ones(n_times, bool))
    return with_gammas(correlate_person(signals, lags))
