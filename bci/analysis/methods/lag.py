"""Lagged correlation of the EEG's power with haemoglobin, as in Keles, Barbour and Omurtag (2016)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from bci.analysis.methods import arrays
from bci.analysis.methods.arrays import Found, inside, standard
from bci.analysis.methods.filters import resampled, spectrogram, zero_phase
from bci.analysis.methods.gamma_fit import fit_gammas
from bci.analysis.methods.statistics import corrected
from bci.analysis.options import Span
from bci.errors import InputError

RATE = 2.0  # Hz
BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 16), "beta": (16, 32), "gamma": (32, 80)}
SEARCHED = (0.0, 15.0)
LAGS = np.arange(-60, 61) / RATE
LEAST_SECONDS = 180.0
_STEPS = np.arange(-60, 61)
_SLOW = (0.01, 0.5)  # Hz
_POWERS_TOP = 0.2  # Hz. Faster changes move no blood, and their noise would hide how the bands go together
_RIDGE = 0.1  # for single frequencies, whose neighbours are nearly copies


class Series(NamedTuple):
    """At ``RATE``, standardised, and 0 where the signal is excluded."""

    bands: np.ndarray  # (n_channels, n_bands, n_times)
    spectrum: np.ndarray  # (n_channels, n_freqs, n_times), in single precision
    blood: np.ndarray  # (n_chromophores, n_pairs, n_times)


def frequencies(sfreq: float) -> np.ndarray:
    arrays.require_rate(sfreq, BANDS["alpha"][1] + 1)
    return np.arange(1.0, min(80, sfreq / 2.1))


def band_names(freqs: np.ndarray) -> list[str]:
    return [name for name, (low, _) in BANDS.items() if low <= freqs[-1]]


def _slow(values: np.ndarray, good: np.ndarray, top: float) -> np.ndarray:
    level = np.median(values[..., good], axis=-1, keepdims=True)
    return np.asarray(standard(zero_phase((values - level) * good, RATE, _SLOW[0], top) * good) * good)


def series_of(eeg: np.ndarray, sfreq: float, blood: np.ndarray, good: np.ndarray) -> Series:
    """``blood`` and ``good`` are at ``RATE`` already."""
    freqs, times, bands, spectra = frequencies(sfreq), np.arange(len(good)) / RATE, [], []
    members = np.array([(freqs >= BANDS[name][0]) & (freqs < BANDS[name][1]) for name in band_names(freqs)])
    for channel in eeg:
        power = spectrogram(channel, sfreq, times, freqs, 1.2, "hamming")
        bands.append(_slow(members @ power, good, _POWERS_TOP))
        spectra.append(_slow(power, good, _POWERS_TOP).astype(np.float32))
    level = np.apply_along_axis(lambda row: np.interp(times, times[good], row[good]), -1, blood)
    return Series(np.array(bands), np.array(spectra), standard(zero_phase(level, RATE, *_SLOW) * good) * good)


def with_mean(values: np.ndarray) -> np.ndarray:
    """The sites along the first axis, and their mean as one more."""
    return np.concatenate((values, standard(values.mean(axis=0, keepdims=True))))


def circular(power: np.ndarray, blood: np.ndarray) -> np.ndarray:
    """The correlation at every circular lag of ``blood`` after ``power``. The other axes are broadcast."""
    count = power.shape[-1]
    return np.asarray(fft.irfft(fft.rfft(power).conj() * fft.rfft(blood), count) / count)


def deconvolved(correlation: np.ndarray, together: np.ndarray, ridge: float = 1e-3) -> np.ndarray:
    """Keles's equation 5: (..., n_bands, n_lags) with the bands' own correlation (n_bands, n_bands) taken out."""
    return np.asarray(np.linalg.solve(together + ridge * np.eye(len(together)), correlation))


def _search(powers: np.ndarray, hbo: np.ndarray, searched: Span) -> tuple[tuple[int, int], float]:
    """The site of the strongest correlation, and how often the blood does as well once moved round or reversed."""
    steps, count = _STEPS[inside(LAGS, searched)], hbo.shape[-1]
    largest, at_sites = np.zeros((2, count)), []
    for power in powers:
        for row, blood in zip(largest, (hbo, hbo[:, ::-1]), strict=True):
            z = np.abs(standard(circular(power[:, None], blood)))
            np.maximum(row, z.max(axis=(0, 1)), out=row)
            at_sites += [z[..., steps].max(axis=(0, 2))] if blood is hbo else []
    channel, pair = np.unravel_index(np.argmax(at_sites), np.shape(at_sites))
    surrogates = maximum_filter1d(largest, len(steps), mode="wrap").ravel()
    return (int(channel), int(pair)), float(np.mean(surrogates >= np.max(at_sites)))


def peak_of(correlation: np.ndarray, clean: np.ndarray, searched: Span) -> tuple[int, float, float]:
    """Band, lag and value of the peak of (n_bands, n_lags). The band is the one that keeps most in ``clean``."""
    within = inside(LAGS, searched)
    band = int(np.abs(clean[:, np.argmax(np.abs(correlation).max(axis=0) * within)]).argmax())
    at = int(np.argmax(np.abs(curve := correlation[band]) * within))
    before, top, after = np.abs(np.pad(curve, 1, "edge")[at : at + 3])
    nudge = (after - before) / (2 * (2 * top - before - after)) if top > max(before, after) else 0.0
    return band, float(LAGS[at] + nudge / RATE), float(curve[at])


def described(correlation: np.ndarray, together: np.ndarray, own: np.ndarray, searched: Span) -> Found:
    """From the correlation (n_chromophores, n_bands, n_lags), that between bands, and each one's ``own`` by lag."""
    clean = deconvolved(correlation, together)
    band, seconds, value = peak_of(correlation[0], clean[0], searched)
    return {
        "lags": LAGS,
        "bands": list(BANDS)[: len(together)],
        "correlation": correlation,
        "deconvolved": clean,
        "band_correlation": together,
        "autocorrelation": own,
        "peak_band": list(BANDS)[band],
        "peak_lag_s": seconds,
        "peak_correlation": value,
    }


def with_gammas(found: Found) -> Found:
    band = found["bands"].index(found["peak_band"])
    return found | {
        "gammas": [fit_gammas(LAGS, own, found["autocorrelation"][band]) for own in found["correlation"][:, band]]
    }


def at_site(series: Series, channel: int, pair: int, searched: Span) -> Found:
    """One past the last channel or pair stands for the mean of all."""
    power, blood = with_mean(series.bands)[channel], with_mean(series.blood.swapaxes(0, 1))[pair]
    spectrum = series.spectrum[channel] if channel < len(series.bands) else series.spectrum.mean(axis=0)
    spectrum, count = standard(spectrum.astype(np.float64)), power.shape[-1]
    by_freq, together = circular(spectrum, blood[:, None])[..., _STEPS], spectrum @ spectrum.T / count
    correlation, own = circular(power, blood[:, None])[..., _STEPS], circular(power, power)[:, _STEPS]
    return described(correlation, power @ power.T / count, own, searched) | {
        "freqs": 1.0 + np.arange(len(spectrum)),
        "by_frequency": by_freq,
        "by_frequency_deconvolved": deconvolved(by_freq, together, _RIDGE),
    }


def by_site(series: Series) -> Found:
    """Each channel with the mean of the pairs, and the other way round: (n_sites, n_chromophores, n_bands, n_lags)."""
    power, blood = with_mean(series.bands), with_mean(series.blood.swapaxes(0, 1))
    return {
        "by_channel": np.array([circular(own, blood[-1, :, None])[..., _STEPS] for own in power[:-1]]),
        "by_pair": np.array([circular(power[-1], own[:, None])[..., _STEPS] for own in blood[:-1]]),
    }


def lagged(series: Series, searched: Span) -> Found:
    arrays.require_span(searched, (LAGS[0], LAGS[-1]), "lags", 1)
    site, p_value = _search(with_mean(series.bands), with_mean(series.blood[0]), searched)
    counts = len(series.bands), series.blood.shape[1]
    channel, pair = (at if at < count else None for at, count in zip(site, counts, strict=True))
    found = at_site(series, *site, searched) | by_site(series)
    return found | {"peak_channel": channel, "peak_pair": pair, "p_value": p_value}


def mismatched(
    powers: Sequence[np.ndarray], hbos: Sequence[np.ndarray], searched: Span, count: int, seed: int
) -> Found:
    """The test of the people's mean correlation against that of one's power (n_bands, n_times) with another's HbO.

    Under five people have too few such pairings, so each one's own HbO is moved round instead.
    """
    rng, people, within = np.random.default_rng(seed), np.arange(len(hbos)), inside(LAGS, searched)
    if len(people) >= 5:
        length = min(map(len, hbos))
        cut = standard(np.array([hbo[:length] for hbo in hbos]))[:, None]
        table = np.array([circular(standard(power[:, :length]), cut)[..., _STEPS] for power in powers])
        orders = [people, *(rng.permutation(people) for _ in range(count))]
        draws = [table[people, order].mean(axis=0) for order in orders]
        strangers = [table[order, np.roll(order, 1)].mean(axis=0) for order in orders]  # nobody meets themselves
    else:
        rings = [circular(power, hbo) for power, hbo in zip(powers, hbos, strict=True)]
        shifts = np.vstack((0 * people, rng.integers(0, [*map(len, hbos)], (count, len(people)))))
        draws = [
            np.mean([r.take(_STEPS + s, 1, mode="wrap") for r, s in zip(rings, row, strict=True)], 0) for row in shifts
        ]
        strangers = draws[1:]
    means = np.array(draws)
    spread = means.std(axis=0).mean(axis=1, keepdims=True)
    largest = np.abs((means - means.mean(axis=0)) / np.maximum(spread, 1e-300))[..., within].max(axis=(1, 2))
    return {
        "p_value": float(corrected(largest[0], largest[1:])),
        "chance": np.percentile(strangers, (2.5, 97.5), axis=0),
    }


def lag(eeg: Any, sfreq: float, hbo: Any, blood_sfreq: float, *, hbr: Any = None, lags: Span = SEARCHED) -> Found:
    """How ``hbo`` and ``hbr`` (n_pairs, n_times) follow the power of ``eeg`` (n_channels, n_times).

    All start at the same moment. The peak is looked for in HbO, within ``lags``. docs/analyses.md lists the keys.
    """
    eeg = arrays.signals(eeg, "eeg")
    blood = [arrays.signals(own, name) for name, own in (("hbo", hbo), ("hbr", hbr)) if own is not None]
    if blood[0].shape != blood[-1].shape:
        raise InputError(f"hbr must have the shape of hbo, {blood[0].shape}; got {blood[-1].shape}.")
    arrays.require_rate(blood_sfreq, _POWERS_TOP, "fNIRS")
    seconds = min(eeg.shape[1] / sfreq, blood[0].shape[1] / blood_sfreq)
    arrays.require_length(seconds, LEAST_SECONDS, "A lagged correlation")
    slow = resampled(np.array(blood), blood_sfreq, RATE, int(seconds * RATE))
    return with_gammas(lagged(series_of(eeg, sfreq, slow, np.ones(slow.shape[2], bool)), lags))
