"""Fitting the EEG front end to trials."""

from collections.abc import Sequence

import numpy as np

from decoders.csp import class_means, data_subspace, fit_csp
from decoders.eeg import EegFrontEnd, flat_samples
from decoders.errors import DecoderError
from decoders.evidence import Span
from decoders.filters import design_bandpass, filter_from_rest
from decoders.hops import HUGE, gap_seconds
from decoders.settings import Settings
from decoders.trials import Signal, Trials, mostly_working, positions

_LEAD_IN = 2.0  # seconds, by which the band-pass filters have forgotten how they started


def _bad_channels(samples: np.ndarray, flat: int) -> np.ndarray:
    """Which channels of (n_samples, n_channels) the kernel would flag."""
    repeats = np.cumsum(np.vstack((np.zeros_like(samples[:1], bool), samples[1:] == samples[:-1])), axis=0)
    frozen = (repeats[flat - 1 :] - repeats[: max(len(repeats) - flat + 1, 0)] == flat - 1).any(axis=0)
    clipped = np.maximum(*((samples == end).sum(axis=0) for end in (samples.min(axis=0), samples.max(axis=0)))) >= flat
    return np.asarray(frozen | clipped | ~(np.abs(samples) < HUGE).all(axis=0))


class EegFitter:
    """Holds each trial's covariances, which do not depend on the fold."""

    modality = "eeg"

    def __init__(
        self,
        signals: Sequence[Signal],
        sfreq: float,
        names: Sequence[str],
        trials: Trials,
        settings: Settings,
    ):
        top = max(high for _, high in settings.bands)
        if sfreq <= 2.1 * top:
            raise DecoderError(f"EEG at {sfreq:g} Hz cannot hold rhythms up to {top:g} Hz. Record at a higher rate.")
        self.signals, self.names = signals, names
        self._sfreq, self._trials, self._settings = sfreq, trials, settings
        self._sos = np.array([design_bandpass(band, sfreq, settings.filter_order) for band in settings.bands])
        self._hop = round(settings.hop_seconds * sfreq)
        hop = self._hop / sfreq
        start, end = settings.window
        self._window_hops = max(min(round(settings.sliding_seconds / hop), int((end - start) / hop) - 2), 1)
        self.span = Span(first=start + self._window_hops * hop, last=end, hop=hop, averages=True)
        self.extent = end - start
        self.windows_per_trial = self.extent / (self._window_hops * hop)  # that do not overlap
        self._bad = np.ones((len(trials.labels), len(names)), bool)
        self._covariances = np.zeros((len(trials.labels), len(self._sos), len(names), len(names)))
        for run, signal in enumerate(signals):
            members = np.flatnonzero(trials.runs == run)
            edges = positions(signal.stamps, trials.onsets[members, None] + [start - _LEAD_IN, start, end])
            for trial, (lead, first, stop) in zip(members.tolist(), edges, strict=True):
                self._measure(trial, signal, lead, first, stop)

    def _measure(self, trial: int, signal: Signal, lead: int, first: int, stop: int) -> None:
        gaps = lead + 1 + np.flatnonzero(np.abs(np.diff(signal.stamps[lead:stop])) > gap_seconds("eeg", self._sfreq))
        lead = gaps.max(initial=lead)
        if lead > first or stop - first < 0.8 * self.extent * self._sfreq:
            return
        samples = signal.samples[lead:stop, signal.picks].astype(np.float64)
        samples[~(np.abs(samples) < HUGE)] = np.nan
        self._bad[trial] = _bad_channels(samples[first - lead :], flat_samples(self._sfreq))
        if (holes := np.isnan(samples)).any():  # hold the last good value, as the kernel does
            rows = np.maximum.accumulate(np.where(holes, 0, np.arange(len(samples))[:, None]), axis=0)
            rows = np.maximum(rows, np.argmin(holes, axis=0))
            samples = np.nan_to_num(np.take_along_axis(samples, rows, axis=0))
        for band, sos in enumerate(self._sos):
            filtered = filter_from_rest(sos, samples)[first - lead :]
            self._covariances[trial, band] = filtered.T @ filtered / len(filtered)

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """The channels that work in most of the trials that have any signal."""
        kept = np.flatnonzero(mostly_working(self._bad[train]))
        if not len(kept):
            raise DecoderError(
                "No EEG channel is usable: all are flat, non-finite or absent during the trials. "
                "Check the recording and --window."
            )
        if left_out := [name for at, name in enumerate(self.names) if at not in kept]:
            notes.append(f"Left out as flat, saturated or non-finite: {', '.join(left_out)}.")
        return kept

    def usable(self, channels: np.ndarray) -> np.ndarray:
        """Which trials (n_trials,) are clean on ``channels``."""
        return np.asarray(~self._bad[:, channels].any(axis=1))

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> EegFrontEnd:
        labels = self._trials.labels[train]
        means = [
            class_means(self._covariances[train, band][:, channels][:, :, channels], labels)
            for band in range(len(self._sos))
        ]
        basis = data_subspace(np.mean(means, axis=(0, 1)))
        rank = basis.shape[1]
        if rank < len(channels):
            notes.append(
                f"The {len(channels)} EEG channels hold {rank} independent signals (average reference or "
                "bridged electrodes); the decoder works at that rank."
            )
        n_classes = len(self._trials.classes)
        n_filters = min(max(self._settings.n_filters, 2 * n_classes), rank)
        filters = np.array([fit_csp(band, basis, n_filters, self._settings.csp_shrinkage) for band in means])
        return EegFrontEnd(
            sfreq=self._sfreq, hop=self._hop, window_hops=self._window_hops, sos=self._sos, filters=filters
        )
