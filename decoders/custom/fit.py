"""Fitting the branch of a ``BranchDesign``."""

from collections.abc import Sequence

import numpy as np

from decoders.core.evidence import Span
from decoders.core.hops import HUGE, gap_seconds
from decoders.core.linear import CLASSIFIERS
from decoders.core.notes import LeftOut
from decoders.core.trials import Rows, Signal, Trials, mostly_working, sample_indices
from decoders.custom.classifier import fit_custom
from decoders.custom.front import CustomFrontEnd, features_of, first_sample
from decoders.custom.history import channel_faults
from decoders.custom.registry import blaming, find_design, plain_parameters
from decoders.designs import ClassifierDesign
from decoders.errors import DecoderError
from decoders.model import Classifier, FrontEnd

_LEAST_SAMPLES = 2  # in an epoch


class CustomFitter:
    """The ``Fitter`` of a design, which knows where each trial's epoch lies and which channels fail in it.

    Args:
        design_name: The design's name.
        signals: Its stream in each run.
        sfreq: Their sampling rate in Hz.
        names: The channels.
        channel_types: The types that those have.
        trials: All trials.
        window: The start and end of a trial, in seconds after its marker.
        hop_seconds: The time from one output to the next.
    """

    def __init__(
        self,
        design_name: str,
        signals: Sequence[Signal],
        sfreq: float,
        names: Sequence[str],
        channel_types: tuple[str, ...],
        trials: Trials,
        window: tuple[float, float],
        hop_seconds: float,
    ) -> None:
        self._name = design_name
        self._design = find_design(design_name)
        self._sfreq = sfreq
        self._channel_types = channel_types
        self._trials = trials
        self._start, end = window
        self._hop = max(round(hop_seconds * sfreq), 1)
        self._n_window_samples = round((end - self._start) * sfreq)
        self.modality = self._design.modality
        self.signals = signals
        self.names = names
        self.extent = end - self._start
        self._n_times, self.span = self._epoch_length_and_span(end)
        self._first_samples = np.zeros(len(trials.labels), int)  # of each trial's window in its run
        self._bad = np.ones((len(trials.labels), len(names)), bool)
        self._variances = np.zeros(self._bad.shape)
        for run, signal in enumerate(signals):
            self._measure_run(signal, np.flatnonzero(trials.runs == run))

    def _epoch_length_and_span(self, end: float) -> tuple[int, Span]:
        hop = self._hop / self._sfreq
        if self._design.seconds is None:
            n_times = self._n_window_samples
            first = max(self._start, 0.0)
        else:
            window_hops = max(round(self._design.seconds / hop), 1)
            n_times = window_hops * self._hop
            first = self._start + window_hops * hop
            if first + hop > end:
                raise DecoderError(
                    f"The decoder '{self._name}' slides epochs of {self._design.seconds:g} s, which a window of "
                    f"{self.extent:g} s has no room for. Lengthen the window, or shorten the epochs."
                )
        if n_times < _LEAST_SAMPLES:
            raise DecoderError(
                f"An epoch of the decoder '{self._name}' has under {_LEAST_SAMPLES} samples at {self._sfreq:g} Hz. "
                "Lengthen it."
            )
        is_locked = self._design.seconds is None
        return n_times, Span(first=first, last=end, hop=hop, averages=not is_locked, is_locked=is_locked)

    def _measure_run(self, signal: Signal, in_run: np.ndarray) -> None:
        starts = self._trials.onsets[in_run] + self._start
        gap = gap_seconds(self.modality, self._sfreq)
        for trial, start, near in zip(in_run, starts.tolist(), sample_indices(signal.timestamps, starts), strict=True):
            before = max(near - 2, 0)
            index = first_sample(signal.timestamps[before : near + 2], start, self._sfreq)
            if index is None:
                continue
            self._first_samples[trial] = before + index
            timestamps = signal.timestamps[before + index :][: self._n_window_samples]
            if len(timestamps) < self._n_window_samples or not (np.abs(np.diff(timestamps)) <= gap).all():
                continue
            samples = self._window_samples(trial, np.arange(len(self.names)))
            self._bad[trial] = channel_faults(samples, self._sfreq, self.modality) != 0
            self._variances[trial] = np.nan_to_num(samples).var(axis=0)

    def _window_samples(self, trial: int, channels: np.ndarray) -> np.ndarray:
        """The samples (n_times, n_channels) of a trial's whole window."""
        signal = self.signals[self._trials.runs[trial]]
        first = self._first_samples[trial]
        samples = signal.samples[first : first + self._n_window_samples, signal.picks[channels]].astype(np.float64)
        return np.where(np.abs(samples) < HUGE, samples, np.nan)

    @property
    def is_supervised(self) -> bool:
        """Whether the front end depends on the labels."""
        return self._design.fit is not None

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """The channels that work in most of these trials."""
        works = mostly_working(self._bad[train])
        if not works.any():
            raise DecoderError(
                f"No channel is usable for the decoder '{self._name}': all are flat, non-finite or absent during "
                "the trials. Check the recording and the window."
            )
        if not works.all():
            failing = [self.names[channel] for channel in np.flatnonzero(~works).tolist()]
            notes.append(LeftOut(f"Left out of '{self._name}' as flat, saturated or non-finite", failing))
        return np.flatnonzero(works)

    def n_extras(self, channels: np.ndarray) -> int:
        """The number of references or auxiliary signals, of which a design gets none."""
        return 0

    def usable(self, channels: np.ndarray) -> np.ndarray:
        """Which trials (n_trials,) are clean on these channels."""
        return np.asarray(~self._bad[:, channels].any(axis=1))

    def sizes(self, channels: np.ndarray) -> np.ndarray:
        """The mean variance of each trial's signal (n_trials,)."""
        return np.asarray(self._variances[:, channels].mean(axis=1))

    def changes(self, train: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """No rows: what a design's signal does after any cue is not known, so stacking starts out neutral."""
        return np.empty((0, 1))

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> CustomFrontEnd:
        """Fit the design's parameters to these trials."""
        parameters = {}
        if self._design.fit is not None:
            epochs = np.array([self._window_samples(trial, channels).T for trial in train])
            with blaming(self._name):
                parameters = plain_parameters(self._design.fit(epochs, self._trials.labels[train], self._sfreq))
        example = self._window_samples(train[0], channels)[: self._n_times]
        return CustomFrontEnd(
            design=self._name,
            parameters=parameters,
            stream_kind=self.modality,
            channel_types=self._channel_types,
            sfreq=self._sfreq,
            hop=self._hop,
            n_channels=len(channels),
            n_times=self._n_times,
            n_features=len(features_of(self._name, self._design, example, self._sfreq, parameters)),
            epoch_start=float(self._start) if self.span.is_locked else None,
        )

    def classify(self, front: FrontEnd, rows: Rows) -> Classifier:
        """Fit the design's classifier."""
        classifier = self._design.classifier
        if isinstance(classifier, ClassifierDesign):
            return fit_custom(self._name, classifier, rows.features, rows.labels)
        epochs_per_trial = self._n_window_samples / self._n_times  # that do not overlap
        n_independent = min(len(rows.labels), len(np.unique(rows.trials)) * epochs_per_trial)
        return CLASSIFIERS[classifier](rows.features, rows.labels, n_independent)
