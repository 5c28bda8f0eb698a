"""Fitting the fNIRS front end to trials."""

from collections.abc import Sequence

import numpy as np

from decoders.errors import DecoderError
from decoders.evidence import Span
from decoders.filters import design_bandpass
from decoders.fnirs import FnirsFrontEnd
from decoders.haemoglobin import HaemoglobinStream
from decoders.lda import MOST_MISSING
from decoders.probe import Pair, nearest_shorts, pair_unmixing
from decoders.settings import BASELINE_SECONDS, Settings
from decoders.trials import Signal, Trials, mostly_working, positions


class FnirsFitter:
    """Holds each trial's products of long and short pairs, which do not depend on the fold."""

    modality = "fnirs"
    windows_per_trial = 1.0

    def __init__(
        self,
        signals: Sequence[Signal],
        sfreq: float,
        names: Sequence[str],
        trials: Trials,
        settings: Settings,
        pairs: Sequence[Pair],
        raw_light: bool,
    ) -> None:
        """``names`` and the signals' picks are ordered by pair, then by input."""
        if sfreq < 1:
            raise DecoderError(f"fNIRS at {sfreq:g} Hz is too slow to decode. Record at 1 Hz or more.")
        known = {nm for pair in pairs for nm in pair.wavelengths}
        if unknown := set(settings.path_length_factors) - known:
            listed = ", ".join(f"{nm:g} nm" for nm in sorted(known)) or "none, being haemoglobin already"
            raise DecoderError(f"--dpf names {min(unknown):g} nm, but the stream's wavelengths are {listed}.")
        self.signals, self.names = signals, names
        self._sfreq, self._pairs, self._raw_light = sfreq, pairs, raw_light
        self._unmix = np.array([pair_unmixing(pair, settings.path_length_factors) for pair in pairs])
        self._n_inputs = self._unmix.shape[2]
        self._short = np.array([pair.short for pair in pairs])
        self._sos = design_bandpass(settings.fnirs_band, sfreq, 2)
        self._hop = max(round(settings.fnirs_hop_seconds * sfreq), 1)
        start, end = settings.fnirs_window
        self.span = Span(first=start, last=end, hop=self._hop / sfreq, averages=False)
        self.extent = end + BASELINE_SECONDS
        self._bad = np.ones((len(trials.labels), len(pairs)), bool)
        self._products = np.zeros((len(trials.labels), 2, len(pairs), self._short.sum()))
        self._squares = np.zeros((len(trials.labels), 2, len(pairs)))
        for run, signal in enumerate(signals):
            self._measure(signal, np.flatnonzero(trials.runs == run), trials.onsets)

    def _measure(self, signal: Signal, members: np.ndarray, onsets: np.ndarray) -> None:
        columns = signal.picks.reshape(len(self._pairs), -1)
        stream = HaemoglobinStream(columns, self._unmix, self._raw_light, self._sos, self._sfreq)
        values, usable, restarts = stream.process(signal.samples, signal.stamps)
        edges = positions(signal.stamps, onsets[members, None] + [-BASELINE_SECONDS, self.span.last])
        for trial, (first, stop) in zip(members, edges, strict=True):
            if stop - first >= 0.8 * self.extent * self._sfreq and not restarts[first:stop].any():
                part = values[first:stop]
                self._bad[trial] = ~usable[first:stop].all(axis=0)
                self._products[trial] = part.transpose(1, 2, 0) @ part[:, :, self._short].transpose(1, 0, 2)
                self._squares[trial] = (part**2).sum(axis=0)

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """The channels of the pairs that work in most of the trials that have any signal, long pairs first."""
        kept = mostly_working(self._bad[train])
        if not (kept & ~self._short).any():
            raise DecoderError(
                "No fNIRS pair of 15 mm or more is usable: all are dark, saturated or absent during the "
                "trials. Check the recording, its distances and --fnirs-window."
            )
        if not kept.all():
            listed = ", ".join(self._pairs[at].name for at in np.flatnonzero(~kept).tolist())
            notes.append(f"Left out as dark, frozen or saturated: {listed}.")
        if not (kept & self._short).any():
            notes.append("There is no short fNIRS pair, so blood flow in the scalp is not removed.")
        order = np.r_[np.flatnonzero(kept & ~self._short), np.flatnonzero(kept & self._short)]
        return (order[:, None] * self._n_inputs + np.arange(self._n_inputs)).ravel()

    def _pairs_of(self, channels: np.ndarray) -> np.ndarray:
        return channels[:: self._n_inputs] // self._n_inputs

    def usable(self, channels: np.ndarray) -> np.ndarray:
        """Which trials (n_trials,) have light on most of ``channels``."""
        return np.asarray(self._bad[:, self._pairs_of(channels)].mean(axis=1) <= MOST_MISSING)

    def _regress(self, train: np.ndarray, long: int, candidates: np.ndarray) -> tuple[int, np.ndarray]:
        """The candidate short pair that explains most of a long pair's HbO, and its least-squares shares."""
        best: tuple[float, int, np.ndarray] = (-1.0, -1, np.zeros(2))
        for short in candidates:
            clean = train[~(self._bad[train, long] | self._bad[train, short])]
            products = self._products[clean, :, long, self._short[:short].sum()].sum(axis=0)
            squares = self._squares[clean, :, short].sum(axis=0)
            if (squares > 0).all() and (explained := products[0] ** 2 / squares[0]) > best[0]:
                best = (explained, int(short), products / squares)
        return best[1:]

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> FnirsFrontEnd:
        order = self._pairs_of(channels)
        shorts = order[self._short[order]]
        short_pairs = [self._pairs[at] for at in shorts]
        fits = [
            self._regress(train, long, shorts[nearest_shorts(self._pairs[long], short_pairs)])
            for long in order[~self._short[order]]
        ]
        span = self.span
        window_hops = max(round((span.last - span.first) / span.hop), 2)
        return FnirsFrontEnd(
            sfreq=self._sfreq,
            hop=self._hop,
            window_hops=window_hops,
            lag_hops=max(round(span.last / span.hop), window_hops),
            baseline_hops=max(round(BASELINE_SECONDS / span.hop), 1),
            raw_light=self._raw_light,
            unmix=self._unmix[order],
            sos=self._sos,
            shorts=tuple(-1 if short < 0 else order.tolist().index(short) for short, _ in fits),
            scalp_share=np.column_stack([share for _, share in fits]),
        )
