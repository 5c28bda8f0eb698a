"""The covariances and faults of EEG trials, measured once for all folds. Every EEG decoder is fitted from them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from decoders.core.evidence import Span
from decoders.core.hops import HUGE, gap_seconds
from decoders.core.notes import LeftOut
from decoders.core.settings import Settings
from decoders.core.spelling import option
from decoders.core.trials import Signal, Trials, mostly_working, sample_indices
from decoders.designs import Bands
from decoders.eeg.preprocess import at_rail, flat_samples, has_flat_run
from decoders.eeg.reference import Cap, Derivation, check_names, derive, eog_channels
from decoders.errors import DecoderError
from decoders.kernels.filters import design_bandpass, filter_from_rest
from decoders.model import has_rest

MEMORY = 120.0  # seconds over which re-centring forgets: long enough to hold several trials of each class
TRUST = 10.0  # seconds of new signal that the training's centre is worth
_LEAD_IN_SECONDS = 2.0  # by then the band-pass filters have forgotten how they started
_EOG_BAND = (1.0, 7.0)  # Hz. Fitted in the rhythms' own bands, the regression would take out the brain as well
_MAX_BASELINE_SECONDS = 2.0  # before the cue, against which a response is measured
_MAX_NOISE = 75.0  # µV rms, as in Ning (2023)
_MIN_FOR_AVERAGE_REFERENCE = 8  # channels; fewer are not a whole cap


def _read(signal: Signal, start: int, stop: int) -> np.ndarray:
    """Some of a signal's samples (n_samples, n_channels), with NaN for any that the kernel would call non-finite."""
    samples = signal.samples[start:stop].take(signal.picks, axis=1).astype(np.float64, copy=False)
    if not -HUGE < samples.min() <= samples.max() < HUGE:
        samples[~(np.abs(samples) < HUGE)] = np.nan
    return samples


def _bad_channels(samples: np.ndarray, n_flat: int) -> np.ndarray:
    """Which channels of ``samples`` (n_samples, n_channels) the kernel would flag as flat, saturated or non-finite."""
    is_flat = (samples[1:] == samples[:-1]).sum(axis=0) >= n_flat - 1  # few channels repeat so many values in all
    is_flat[is_flat] = has_flat_run(samples[:, is_flat], n_flat)
    is_finite = (np.abs(samples) < HUGE).all(axis=0)
    return np.asarray(is_flat | at_rail(samples, n_flat) | ~is_finite)


def _hold_last_good(samples: np.ndarray) -> np.ndarray:
    """``samples`` (n_samples, n_channels) with each NaN replaced by the last good value, as the kernel does it."""
    is_missing = np.isnan(samples)
    if not is_missing.any():
        return samples
    last_good = np.maximum.accumulate(np.where(is_missing, 0, np.arange(len(samples))[:, None]), axis=0)
    first_good = np.argmin(is_missing, axis=0)
    return np.nan_to_num(np.take_along_axis(samples, np.maximum(last_good, first_good), axis=0))


def too_noisy(amplitudes: np.ndarray, compared: np.ndarray) -> np.ndarray:
    """Which channels' ``amplitudes`` in µV are over 75, and over three times the median of the ``compared`` ones."""
    return np.asarray(amplitudes > max(_MAX_NOISE, 3 * np.median(amplitudes[compared])))


def check_rate(sfreq: float, settings: Settings) -> None:
    """Refuse a sampling rate that is too low for the decoder's bands."""
    highest = max(high for _, high in settings.eeg_bands)
    if sfreq <= 2.1 * highest:
        raise DecoderError(
            f"EEG at {sfreq:g} Hz cannot hold rhythms up to {highest:g} Hz. "
            f"Record at a higher rate, or lower {option('bands')}."
        )


class EegTrials:
    """Each trial's covariances and faulty channels. A subclass turns them into a front end and a classifier.

    In the methods, ``train`` holds indices of trials, and ``channels`` indices into ``names``.
    """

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
        """``signals`` has one item a run. ``names`` are the channels as they are spelt, and ``cap`` as compared."""
        check_rate(sfreq, settings)
        check_names(cap, settings)
        self.signals = signals
        self.names = names
        self.cap = cap
        self._sfreq = sfreq
        self._trials = trials
        self._settings = settings
        self._is_scalp = np.array(cap.types) == "eeg"
        self.recentres = settings.recentres(has_rest=has_rest(trials.classes))

        self.bands, order = self._filter_bank()
        self._sos = np.array([design_bandpass(band, sfreq, order) for band in self.bands])
        self._measured_sos = list(self._sos)  # the decoder's bands, and then that of the EOG if it is needed
        if settings.eog:
            self._measured_sos.append(design_bandpass(_EOG_BAND, sfreq, 2))

        start, end = settings.window
        self.extent = end - start
        self._hop = round(settings.hop_seconds * sfreq)
        hop_seconds = self._hop / sfreq
        max_window_hops = int(self.extent / hop_seconds) - 2
        self._window_hops = max(min(round(settings.eeg.seconds / hop_seconds), max_window_hops), 1)
        first_end = start + self._window_hops * hop_seconds
        self.span = Span(first=first_end, last=end, hop=hop_seconds, averages=True, fade=self._fade())

        n_trials = len(trials.labels)
        self._bad = np.ones((n_trials, len(names)), bool)
        self._covariances = np.zeros((n_trials, len(self._measured_sos), len(names), len(names)))  # µV²
        for run, signal in enumerate(signals):
            in_run = np.flatnonzero(trials.runs == run)
            edges = sample_indices(
                signal.timestamps, trials.onsets[in_run, None] + [start - _LEAD_IN_SECONDS, start, end]
            )
            for trial, (lead_in, first, stop) in zip(in_run.tolist(), edges, strict=True):
                self._measure(trial, signal, lead_in, first, stop)
        # (n_trials, n_bands, n_channels) in µV²
        self.powers = np.diagonal(self._covariances[:, : len(self._sos)], axis1=2, axis2=3)

    def _filter_bank(self) -> tuple[Bands, int]:
        """The decoder's bands, and the order of their Butterworth filters."""
        return self._settings.eeg_bands, self._settings.eeg.order

    def _fade(self) -> float:
        """The weight of a trial's last window against its first."""
        return 1.0

    def _measure(self, trial: int, signal: Signal, lead_in: int, first: int, stop: int) -> None:
        """Measure samples ``first`` to ``stop``, filtered from ``lead_in`` on. A trial with a gap stays all bad."""
        steps = np.abs(np.diff(signal.timestamps[lead_in:stop]))
        after_gaps = lead_in + 1 + np.flatnonzero(steps > gap_seconds("eeg", self._sfreq))
        lead_in = after_gaps.max(initial=lead_in)
        if lead_in > first or stop - first < 0.8 * self.extent * self._sfreq:
            return
        samples = _read(signal, lead_in, stop)
        self._bad[trial] = _bad_channels(samples[first - lead_in :], flat_samples(self._sfreq))
        samples = _hold_last_good(samples)
        for band, sos in enumerate(self._measured_sos):
            filtered = filter_from_rest(sos, samples)[first - lead_in :]
            self._covariances[trial, band] = filtered.T @ filtered / len(filtered)

    def _working_channels(self, train: np.ndarray, wanted: np.ndarray, notes: list[str]) -> np.ndarray:
        """Which channels work in most of the trials that have any signal. The notes speak of the ``wanted`` ones."""
        works = mostly_working(self._bad[train])
        if not (works & wanted).any():
            raise DecoderError(
                "No EEG channel is usable: all are flat, non-finite or absent during the trials. "
                f"Check the recording and {option('window')}."
            )
        is_noisy = np.zeros_like(works)
        if self._settings.reject != "none":
            with_signal = train[~self._bad[train].all(axis=1)]
            amplitudes = np.sqrt(np.median(self.powers[with_signal].sum(axis=1), axis=0))
            is_noisy = too_noisy(amplitudes, works & wanted) & self._is_scalp
        for reason, failing in (("flat, saturated or non-finite", ~works), ("noisy", works & is_noisy)):
            left_out = [self.names[index] for index in np.flatnonzero(failing & wanted).tolist()]
            if left_out:
                notes.append(LeftOut(f"Left out as {reason}", left_out))
        return np.asarray(works & ~is_noisy)

    def _is_decoded(self, names: Sequence[str]) -> np.ndarray:
        """Which of the derived channels this decoder looks at."""
        return np.ones(len(names), bool)

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """The channels that work and that the decoder needs, the scalp's first.

        Any other may fail later without stopping the decoder.
        """
        working = np.flatnonzero(self._working_channels(train, self._is_scalp, notes))
        cap = self.cap.only(working)
        matrix, names = derive(cap, self._settings, None)
        needed = matrix[self._is_decoded(names)].any(axis=0)
        needed[eog_channels(cap, self._settings)] = True
        return working[needed]

    def n_extras(self, channels: np.ndarray) -> int:
        """How many of ``channels`` are not on the scalp, such as EOG."""
        return sum(self.cap.types[index] != "eeg" for index in channels)

    def usable(self, channels: np.ndarray) -> np.ndarray:
        """Which trials (n_trials,) are clean on ``channels``."""
        return np.asarray(~self._bad[:, channels].any(axis=1))

    def sizes(self, channels: np.ndarray) -> np.ndarray:
        """Each trial's mean power (n_trials,) in µV², by which artefacts are found."""
        return np.asarray(self.powers[:, :, channels].mean(axis=(1, 2)))

    def changes(self, train: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Each trial's response to its cue, as a change of log power: (n_trials, n_bands × n_channels).

        The start of the window is compared with as long a baseline before the cue. Trials that lack either are skipped.
        """
        changes = self._changes[train][:, :, channels].reshape(len(train), len(self._sos) * len(channels))
        return np.asarray(changes[~np.isnan(changes).any(axis=1)])

    @cached_property
    def _changes(self) -> np.ndarray:
        """The ``changes`` of all trials and channels (n_trials, n_bands, n_names), with NaN where they are unknown."""
        length = round(min(self.extent, _MAX_BASELINE_SECONDS) * self._sfreq)
        changes = np.full((len(self._bad), len(self._sos), len(self.names)), np.nan)
        for run, signal in enumerate(self.signals):
            in_run = np.flatnonzero(self._trials.runs == run)
            times = self._trials.onsets[in_run, None] + [0, self._settings.window[0]]
            for trial, (cue, first) in zip(in_run, sample_indices(signal.timestamps, times), strict=True):
                lead_in = cue - length - round(self._sfreq / 2)
                if lead_in < 0 or first >= len(signal.timestamps):
                    continue
                samples = _read(signal, lead_in, first + length)
                for band, sos in enumerate(self._sos):
                    squares = filter_from_rest(sos, samples) ** 2
                    before = squares[cue - lead_in - length : cue - lead_in].mean(axis=0)
                    during = squares[first - lead_in :].mean(axis=0)
                    changes[trial, band] = np.log((during + 1e-300) / (before + 1e-300))
        return changes

    def by_channel(self) -> tuple[list[str], np.ndarray]:
        """The scalp's working channels, and their log power (n_trials, n_channels, n_bands); NaN where they fail.

        A whole cap gets the common average reference, so that no place on it is favoured.
        """
        kept = np.flatnonzero(mostly_working(self._bad) & self._is_scalp)
        referencing = np.eye(len(kept))
        if len(kept) >= _MIN_FOR_AVERAGE_REFERENCE:
            referencing -= 1 / len(kept)
        powers = []
        for trial in range(len(self._bad)):
            covariances = self._band_covariances(np.array([trial]), kept)[0]
            powers.append(((referencing @ covariances) * referencing).sum(axis=2).T)
        features = np.where(self._bad[:, kept, None], np.nan, np.log(np.maximum(np.array(powers), 1e-300)))
        return [self.names[index] for index in kept.tolist()], features

    def _band_covariances(self, train: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """The trials' covariances in the decoder's bands: (n_train, n_bands, n_channels, n_channels)."""
        return self._covariances[np.ix_(train, np.arange(len(self._sos)), channels, channels)]

    def _derive(self, train: np.ndarray, channels: np.ndarray) -> Derivation:
        """The derivation of ``channels``, with any EOG regression fitted to the trials ``train``."""
        eog_covariance = None
        if self._settings.eog:
            eog_covariance = self._covariances[train, -1].mean(axis=0)[np.ix_(channels, channels)]
        return derive(self.cap.only(channels), self._settings, eog_covariance)

    @staticmethod
    def _note_rank(rank: int, derivation: Derivation, notes: list[str]) -> None:
        """Add a note if the data's ``rank`` is lower than the derivation alone would make it."""
        if rank < np.linalg.matrix_rank(derivation.matrix):
            notes.append(
                f"The {len(derivation.names)} EEG channels hold {rank} independent signals (average reference or "
                "bridged electrodes); the decoder works at that rank."
            )
