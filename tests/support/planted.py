"""Signals with a known truth, made without any code of the analyses, for their tests and benchmarks."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, stats

from bci.analysis.request import Request
from bci.analysis.studies.findings import Findings
from bci.analysis.work import analyse_recordings, study_of
from drivers.core.base import text_samples
from drivers.core.recording import Recording, Stream
from drivers.core.stream import Channel, Kind, StreamInfo, text_stream

SFREQ = 128.0
HB_SFREQ = 8.0
NAMES = ("FC3", "C3", "CP3", "FC4", "C4", "CP4", "Cz", "Pz")


class Signals(NamedTuple):
    """One simulated person."""

    eeg: np.ndarray  # (n_channels, n_times) in µV
    hbo: np.ndarray  # (n_pairs, n_times) in µM
    onsets: np.ndarray = np.empty(0)  # in seconds
    belt: np.ndarray = np.empty(0)  # breathing, at the rate of HbO


def band_noise(rng: np.random.Generator, shape: tuple[int, ...], sfreq: float, low: float, high: float) -> np.ndarray:
    """Noise in a band, of variance 1."""
    sos = signal.butter(2, (low, high), "bandpass", fs=sfreq, output="sos")
    margin = round(3 * sfreq / (high - low))  # in which the filter settles
    noise = signal.sosfilt(sos, rng.standard_normal((*shape[:-1], shape[-1] + margin)))[..., margin:]
    return np.asarray(noise / noise.std(axis=-1, keepdims=True))


def pink(rng: np.random.Generator, shape: tuple[int, ...], exponent: float = 1.0) -> np.ndarray:
    """Noise of variance 1, whose power falls as 1/f to the ``exponent``. Its end does not join its start."""
    spectrum = np.fft.rfft(rng.standard_normal((*shape[:-1], 2 * shape[-1])))
    noise = np.fft.irfft(spectrum / (1.0 + np.arange(spectrum.shape[-1])) ** (exponent / 2))[..., : shape[-1]]
    return np.asarray(noise / noise.std(axis=-1, keepdims=True))


def at_eeg_rate(values: np.ndarray, n_times: int) -> np.ndarray:
    """Interpolate from the rate of HbO to that of the EEG."""
    return np.asarray(np.interp(np.arange(n_times) / SFREQ, np.arange(len(values)) / HB_SFREQ, values))


def background(rng: np.random.Generator, seconds: float, n_channels: int = 4, n_pairs: int = 4) -> Signals:
    """Unrelated signals. The EEG is 1/f with wandering alpha; HbO has drift, Mayer waves, breath and pulse."""
    n_eeg = round(seconds * SFREQ)
    n_hb = round(seconds * HB_SFREQ)
    alpha = band_noise(rng, (n_eeg,), SFREQ, 9, 11) * at_eeg_rate(np.exp(0.3 * pink(rng, (n_hb,), 1.5)), n_eeg)
    eeg = (np.eye(n_channels) + 0.3) @ (8 * pink(rng, (n_channels, n_eeg)))
    eeg += np.outer(rng.uniform(1, 4, n_channels), alpha)
    waves = [band_noise(rng, (n_hb,), HB_SFREQ, *band) for band in ((0.08, 0.12), (0.2, 0.3), (1.0, 1.2))]
    hbo = rng.uniform(0.5, 1.5, (n_pairs, 3)) * [0.15, 0.08, 0.2] @ waves + 0.4 * pink(rng, (n_pairs, n_hb), 1.5)
    return Signals(eeg, hbo + rng.normal(0, 0.05, hbo.shape))


def hrf_response(drive: np.ndarray, peak: float, shape: float, undershoot: float = 0.0) -> np.ndarray:
    """Convolve ``drive``, at the rate of HbO, with a gamma response that is highest ``peak`` seconds later."""
    seconds = np.arange(32 * HB_SFREQ) / HB_SFREQ
    kernel = stats.gamma.pdf(seconds, shape, scale=peak / (shape - 1)) - undershoot * stats.gamma.pdf(seconds, 15)
    return np.asarray(signal.lfilter(kernel / HB_SFREQ, 1, drive))


def blocks(rng: np.random.Generator, n_trials: int, duration: float = 10.0) -> tuple[np.ndarray, np.ndarray]:
    """Onsets 28 to 32 s apart, and the task at the rate of HbO, with an effort that varies."""
    onsets = np.cumsum(rng.uniform(28, 32, n_trials)) - 10
    times = np.arange(round((onsets[-1] + 30) * HB_SFREQ))[:, None] / HB_SFREQ
    return onsets, ((times >= onsets) & (times < onsets + duration)) @ rng.uniform(0.7, 1.3, n_trials)


def resting(rng: np.random.Generator, seconds: float = 900, delay: float = 8.0) -> Signals:
    """Alpha's power takes HbO down ``delay`` seconds later. Beta's follows alpha's in part, and moves no HbO."""
    eeg, hbo, *_ = background(rng, seconds)
    slow = band_noise(rng, (2, hbo.shape[1]), HB_SFREQ, 0.01, 0.15)
    alpha_envelope = at_eeg_rate(np.exp(0.4 * slow[0]), eeg.shape[1])
    beta_envelope = at_eeg_rate(np.exp(0.4 * (0.75 * slow[0] + 0.66 * slow[1])), eeg.shape[1])
    alpha = alpha_envelope * band_noise(rng, eeg.shape[1:], SFREQ, 9, 12)
    beta = beta_envelope * band_noise(rng, eeg.shape[1:], SFREQ, 18, 26)
    dip = hrf_response(stats.zscore((alpha**2).reshape(hbo.shape[1], -1).mean(axis=1)), delay, 10)
    gains = rng.uniform(0.5, 1, (len(eeg), 1))
    return Signals(eeg + gains * (12 * alpha + 5 * beta), hbo - 0.15 * stats.zscore(dip))


def coupled(rng: np.random.Generator, seconds: float = 600, *, neural: float = 0.3, breath: float = 0.0) -> Signals:
    """A slow wave of the first pair modulates 30-35 Hz in the first channel. Breathing modulates 15-20 Hz in all."""
    eeg, hbo, *_ = background(rng, seconds)
    wave = band_noise(rng, hbo.shape[1:], HB_SFREQ, 0.07, 0.16)
    belt = band_noise(rng, hbo.shape[1:], HB_SFREQ, 0.18, 0.32)
    gamma = band_noise(rng, eeg.shape[1:], SFREQ, 31, 34)
    beta = band_noise(rng, eeg.shape[1:], SFREQ, 16, 19)
    eeg[0] += 3 * gamma * np.exp(neural * at_eeg_rate(wave, eeg.shape[1]))
    eeg += 3 * beta * np.exp(breath * at_eeg_rate(belt, eeg.shape[1]))
    hbo[0] += 0.3 * wave
    hbo += [0.3 * np.roll(belt, delay) for delay in rng.integers(4, 20, len(hbo))]
    return Signals(eeg, hbo, belt=belt + rng.normal(0, 0.05, len(belt)))


def tapping(rng: np.random.Generator, peak: float, n_trials: int = 15) -> Signals:
    """A task weakens mu and beta, mostly in three of six channels, and raises HbO in three of six pairs."""
    onsets, task = blocks(rng, n_trials)
    eeg, hbo, *_ = background(rng, len(task) / HB_SFREQ, 6, 6)
    rhythms = 8 * band_noise(rng, eeg.shape[1:], SFREQ, 10, 13) + 4 * band_noise(rng, eeg.shape[1:], SFREQ, 18, 24)
    eeg += np.outer([0.6, 1, 0.6, 0.1, 0.2, 0.1], rhythms * (1 - 0.5 * at_eeg_rate(task, eeg.shape[1])))
    return Signals(eeg, hbo + np.outer([1, 0.8, 0.8, 0.2, 0, 0], hrf_response(task, peak, 6, 0.2)), onsets)


def streams_of(signals: Signals, labels: Sequence[str] = (), n_short: int = 0) -> list[Stream]:
    """The signals as a recording's streams. HbR mirrors HbO, and the last ``n_short`` pairs are short."""
    distances = [30.0] * (len(signals.hbo) - n_short) + [8.0] * n_short
    optical = [
        Channel(
            name=f"S{n}_D{n} {kind}", type=kind, source=f"S{n}", detector=f"D{n}", distance=mm, position=(30 * n, 0, 0)
        )
        for n, mm in enumerate(distances, start=1)
        for kind in ("hbo", "hbr")
    ]
    hbr = -0.3 * signals.hbo + 0.03 * pink(np.random.default_rng(len(signals.hbo.T)), signals.hbo.shape)
    parts: list[tuple[Kind, float, list[Channel], np.ndarray]] = [
        ("eeg", SFREQ, [Channel(name=name, type="eeg") for name in NAMES[: len(signals.eeg)]], signals.eeg),
        ("fnirs", HB_SFREQ, optical, np.stack((signals.hbo, hbr), axis=1).reshape(len(optical), -1)),
        ("aux", HB_SFREQ, [Channel(name="Resp")], signals.belt[None]),
    ]
    streams = [
        Stream(
            StreamInfo(name=kind, kind=kind, sfreq=sfreq, channels=tuple(channels), dtype="float64"),
            np.ascontiguousarray(values.T),
            np.arange(values.shape[1]) / sfreq,
        )
        for kind, sfreq, channels, values in parts
        if values.size
    ]
    cues = text_samples(list(labels) or ["go"] * len(signals.onsets))
    if len(cues):
        streams.append(Stream(text_stream("cues"), cues, signals.onsets))
    return streams


def analysed(name: str, people: Sequence[list[Stream]], **options: Any) -> Findings:
    """Run an analysis as ``bci analyze`` does, cleaning included, with one recording in memory for each person."""
    request = Request(name, options)
    results = {}
    for number, streams in enumerate(people):
        outcome = analyse_recordings([Recording(Path("planted"), streams)], request, seed=number, notes=[])
        results[str(number)] = outcome.found
    return study_of(request).conclude(results, request, [])
