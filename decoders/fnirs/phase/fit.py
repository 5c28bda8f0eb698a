"""Fitting the fNIRS decoders that take the phase as well as the amplitude."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from decoders.core.fitter import hops_by_trial, rows_of, with_every_class
from decoders.core.hops import gap_seconds
from decoders.core.linear import LinearClassifier
from decoders.core.notes import LeftOut
from decoders.core.settings import BASELINE_SECONDS, Settings
from decoders.core.spelling import option
from decoders.core.trials import Signal, Trials, sample_indices
from decoders.eeg.csp import class_means, data_subspace, fit_csp
from decoders.fnirs.features import FnirsFrontEnd
from decoders.fnirs.fit import FnirsFitter
from decoders.fnirs.phase.front import PhaseFrontEnd, Phases
from decoders.fnirs.phase.stream import PhaseStream, steps, turn_of
from decoders.fnirs.phase.weights import Windows, fit_weights, regression
from decoders.fnirs.probe import Pair
from decoders.fnirs.short_channels import task_regressors
from decoders.kernels.filters import filter_from_rest

_LEAST_ANGLE = np.radians(2)  # the root mean square over the pairs, below which the phases are not worth their faults
_MOST_FAILING = 0.25  # share of the trials
_CLIP = 5.0  # times the median size of a window: about 3.4 standard deviations
_LEAST_CORRELATION = 1.2  # of phases with amplitudes, times the root of their number, at which their slope is watched
_N_FOR_UNIT = 20_000  # samples of each run, from which the phases' unit is judged
_IMPULSE_SECONDS = 200.0  # over which the band-pass has rung out


class _Weighting(NamedTuple):
    """What ``Phases`` has of these names, and the angles of ``fit_weights``."""

    usual_steps: np.ndarray
    prediction: np.ndarray
    weights: np.ndarray
    angles: np.ndarray


def _clipped(windows: np.ndarray, like: np.ndarray) -> np.ndarray:
    """``windows`` (n_windows, ...) less the mean of those in ``like``, and without artefacts. NaN becomes 0."""
    like = np.ma.masked_invalid(like)
    centre = np.ma.median(like, axis=0).filled(0.0)
    limit = _CLIP * np.ma.median(np.abs(like - centre), axis=0).filled(0.0)
    mean = np.ma.clip(like - centre, -limit, limit).mean(axis=0).filled(0.0)
    return np.nan_to_num(np.clip(windows - centre, -limit, limit) - mean)


class PhaseFitter(FnirsFitter):
    """Fits a design that takes phases. Without any that work, the front end is one of amplitudes alone.

    ``phase_pairs`` holds the indices of the long pairs that have phases. Their channels come after those of the pairs,
    by pair and then by wavelength, and ahead of the auxiliary signals. Below, ``kept`` indexes ``phase_pairs``.
    """

    def __init__(
        self,
        signals: Sequence[Signal],
        sfreq: float,
        names: Sequence[str],
        trials: Trials,
        settings: Settings,
        pairs: Sequence[Pair],
        raw_light: bool,
        phase_pairs: Sequence[int],
    ) -> None:
        self._phase_pairs = np.array(phase_pairs, int)
        self._n_optical = len(names) - len(settings.aux) - len(phase_pairs) * len(pairs[0].wavelengths)
        among_picks = slice(self._n_optical, len(names) - len(settings.aux))
        amplitudes = [signal._replace(picks=np.delete(signal.picks, among_picks)) for signal in signals]
        super().__init__(amplitudes, sfreq, names, trials, settings, pairs, raw_light)
        self.signals = [new._replace(picks=old.picks) for new, old in zip(self.signals, signals, strict=True)]
        self._is_separate = settings.fnirs.phase == "separate"
        self._to_haemoglobin = np.array([np.eye(2)] * len(pairs))
        if self._is_separate and pairs[0].wavelengths:
            self._turn_to_light()

        self._n_baseline = max(round(BASELINE_SECONDS / self.span.hop), 1) * self._hop  # samples, as are the next two
        self._n_window = max(round((self.span.last - self.span.first) / self.span.hop), 2) * self._hop
        self._n_lag = max(round(self.span.last / self.span.hop) * self._hop, self._n_window)
        self._phases: list[np.ndarray] = []  # by run, (n_samples, 2, n_phase_pairs), band-passed
        self._windows: list[np.ndarray] = []  # by run, (n_hops, 2, n_pairs + n_phase_pairs); NaN where they fail
        # The mean step in each trial. It is NaN where the phase fails.
        self._steps = np.full((len(trials.labels), len(phase_pairs), self._n_wavelengths), np.nan)
        if len(phase_pairs):
            recorded = [signal.samples[:, self._phase_columns(signal)] for signal in signals]
            self._turn = turn_of(np.concatenate([phases[:_N_FOR_UNIT] for phases in recorded]))
            for run, phases in enumerate(recorded):
                self._measure_phases(run, phases)

    def _optical_columns(self, signal: Signal) -> np.ndarray:
        return signal.picks[: self._n_optical].reshape(len(self.pairs), -1)

    def _phase_columns(self, signal: Signal) -> np.ndarray:
        """The columns (n_phase_pairs, n_wavelengths) of a run's phases."""
        return signal.picks[self._n_optical : len(signal.picks) - self._n_aux].reshape(-1, self._n_wavelengths)

    def _picks(self, signal: Signal, front: FnirsFrontEnd, chosen: np.ndarray) -> np.ndarray:
        with_phase = chosen[list(front.phases.pairs)] if isinstance(front, PhaseFrontEnd) else chosen[:0]
        phases = self._phase_columns(signal)[np.searchsorted(self._phase_pairs, with_phase)]
        aux = signal.picks[len(signal.picks) - self._n_aux :]
        return np.concatenate((self._optical_columns(signal)[chosen].ravel(), phases.ravel(), aux))

    def _turn_to_light(self) -> None:
        """Put the optical densities per mm at the first and the last wavelength in the places of HbO and HbR."""
        distances = np.array([pair.distance for pair in self.pairs], float)
        to_light = np.linalg.pinv(self._unmix)[:, [0, -1]] / distances[:, None, None]
        self._to_haemoglobin = np.linalg.inv(to_light)
        self._unmix = to_light @ self._unmix
        self._hb = [np.einsum("pwc,tcp->twp", to_light, hb) for hb in self._hb]

    def _window_sums(self, series: np.ndarray, n_before: int, n_samples: int) -> np.ndarray:
        """For each hop, the sum over the ``n_samples`` of ``series`` that end ``n_before`` samples before it does."""
        totals = np.concatenate((np.zeros((1, *series.shape[1:])), np.cumsum(series, axis=0)))
        stops = np.arange(self._hop, len(series) + 1, self._hop) - n_before
        return np.asarray(totals[np.maximum(stops, 0)] - totals[np.maximum(stops - n_samples, 0)])

    def _window_means(self, series: np.ndarray) -> np.ndarray:
        """For each hop, the mean of ``series`` (n_samples, ...) over the window, less that over the baseline."""
        window = self._window_sums(series, 0, self._n_window) / self._n_window
        return window - self._window_sums(series, self._n_lag, self._n_baseline) / self._n_baseline

    def _measure_phases(self, run: int, recorded: np.ndarray) -> None:
        """Filter a run's phases (n_samples, n_phase_pairs, n_wavelengths), and check them in its trials."""
        timestamps = self.signals[run].timestamps
        restarts = np.r_[True, np.abs(np.diff(timestamps)) > gap_seconds("fnirs", self._sfreq)]
        unmix = self._unmix[self._phase_pairs, :, : self._n_wavelengths]
        phases, faults = PhaseStream(unmix, self._sos, self._sfreq, self._turn).process(recorded, restarts)
        self._phases.append(phases)

        windows = self._window_means(np.concatenate((self._hb[run], phases), axis=2))
        n_reach = self._n_lag + self._n_baseline
        has_fault = self._window_sums(faults != 0, 0, n_reach) > 0
        np.copyto(windows[:, :, len(self.pairs) :], np.nan, where=has_fault[:, None])
        windows[self._window_sums(restarts, 0, n_reach - 1) > 0] = np.nan
        self._windows.append(windows)

        for trial in np.flatnonzero(self._trials.runs == run):
            first, stop = self._edges[trial]
            if stop > first:
                works = ~faults[first:stop].any(axis=0) & ~self._bad[trial, self._phase_pairs]
                self._steps[trial, works] = steps(recorded[first:stop, works], self._turn).mean(axis=0)

    def pairs_of(self, channels: np.ndarray) -> np.ndarray:
        """The pairs that ``channels`` belong to, in their order, as indices into ``pairs``."""
        return np.asarray(channels[channels < self._n_optical][:: self._n_inputs] // self._n_inputs)

    def _is_phase(self, channels: np.ndarray) -> np.ndarray:
        return np.asarray((channels >= self._n_optical) & (channels < len(self.names) - self._n_aux))

    def _working_phases(self, train: np.ndarray, chosen: np.ndarray, notes: list[str]) -> np.ndarray:
        """The phases of the pairs ``chosen`` that work in most of the trials in which their amplitudes do."""
        has_light = ~self._bad[train][:, self._phase_pairs]
        fails = has_light & np.isnan(self._steps[train, :, 0])
        is_chosen = np.isin(self._phase_pairs, chosen)
        works = has_light.any(axis=0) & (fails.sum(axis=0) <= _MOST_FAILING * has_light.sum(axis=0))
        if (is_chosen & ~works).any():
            names = [self.pairs[index].name for index in self._phase_pairs[is_chosen & ~works]]
            notes.append(LeftOut("Decoded without their phase, which is flat, missing or random", names))
        return np.flatnonzero(is_chosen & works)

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """The channels of the pairs that work, then those of the phases that are of use, then the auxiliary signals."""
        channels = super().choose_channels(train, notes)
        chosen = self.pairs_of(channels)
        kept = self._working_phases(train, chosen, [])
        clean = train[self.usable(channels)[train]]
        if not len(kept) or len(np.unique(self._trials.labels[clean])) < 2:
            return channels
        if not self._is_separate:
            angles = self._weigh(clean, chosen, kept).angles
            if np.sqrt(np.mean(angles**2)) < _LEAST_ANGLE:
                return channels
        phases = self._n_optical + kept[:, None] * self._n_wavelengths + np.arange(self._n_wavelengths)
        return np.insert(channels, len(channels) - self._n_aux, phases.ravel())

    def _training_windows(self, train: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The windows in and between the trials ``train``, the design of the responses in them, and the trials' own."""
        trials = self._trials
        around = []
        designs = []
        in_trials = []
        for run in np.unique(trials.runs[train]).tolist():
            in_run = train[trials.runs[train] == run]
            hop_times = self.signals[run].timestamps[self._hop - 1 :: self._hop]
            ends = np.minimum(sample_indices(hop_times, trials.onsets[in_run] + self.span.last), len(hop_times) - 1)
            numbers = np.union1d(self._noise_hops(train, run), ends)
            one_hot = np.eye(len(trials.classes))[trials.labels[in_run]]
            seconds = self.span.last + self.extent
            around.append(self._windows[run][numbers])
            designs.append(task_regressors(hop_times[numbers], trials.onsets[in_run], one_hot, seconds))
            in_trials.append(self._windows[run][ends])
        return np.concatenate(around), np.concatenate(designs), np.concatenate(in_trials)

    def _white_noise(self, usual_steps: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The variance (2, n_kept) of a window of phases that are white noise with these steps."""
        impulse = np.zeros((round(_IMPULSE_SECONDS * self._sfreq), 1))
        impulse[1] = 1.0
        gain = self._hop * np.sum(self._window_means(filter_from_rest(self._sos, impulse)) ** 2)
        variances = usual_steps**2 * np.pi / 4  # from the mean size of the difference of two normal values
        unmix = self._unmix[self._phase_pairs[kept], :, : self._n_wavelengths]
        return np.asarray(gain * np.einsum("pcw,pw->cp", unmix**2, variances))

    def _usual_slopes(self, train: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The slopes (n_kept,) of the phases on their amplitudes, where those are clear enough to be watched, or 0."""
        sums = np.zeros((3, len(kept)))
        for trial in train:
            first, stop = self._edges[trial]
            amplitudes = self._trial_hb(trial)[:, 0, self._phase_pairs[kept]]
            phases = self._phases[self._trials.runs[trial]][first:stop, 0, kept]
            works = ~np.isnan(self._steps[trial, kept, 0])
            sums += works * np.sum([phases * amplitudes, amplitudes**2, phases**2], axis=1)
        products, amplitude_squares, phase_squares = sums
        correlations = np.abs(products) / np.sqrt(np.maximum(amplitude_squares * phase_squares, 1e-300))
        is_clear = correlations > correlations.max() / 2
        if correlations[is_clear].mean() * np.sqrt(is_clear.sum()) < _LEAST_CORRELATION:
            return np.zeros(len(kept))
        return np.where(is_clear, products / np.maximum(amplitude_squares, 1e-300), 0.0)

    def _weigh(self, train: np.ndarray, chosen: np.ndarray, kept: np.ndarray) -> _Weighting:
        """Regress the phases ``kept`` on the amplitudes, and weigh what is left."""
        long = self._phase_pairs[kept]
        shorts = chosen[self._is_short[chosen]]
        recorded, task, in_trials = self._training_windows(train)
        n_around = len(recorded)
        has_phase = ~np.isnan(np.concatenate((recorded, in_trials))[:, 0, len(self.pairs) + kept])
        windows = _clipped(np.concatenate((recorded, in_trials)), recorded)

        prediction = np.zeros((2, len(kept), 1 + len(shorts)))
        amplitudes, residuals = np.zeros((2, len(windows), 2, len(kept)))
        for c, k in np.ndindex(2, len(kept)):
            regressors = windows[:, c, np.r_[long[k], shorts]]
            phase = windows[:, c, len(self.pairs) + kept[k]]
            rows = np.flatnonzero(has_phase[:n_around, k])
            prediction[c, k] = regression(phase[rows], regressors[rows])
            residuals[:, c, k] = has_phase[:, k] * (phase - regressors @ prediction[c, k])
        for c in range(2):
            scalp = windows[:, c, shorts]
            amplitudes[:, c] = windows[:, c, long]
            amplitudes[:, c] -= scalp @ regression(amplitudes[:n_around, c], scalp[:n_around])

        usual_steps = np.ma.median(np.ma.masked_invalid(self._steps[train][:, kept]), axis=0).filled(self._turn)
        weights, angles = fit_weights(
            Windows(amplitudes[:n_around], residuals[:n_around]),
            task,
            Windows(amplitudes[n_around:], residuals[n_around:]),
            self._trials.labels[train],
            prediction[:, :, 0],
            self._white_noise(usual_steps, kept),
            float(np.sum(amplitudes[:, 0] ** 2) / max(np.sum(windows[:, 0, long] ** 2), 1e-300)),
        )
        return _Weighting(usual_steps, prediction, weights, angles)

    def _phase_filters(self, train: np.ndarray, kept: np.ndarray, n_filters: int) -> np.ndarray:
        """Common spatial patterns (2, n_filters, n_kept) of each wavelength's phases. Any beyond their rank are 0."""
        covariances = []
        for trial in train:
            first, stop = self._edges[trial]
            rows = self._phases[self._trials.runs[trial]][first : stop : self._hop, :, kept]
            window = self._baseline_corrected(rows) * ~np.isnan(self._steps[trial, kept, 0])
            covariances.append(np.einsum("tci,tcj->cij", window, window))
        filters = np.zeros((2, n_filters, len(kept)))
        for wavelength in range(2):
            means = class_means(np.array(covariances)[:, wavelength], self._trials.labels[train])
            basis = data_subspace(means.mean(axis=0))
            count = min(n_filters, basis.shape[1])
            if count:
                filters[wavelength, :count] = fit_csp(means, basis, count, self._settings.csp_shrinkage)
        return filters

    def _classify_amplitudes(self, front: FnirsFrontEnd, train: np.ndarray, channels: np.ndarray) -> LinearClassifier:
        """The classifier that the front end of the amplitudes alone would have."""
        rows = rows_of(self.span, hops_by_trial(self, front, channels, self._trials, train), self._trials)
        return self.classify(front, with_every_class(rows, self._trials, self.modality))

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> FnirsFrontEnd:
        """Fit the front end to the trials ``train``, on ``channels``."""
        front = super().fit(train, channels, notes)
        kept = (channels[self._is_phase(channels)][:: self._n_wavelengths] - self._n_optical) // self._n_wavelengths
        chosen = self.pairs_of(channels)
        working = self._working_phases(train, chosen, notes)
        if not len(kept):
            if len(working):
                notes.append("The phase adds nothing to the amplitude in the training trials, so it is not used.")
            return front
        if not self._is_separate:
            notes.append(f"The phase is decoded beside the amplitude. {option('amplitude_only')} leaves it out.")
        weighting = self._weigh(train, chosen, kept)
        phases = Phases(
            pairs=tuple(np.searchsorted(chosen[: front.n_long], self._phase_pairs[kept]).tolist()),
            turn=self._turn,
            usual_steps=weighting.usual_steps,
            usual_slopes=self._usual_slopes(train, kept),
            prediction=weighting.prediction,
            reliance=np.sin(weighting.angles) ** 2,
            classifier=self._classify_amplitudes(front, train, channels[~self._is_phase(channels)]),
            weights=weighting.weights,
        )
        if self._is_separate:
            filters = self._phase_filters(train, kept, len(front.shorts))
            phases = replace(phases, weights=None, filters=filters, reliance=np.full(len(kept), 0.5))
        return PhaseFrontEnd(**{field.name: getattr(front, field.name) for field in fields(front)}, phases=phases)

    def _feature_names(self, front: FnirsFrontEnd) -> np.ndarray:
        """The phases' features have the names of the amplitudes', so a classifier takes the same of both."""
        names = super()._feature_names(front)
        if isinstance(front, PhaseFrontEnd) and front.phases.filters is not None:
            return np.tile(np.pad(names, (0, front.n_features // 2 - len(names))), 2)
        return names

    def by_pair(self, train: np.ndarray, channels: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The long pairs' names, and their mean HbO and HbR (n_trials, n_long, 2) in µM, from the amplitudes alone."""
        names, means = super().by_pair(train, channels)
        long = self.pairs_of(channels)[: len(names)]
        return names, np.einsum("pcw,tpw->tpc", self._to_haemoglobin[long], means)
