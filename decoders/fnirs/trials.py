"""The haemoglobin of some trials, worked out once for all folds, and which pairs can be trusted in each."""

from collections.abc import Sequence

import numpy as np

from decoders.core.evidence import Span
from decoders.core.linear import MOST_MISSING
from decoders.core.settings import BASELINE_SECONDS, Settings
from decoders.core.trials import Signal, Trials, mostly_working, positions
from decoders.errors import DecoderError
from decoders.fnirs.haemoglobin import HaemoglobinStream
from decoders.fnirs.mixing import AuxFilter
from decoders.fnirs.probe import Pair, pair_unmixing
from decoders.kernels.filters import design_bandpass
from decoders.quality import coupling_of, pulse_products

_LEAST_COUPLING = 0.5  # under the console's 0.7: a pair that warrants a look may still be worth decoding
LEAST_SNR = 1.5  # raw light's mean over its standard deviation, as in Ning (2023)


def is_loose(pulse: np.ndarray) -> np.ndarray:
    """Which pairs couple too poorly to the scalp to be used, by their ``pulse_products``."""
    return np.asarray((coupling_of(pulse) < _LEAST_COUPLING) & (pulse[1] > 0))


def is_widespread(failing: np.ndarray, kept: np.ndarray, is_short: np.ndarray) -> bool:
    """Whether most of the long pairs that are still ``kept`` fail. None is then left out for that fault."""
    return bool((failing & kept)[~is_short].sum() > kept[~is_short].sum() / 2)


class FnirsTrials:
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
        if sfreq < 1:
            raise DecoderError(f"fNIRS at {sfreq:g} Hz is too slow to decode. Record at 1 Hz or more.")
        known = {nm for pair in pairs for nm in pair.wavelengths}
        if unknown := set(settings.path_length_factors) - known:
            listed = ", ".join(f"{nm:g} nm" for nm in sorted(known)) or "none, being haemoglobin already"
            raise DecoderError(f"--dpf names {min(unknown):g} nm, but the stream's wavelengths are {listed}.")
        self.signals, self.names, self.pairs = signals, names, pairs
        self._sfreq, self._raw_light, self._trials, self._settings = sfreq, raw_light, trials, settings
        self._unmix = np.array([pair_unmixing(p, settings.path_length_factors, settings.modulation) for p in pairs])
        self._n_inputs, self._n_aux = self._unmix.shape[2], len(settings.aux)
        self._n_phases = 0 if settings.modulation is None else self._n_inputs // 2
        self._short = np.array([pair.short for pair in pairs])
        self._sos = design_bandpass(settings.fnirs_band, sfreq, 2)
        self._hop = max(round(settings.fnirs_hop_seconds * sfreq), 1)
        start, end = settings.fnirs_window
        self.span = Span(first=start, last=end, hop=self._hop / sfreq, averages=False)
        self.extent = end + BASELINE_SECONDS
        n_trials = len(trials.labels)
        self._bad, self._lacks_aux = np.ones((n_trials, len(pairs)), bool), np.zeros(n_trials, bool)
        self._pulse, self._snr = np.zeros((n_trials, 3, len(pairs))), np.full((n_trials, len(pairs)), np.inf)
        self._edges = np.zeros((n_trials, 2), int)  # each trial's samples in its run, from the baseline on
        self._blood: list[np.ndarray] = []  # by run, (n_samples, 2, n_pairs)
        self._aux: list[np.ndarray] = []
        for run, signal in enumerate(signals):
            self._measure(signal, np.flatnonzero(trials.runs == run))

    def _measure(self, signal: Signal, members: np.ndarray) -> None:
        light, others = np.split(signal.picks, [len(signal.picks) - self._n_aux])
        columns, motion = light.reshape(len(self.pairs), -1), self._settings.motion
        stream = HaemoglobinStream(
            columns, self._unmix, self._raw_light, self._sos, self._sfreq, n_phases=self._n_phases, motion=motion
        )
        values, usable, restarts = stream.process(signal.samples, signal.timestamps)
        aux, has_aux = AuxFilter(self._n_aux, self._sos).process(signal.samples[:, others], restarts)
        self._blood.append(values)
        self._aux.append(aux)
        edges = positions(signal.timestamps, self._trials.onsets[members, None] + [-BASELINE_SECONDS, self.span.last])
        for trial, (first, stop) in zip(members, edges, strict=True):
            if stop - first >= 0.8 * self.extent * self._sfreq and not restarts[first:stop].any():
                self._edges[trial], self._bad[trial] = (first, stop), ~usable[first:stop].all(axis=0)
                self._lacks_aux[trial] = not has_aux[first:stop].all()
                if self._settings.reject != "none" and self.pairs[0].wavelengths:
                    self._grade(trial, signal.samples[first:stop, columns[:, : self._n_inputs - self._n_phases]])

    def _grade(self, trial: int, light: np.ndarray) -> None:
        works = ~self._bad[trial]
        if (light := light[:, works].astype(np.float64)).size:
            self._pulse[trial][:, works] = pulse_products(light, self._sfreq)
            if self._raw_light:
                self._snr[trial, works] = (light.mean(axis=0) / np.maximum(light.std(axis=0), 1e-300)).min(axis=1)

    def _prune(self, train: np.ndarray, kept: np.ndarray, notes: list[str]) -> np.ndarray:
        noisy = np.median(self._snr[train], axis=0) < LEAST_SNR
        loose = is_loose(self._pulse[train].sum(axis=0)) & ~noisy
        for reason, failing in (("a signal-to-noise ratio under 1.5", noisy), ("a scalp coupling under 0.5", loose)):
            if is_widespread(failing, kept, self._short):
                notes.append(f"Most pairs have {reason}, so none is left out for that. Check the optodes.")
            elif (failing & kept).any():
                notes.append(f"Left out for {reason}: {self._listing(failing & kept)}.")
                kept = kept & ~failing
        return kept

    def _listing(self, which: np.ndarray) -> str:
        return ", ".join(self.pairs[at].name for at in np.flatnonzero(which).tolist())

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray:
        """The channels of the pairs that work in most of the trials that have any signal, long pairs first."""
        kept = mostly_working(self._bad[train])
        if not (kept & ~self._short).any():
            raise DecoderError(
                "No fNIRS pair of 15 mm or more is usable: all are dark, saturated or absent during the "
                "trials. Check the recording, its distances and --fnirs-window."
            )
        if not kept.all():
            notes.append(f"Left out as dark, frozen or saturated: {self._listing(~kept)}.")
        kept = self._prune(train[~self._bad[train].all(axis=1)], kept, notes)
        if self._settings.scalp == "none":
            kept &= ~self._short
        elif not (kept & self._short).any():
            notes.append("There is no short fNIRS pair, so blood flow in the scalp is not removed.")
        order = np.r_[np.flatnonzero(kept & ~self._short), np.flatnonzero(kept & self._short)]
        light = (order[:, None] * self._n_inputs + np.arange(self._n_inputs)).ravel()
        return np.r_[light, len(self.names) - self._n_aux : len(self.names)].astype(int)

    def n_extras(self, channels: np.ndarray) -> int:
        return self._n_aux

    def pairs_of(self, channels: np.ndarray) -> np.ndarray:
        return channels[: len(channels) - self._n_aux : self._n_inputs] // self._n_inputs

    def usable(self, channels: np.ndarray) -> np.ndarray:
        """Which trials (n_trials,) have light on most of ``channels``."""
        return np.asarray((self._bad[:, self.pairs_of(channels)].mean(axis=1) <= MOST_MISSING) & ~self._lacks_aux)

    def blood_of(self, trial: int) -> np.ndarray:
        """(n_samples, 2, n_pairs), from its baseline to the end of its window."""
        return self._blood[self._trials.runs[trial]][slice(*self._edges[trial])]

    def response(self, values: np.ndarray) -> np.ndarray:
        """The window of a trial's ``values``, which have a row each hop, less their baseline."""
        n_before, n_within = (round(s / self.span.hop) for s in (BASELINE_SECONDS, self.span.last - self.span.first))
        return np.asarray(values[-max(n_within, 1) :] - values[: max(n_before, 1)].mean(axis=0))

    def sizes(self, channels: np.ndarray) -> np.ndarray:
        """Each trial's mean variance, by which artefacts are found."""
        parts = (self.blood_of(trial)[:, :, self.pairs_of(channels)] for trial in range(len(self._bad)))
        return np.array([part.var(axis=0).mean() if len(part) else 0.0 for part in parts])
