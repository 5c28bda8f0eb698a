"""The haemoglobin of fNIRS trials, worked out once for all folds, and which pairs can be trusted in each trial."""

from collections.abc import Sequence

import numpy as np

from decoders.core.evidence import Span
from decoders.core.linear import MOST_MISSING
from decoders.core.notes import LeftOut
from decoders.core.settings import BASELINE_SECONDS, Settings
from decoders.core.spelling import option
from decoders.core.trials import Signal, Trials, mostly_working, sample_indices
from decoders.days import newest_day
from decoders.errors import DecoderError
from decoders.fnirs.haemoglobin import HaemoglobinStream
from decoders.fnirs.light import LightMonitor, is_natural_density, level_and_noise
from decoders.fnirs.mixing import AuxFilter
from decoders.fnirs.probe import Pair, pair_unmixing
from decoders.kernels.filters import design_bandpass
from decoders.quality import coupling_of, pulse_products

_MIN_COUPLING = 0.5  # under the console's 0.7: a pair that warrants a look may still be worth decoding
_LEAST_ON_NEWEST_DAY = 2  # trials of each class, for the pairs to be judged on that day alone
_N_FOR_SCALE = 1000  # samples of optical density, from which its scale is judged
LEAST_SNR = 1.5  # the raw intensity's mean over its standard deviation, as in Ning (2023)
_SCALP_STAYS = "There is no short fNIRS pair, so blood flow in the scalp is not removed."
_SCALP_FROM_LONG_PAIRS = (
    "There is no short fNIRS pair, so blood flow in the scalp is estimated from the long ones. "
    "What the task itself changes in the scalp is not removed, and may be what is decoded."
)


def is_poorly_coupled(pulse: np.ndarray) -> np.ndarray:
    """Which pairs have too low a scalp coupling index to be used, given their ``pulse_products`` (3, n_pairs)."""
    return np.asarray((coupling_of(pulse) < _MIN_COUPLING) & (pulse[1] > 0))


def is_widespread(failing: np.ndarray, kept: np.ndarray, is_short: np.ndarray) -> bool:
    """Whether most of the long pairs that are still ``kept`` fail. None is then left out for that fault."""
    return bool((failing & kept)[~is_short].sum() > kept[~is_short].sum() / 2)


def _check_stream(sfreq: float, pairs: Sequence[Pair], settings: Settings) -> None:
    """Refuse a stream that is too slow, or that lacks a wavelength for which a path-length factor is given."""
    if sfreq < 1:
        raise DecoderError(f"fNIRS at {sfreq:g} Hz is too slow to decode. Record at 1 Hz or more.")
    wavelengths = {nm for pair in pairs for nm in pair.wavelengths}
    unknown = set(settings.path_length_factors) - wavelengths
    if unknown:
        listed = ", ".join(f"{nm:g} nm" for nm in sorted(wavelengths)) or "none, being haemoglobin already"
        raise DecoderError(f"{option('dpf')} names {min(unknown):g} nm, but the stream's wavelengths are {listed}.")


class FnirsTrials:
    """Each run's haemoglobin, and each trial's faulty pairs. A subclass turns them into a front end and a classifier.

    In the methods, ``train`` holds indices of trials, and ``channels`` indices into ``names``.
    """

    modality = "fnirs"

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
        """``names`` and the signals' picks are ordered by pair, then by input. Those of ``settings.aux`` follow."""
        _check_stream(sfreq, pairs, settings)
        self.names = names
        self.pairs = pairs
        self._sfreq = sfreq
        self._raw_light = raw_light
        self._trials = trials
        self._settings = settings
        self._unmix = np.array([pair_unmixing(p, settings.path_length_factors, settings.modulation) for p in pairs])
        self._n_inputs = self._unmix.shape[2]  # of each pair
        self._n_phases = 0 if settings.modulation is None else self._n_inputs // 2
        self._n_aux = len(settings.aux)
        self._n_wavelengths = self._n_inputs - self._n_phases
        self._is_short = np.array([pair.short for pair in pairs])
        self._sos = design_bandpass(settings.fnirs_band, sfreq, 2)
        self._hop = max(round(settings.fnirs_hop_seconds * sfreq), 1)
        start, end = settings.fnirs_window
        self.span = Span(first=start, last=end, hop=self._hop / sfreq, averages=False)
        self.extent = end + BASELINE_SECONDS

        self._measures_light = raw_light
        if pairs[0].wavelengths and not raw_light:
            densities = (signal.samples[:_N_FOR_SCALE, self._optical_columns(signal)] for signal in signals)
            self._measures_light = all(map(is_natural_density, densities))
        self.signals: Sequence[Signal] = [self._screened(signal) for signal in signals]

        n_trials = len(trials.labels)
        self._bad = np.ones((n_trials, len(pairs)), bool)
        self._lacks_aux = np.zeros(n_trials, bool)
        self._pulse = np.zeros((n_trials, 3, len(pairs)))  # from `pulse_products`
        self._snr = np.full((n_trials, len(pairs)), np.inf)
        self._light = np.full((n_trials, 2, len(pairs), self._n_wavelengths), np.nan)  # from `level_and_noise`
        self._edges = np.zeros((n_trials, 2), int)  # each trial's samples in its run, from the baseline on
        self._hb: list[np.ndarray] = []  # by run, (n_samples, 2, n_pairs) in µM
        self._aux: list[np.ndarray] = []  # by run, (n_samples, n_aux), band-passed
        for run, signal in enumerate(self.signals):
            self._measure_run(signal, np.flatnonzero(trials.runs == run))

    def _optical_columns(self, signal: Signal) -> np.ndarray:
        """The columns (n_pairs, n_inputs) of a run's pairs."""
        return signal.picks[: len(signal.picks) - self._n_aux].reshape(len(self.pairs), -1)

    def _screened(self, signal: Signal) -> Signal:
        """A run as the live guard passes it on, with NaN where a pair is dark. It is copied only if that changes it."""
        if not self._measures_light:
            return signal
        columns = self._optical_columns(signal)
        recorded = signal.samples[:, columns]
        monitor = LightMonitor(self._unmix, self._n_wavelengths, self._raw_light, self._sfreq)
        values = monitor.process(np.array(recorded, np.float64, order="C"), signal.timestamps).values
        if np.array_equal(values, recorded, equal_nan=True):
            return signal
        samples = np.array(signal.samples, np.result_type(signal.samples.dtype, np.float32))
        samples[:, columns] = values
        return signal._replace(samples=samples)

    def _measure_run(self, signal: Signal, in_run: np.ndarray) -> None:
        """Convert a run to haemoglobin, and check its trials ``in_run``. A trial with a gap stays all bad."""
        columns = self._optical_columns(signal)
        aux_columns = signal.picks[columns.size :]
        stream = HaemoglobinStream(
            columns,
            self._unmix,
            self._raw_light,
            self._sos,
            self._sfreq,
            n_phases=self._n_phases,
            motion=self._settings.motion,
        )
        hb, usable, restarts = stream.process(signal.samples, signal.timestamps)
        aux, aux_usable = AuxFilter(self._n_aux, self._sos).process(signal.samples[:, aux_columns], restarts)
        self._hb.append(hb)
        self._aux.append(aux)

        amplitude_columns = columns[:, : self._n_wavelengths]
        edges = sample_indices(
            signal.timestamps, self._trials.onsets[in_run, None] + [-BASELINE_SECONDS, self.span.last]
        )
        for trial, (first, stop) in zip(in_run, edges, strict=True):
            if stop - first < 0.8 * self.extent * self._sfreq or restarts[first:stop].any():
                continue
            self._edges[trial] = first, stop
            self._bad[trial] = ~usable[first:stop].all(axis=0)
            self._lacks_aux[trial] = not aux_usable[first:stop].all()
            if self.pairs[0].wavelengths:
                self._measure_quality(trial, signal.samples[first:stop, amplitude_columns])

    def _measure_quality(self, trial: int, intensity: np.ndarray) -> None:
        """Measure the light, pulse and SNR of a trial's ``intensity`` or OD (n_samples, n_pairs, n_wavelengths)."""
        works = ~self._bad[trial]
        intensity = intensity[:, works].astype(np.float64)
        if not intensity.size:
            return
        self._light[trial][:, works] = level_and_noise(intensity, self._raw_light)
        if self._settings.reject == "none":
            return
        self._pulse[trial][:, works] = pulse_products(intensity, self._sfreq)
        if self._raw_light:
            self._snr[trial, works] = (intensity.mean(axis=0) / np.maximum(intensity.std(axis=0), 1e-300)).min(axis=1)

    def _usual_light(self, train: np.ndarray, chosen: np.ndarray) -> np.ndarray | None:
        """The median level and noise (2, n_chosen, n_wavelengths) of the pairs ``chosen``, if each has one."""
        light = self._light[train][:, :, chosen]
        if not self._measures_light or np.isnan(light).all(axis=0).any():
            return None
        return np.asarray(np.nanmedian(light, axis=0))

    def _without_poor_pairs(self, train: np.ndarray, kept: np.ndarray, notes: list[str]) -> np.ndarray:
        """The mask ``kept`` (n_pairs,), less the pairs with a low SNR or a poor scalp coupling."""
        is_noisy = np.median(self._snr[train], axis=0) < LEAST_SNR
        is_uncoupled = is_poorly_coupled(self._pulse[train].sum(axis=0)) & ~is_noisy
        faults = {"a signal-to-noise ratio under 1.5": is_noisy, "a scalp coupling under 0.5": is_uncoupled}
        for reason, failing in faults.items():
            if is_widespread(failing, kept, self._is_short):
                note = f"Most pairs have {reason}, so none is left out for that. Check the optodes."
                if note not in notes:
                    notes.append(note)
            elif (failing & kept).any():
                notes.append(LeftOut(f"Left out for {reason}", self._pair_names(failing & kept)))
                kept = kept & ~failing
        return kept

    def _pair_names(self, mask: np.ndarray) -> list[str]:
        return [self.pairs[index].name for index in np.flatnonzero(mask).tolist()]

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """The channels of the pairs that work in most of the trials that have any signal.

        Of several days, they also have to work on the newest, whose few trials the others would outvote. Those of long
        pairs come first, then those of short pairs, and then the auxiliary signals.
        """
        with_signal = train[~self._bad[train].all(axis=1)]
        newest = newest_day(self._trials, with_signal, _LEAST_ON_NEWEST_DAY) if len(with_signal) else None
        kept = mostly_working(self._bad[train])
        if newest is not None:
            kept &= mostly_working(self._bad[newest])
        if not (kept & ~self._is_short).any():
            raise DecoderError(
                "No fNIRS pair of 15 mm or more is usable: all are dark, saturated or absent during the "
                f"trials. Check the recording, its distances and {option('fnirs_window')}."
            )
        if not kept.all():
            notes.append(LeftOut("Left out as dark, frozen or saturated", self._pair_names(~kept)))
        kept = self._without_poor_pairs(with_signal, kept, notes)
        if newest is not None:
            kept = self._without_poor_pairs(newest, kept, notes)
        if self._settings.scalp == "none":
            kept &= ~self._is_short
        elif not (kept & self._is_short).any():
            notes.append(_SCALP_FROM_LONG_PAIRS if self._settings.fnirs.matched else _SCALP_STAYS)
        pairs = np.r_[np.flatnonzero(kept & ~self._is_short), np.flatnonzero(kept & self._is_short)]
        optical = (pairs[:, None] * self._n_inputs + np.arange(self._n_inputs)).ravel()
        aux = np.arange(len(self.names) - self._n_aux, len(self.names))
        return np.r_[optical, aux].astype(int)

    def n_extras(self, channels: np.ndarray) -> int:
        """How many of ``channels`` are auxiliary signals."""
        return self._n_aux

    def pairs_of(self, channels: np.ndarray) -> np.ndarray:
        """The pairs that ``channels`` belong to, in their order, as indices into ``pairs``."""
        return channels[: len(channels) - self._n_aux : self._n_inputs] // self._n_inputs

    def usable(self, channels: np.ndarray) -> np.ndarray:
        """Which trials (n_trials,) have a signal on most pairs of ``channels``, and on every auxiliary channel."""
        share_bad = self._bad[:, self.pairs_of(channels)].mean(axis=1)
        return np.asarray((share_bad <= MOST_MISSING) & ~self._lacks_aux)

    def sizes(self, channels: np.ndarray) -> np.ndarray:
        """Each trial's mean variance (n_trials,) in µM², by which artefacts are found."""
        variances = np.zeros(len(self._bad))
        for trial in range(len(variances)):
            hb = self._trial_hb(trial)[:, :, self.pairs_of(channels)]
            if len(hb):
                variances[trial] = hb.var(axis=0).mean()
        return variances

    def _trial_hb(self, trial: int) -> np.ndarray:
        """A trial's HbO and HbR (n_samples, 2, n_pairs), from the start of its baseline to the end of its window."""
        first, stop = self._edges[trial]
        return self._hb[self._trials.runs[trial]][first:stop]

    def _baseline_corrected(self, values: np.ndarray) -> np.ndarray:
        """The window of a trial's ``values``, which have a row each hop, less the mean of their baseline."""
        n_baseline = max(round(BASELINE_SECONDS / self.span.hop), 1)
        n_window = max(round((self.span.last - self.span.first) / self.span.hop), 1)
        return np.asarray(values[-n_window:] - values[:n_baseline].mean(axis=0))
