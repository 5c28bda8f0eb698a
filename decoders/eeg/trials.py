"""The EEG of some trials, measured once for all folds: what every EEG decoder is fitted from."""

from collections.abc import Sequence

import numpy as np

from decoders.core.evidence import Span
from decoders.core.hops import HUGE, gap_seconds
from decoders.core.settings import Settings
from decoders.core.trials import Signal, Trials, mostly_working, positions
from decoders.eeg.preprocess import flat_samples
from decoders.eeg.reference import Cap, Derivation, check_names, derive, eye_channels
from decoders.errors import DecoderError
from decoders.kernels.filters import design_bandpass, filter_from_rest
from decoders.model import has_rest
from decoders.quality import at_rail

MEMORY = 120.0  # seconds over which re-centring forgets: long enough to hold several trials of each class
TRUST = 10.0  # seconds of new signal that the training's centre is worth
_LEAD_IN = 2.0  # seconds, by which the band-pass filters have forgotten how they started
_EYE_BAND = (1.0, 7.0)  # Hz. Fitted in the rhythms' own bands, the regression would take out the brain as well
_MOST_BEFORE = 2.0  # seconds before the cue that a response is measured against
_MOST_NOISE = 75.0  # µV rms, as in Ning (2023)


def _bad_channels(samples: np.ndarray, flat: int) -> np.ndarray:
    """Which channels of (n_samples, n_channels) the kernel would flag."""
    repeats = np.cumsum(np.vstack((np.zeros_like(samples[:1], bool), samples[1:] == samples[:-1])), axis=0)
    frozen = (repeats[flat - 1 :] - repeats[: max(len(repeats) - flat + 1, 0)] == flat - 1).any(axis=0)
    return np.asarray(frozen | at_rail(samples, flat) | ~(np.abs(samples) < HUGE).all(axis=0))


def too_noisy(sizes: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Which of the channels' ``sizes`` in µV stand out, against the channels ``usual``."""
    return np.asarray(sizes > max(_MOST_NOISE, 3 * np.median(sizes[usual])))


def check_rate(sfreq: float, settings: Settings) -> None:
    top = max(high for _, high in settings.eeg_bands)
    if sfreq <= 2.1 * top:
        raise DecoderError(
            f"EEG at {sfreq:g} Hz cannot hold rhythms up to {top:g} Hz. Record at a higher rate, or lower --bands."
        )


class EegTrials:
    """Holds each trial's covariances and faults. A subclass turns them into a front end and a classifier."""

    modality = "eeg"

    def __init__(
        self,
        signals: Sequence[Signal],
        sfreq: float,
        names: Sequence[str],
        cap: Cap,
        trials: Trials,
        settings: Settings,
    ) -> None:
        """``names`` are the channels as they are spelt, and ``cap`` the same as they are compared."""
        check_rate(sfreq, settings)
        check_names(cap, settings)
        self.signals, self.names, self.cap = signals, names, cap
        self._sfreq, self._trials, self._settings = sfreq, trials, settings
        self.bands = settings.eeg_bands
        self._sos = np.array([design_bandpass(band, sfreq, settings.eeg.order) for band in self.bands])
        self._bank = [*self._sos, *([design_bandpass(_EYE_BAND, sfreq, 2)] if settings.eog else [])]
        self._recentres = settings.recentres(has_rest=has_rest(trials.classes))
        self._hop = round(settings.hop_seconds * sfreq)
        hop = self._hop / sfreq
        start, end = settings.window
        self._window_hops = max(min(round(settings.eeg.seconds / hop), int((end - start) / hop) - 2), 1)
        self.span = Span(first=start + self._window_hops * hop, last=end, hop=hop, averages=True)
        self.extent = end - start
        self._bad = np.ones((len(trials.labels), len(names)), bool)
        self._covariances = np.zeros((len(trials.labels), len(self._bank), len(names), len(names)))
        for run, signal in enumerate(signals):
            members = np.flatnonzero(trials.runs == run)
            edges = positions(signal.timestamps, trials.onsets[members, None] + [start - _LEAD_IN, start, end])
            for trial, (lead, first, stop) in zip(members.tolist(), edges, strict=True):
                self._measure(trial, signal, lead, first, stop)
        self.powers = np.diagonal(self._covariances[:, : len(self._sos)], axis1=2, axis2=3)  # (trial, band, channel)

    def _measure(self, trial: int, signal: Signal, lead: int, first: int, stop: int) -> None:
        gaps = (
            lead + 1 + np.flatnonzero(np.abs(np.diff(signal.timestamps[lead:stop])) > gap_seconds("eeg", self._sfreq))
        )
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
        for band, sos in enumerate(self._bank):
            filtered = filter_from_rest(sos, samples)[first - lead :]
            self._covariances[trial, band] = filtered.T @ filtered / len(filtered)

    def _working(self, train: np.ndarray, wanted: np.ndarray, notes: list[str]) -> np.ndarray:
        """Which channels work in most of the trials that have any signal. The notes speak of the ``wanted`` ones."""
        works = mostly_working(self._bad[train])
        if not (works & wanted).any():
            raise DecoderError(
                "No EEG channel is usable: all are flat, non-finite or absent during the trials. "
                "Check the recording and --window."
            )
        size = np.sqrt(np.median(self.powers[train[~self._bad[train].all(axis=1)]].sum(axis=1), axis=0))
        is_noisy = too_noisy(size, works & wanted) & (self._settings.reject != "none")
        is_noisy &= np.array(self.cap.types) == "eeg"
        for reason, failing in (("flat, saturated or non-finite", ~works), ("noisy", works & is_noisy)):
            if left_out := [self.names[at] for at in np.flatnonzero(failing & wanted).tolist()]:
                notes.append(f"Left out as {reason}: {', '.join(left_out)}.")
        return np.asarray(works & ~is_noisy)

    def _decoded(self, names: Sequence[str]) -> np.ndarray:
        """Which of the derived channels this decoder looks at."""
        return np.ones(len(names), bool)

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """Those that work and are needed, the scalp's first. Any other may fail later without stopping the decoder."""
        working = np.flatnonzero(self._working(train, np.array(self.cap.types) == "eeg", notes))
        matrix, names = derive(cap := self.cap.only(working), self._settings, None)
        needed = matrix[self._decoded(names)].any(axis=0)
        needed[eye_channels(cap, self._settings)] = True
        return working[needed]

    def n_extras(self, channels: np.ndarray) -> int:
        return sum(self.cap.types[at] != "eeg" for at in channels)

    def usable(self, channels: np.ndarray) -> np.ndarray:
        """Which trials (n_trials,) are clean on ``channels``."""
        return np.asarray(~self._bad[:, channels].any(axis=1))

    def sizes(self, channels: np.ndarray) -> np.ndarray:
        """Each trial's mean power, by which artefacts are found."""
        return np.asarray(self.powers[:, :, channels].mean(axis=(1, 2)))

    def changes(self, train: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Log power at the start of each window, less that in as long a stretch before its cue: (n_trials, n)."""
        length = round(min(self.extent, _MOST_BEFORE) * self._sfreq)
        rows = [np.empty((0, len(self._sos) * len(channels)))]
        for run, onset in zip(self._trials.runs[train], self._trials.onsets[train], strict=True):
            signal, start = self.signals[run], self._settings.window[0]
            cue, first = positions(signal.timestamps, onset + np.array([0, start]))
            if (lead := cue - length - round(self._sfreq / 2)) >= 0:
                samples = signal.samples[lead : first + length, signal.picks[channels]].astype(np.float64)
                if (np.abs(samples) < HUGE).all():
                    squares = np.hstack([filter_from_rest(sos, samples) for sos in self._sos]) ** 2
                    before, during = squares[cue - lead - length : cue - lead].mean(0), squares[first - lead :].mean(0)
                    rows.append(np.log((during + 1e-300) / (before + 1e-300))[None])
        return np.concatenate(rows)

    def by_channel(self) -> tuple[list[str], np.ndarray]:
        """The scalp's working channels, and their log power (n_trials, n_channels, n_bands); NaN where they fail.

        A whole cap is referenced to its average, so that no place on it is favoured.
        """
        kept = np.flatnonzero(mostly_working(self._bad) & (np.array(self.cap.types) == "eeg"))
        mixing = np.eye(len(kept)) - (len(kept) >= 8) / len(kept)
        powers = np.array(
            [((mixing @ self._of(np.array([t]), kept)[0]) * mixing).sum(2).T for t in range(len(self._bad))]
        )
        features = np.where(self._bad[:, kept, None], np.nan, np.log(np.maximum(powers, 1e-300)))
        return [self.names[at] for at in kept.tolist()], features

    def _of(self, train: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """(n_train, n_bands, n_channels, n_channels)"""
        return self._covariances[np.ix_(train, np.arange(len(self._sos)), channels, channels)]

    def _derive(self, train: np.ndarray, channels: np.ndarray) -> Derivation:
        slow = self._covariances[train, -1].mean(axis=0)[np.ix_(channels, channels)] if self._settings.eog else None
        return derive(self.cap.only(channels), self._settings, slow)

    @staticmethod
    def _remark_on_rank(rank: int, derivation: Derivation, notes: list[str]) -> None:
        if rank < np.linalg.matrix_rank(derivation.matrix):
            notes.append(
                f"The {len(derivation.names)} EEG channels hold {rank} independent signals (average reference or "
                "bridged electrodes); the decoder works at that rank."
            )
