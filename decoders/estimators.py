"""The decoders as scikit-learn classifiers, for epochs that have been cut out already."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from decoders.core.evidence import Evidence
from decoders.core.fitter import Fitter, rows_of
from decoders.core.fusion import softmax
from decoders.core.hops import Hops
from decoders.core.settings import BASELINE_SECONDS, Settings
from decoders.core.trials import Signal, Trials
from decoders.core.words import Names, bands_of, items_of, word_of
from decoders.designs import Bands
from decoders.eeg.fit import VarianceFitter
from decoders.eeg.reference import Cap
from decoders.eeg.riemann.fit import TangentFitter
from decoders.errors import DecoderError
from decoders.fnirs.fit import FnirsFitter
from decoders.fnirs.probe import Pair
from decoders.training import BranchTrainer, fit_alone

_IN_SI = 1e-3  # smaller signals are in volts or moles
_MOST_APART = 100.0  # times the training's size, either way: such an epoch is in another unit


def _names(names: Names | None) -> tuple[str, ...]:
    """As they are compared. These names meet only each other, so the drivers' fuller rule is not needed."""
    return tuple(name.strip(".").upper().removeprefix("EEG ").removesuffix("-REF") for name in items_of(names))


class _Decoder(ClassifierMixin, TransformerMixin, BaseEstimator, ABC):
    """Each epoch goes through the live kernels by itself, from its first sample on."""

    sfreq: float
    tmin: float

    @abstractmethod
    def _settings(self, end: float) -> Settings:
        """``end`` is when the epochs end."""

    @abstractmethod
    def _fitter(self, signals: list[Signal], trials: Trials, settings: Settings) -> Fitter: ...

    def _signals(self, X: Any, shape: tuple[int, ...] | None) -> list[Signal]:
        epochs = np.asarray(X, np.float64)
        if epochs.ndim == 4 and epochs.shape[1] == 1:  # scikit-learn splits MNE's Epochs into a list of single ones
            epochs = epochs[:, 0]
        if not 0 < self.sfreq <= 1e6:
            raise DecoderError(f"sfreq must be above 0 and at most 1 MHz, got {self.sfreq}.")
        if epochs.ndim != 3 or not epochs.size or shape not in (None, epochs.shape[1:]):
            wanted = "n_channels, n_times" if shape is None else ", ".join(map(str, shape))
            raise DecoderError(f"X must have the shape (n_epochs, {wanted}), got {epochs.shape}.")
        sizes = np.median(np.nan_to_num(epochs).std(axis=2), axis=1)
        if shape is None:
            self.size_ = float(np.median(sizes))
        is_alike = (sizes < self.size_ * _MOST_APART) & (sizes > self.size_ / _MOST_APART)
        epochs = epochs * np.where(is_alike, 1e6 if self.size_ < _IN_SI else 1, np.nan)[:, None, None]
        timestamps, picks = self.tmin + np.arange(epochs.shape[2]) / self.sfreq, np.arange(epochs.shape[1])
        return [Signal(np.ascontiguousarray(epoch.T), timestamps, picks) for epoch in epochs]

    def fit(self, X: Any, y: Any) -> Self:
        """``X`` is (n_epochs, n_channels, n_times), with at least four clean epochs of each class."""
        signals = self._signals(X, None)
        classes, labels = np.unique(y, return_inverse=True)
        if np.shape(y) != (len(signals),) or len(classes) < 2:
            raise DecoderError(f"y must hold one label for each of the {len(signals)} epochs, and two classes or more.")
        every, timestamps = np.arange(len(signals)), signals[0].timestamps
        settings = replace(self._settings(timestamps[-1] + 1 / self.sfreq), adapt="none")
        trials = Trials(every, np.zeros(len(every)), labels, tuple(map(str, classes)))
        fitter, self.notes_ = self._fitter(signals, trials, settings), list[str]()
        self.branch_ = fit_alone(
            BranchTrainer(fitter, trials, every, settings, self.notes_), trials, lambda: None
        ).branch
        self.picks_ = np.array([list(fitter.names).index(name) for name in self.branch_.channels])
        self.classes_, self.shape_ = classes, signals[0].samples.shape[::-1]
        return self

    def _hops(self, X: Any) -> list[Hops]:
        check_is_fitted(self, "branch_")
        front = self.branch_.front
        return [front.start(self.picks_).process(own.samples, own.timestamps) for own in self._signals(X, self.shape_)]

    def _log_odds(self, X: Any) -> np.ndarray:
        all_hops = self._hops(X)
        odds, branch = np.zeros((len(all_hops), len(self.classes_))), self.branch_
        for row, hops in zip(odds, all_hops, strict=True):
            evidence, scores = Evidence(branch.span, 0.0), branch.classifier.score(hops)
            for hop in zip(hops.times.tolist(), scores.tolist(), hops.flags.tolist(), strict=True):
                evidence.add(*hop)
            if evidence.scores is not None:
                row[:] = branch.reliability[evidence.step] * np.array(evidence.scores)
        return odds

    def decision_function(self, X: Any) -> np.ndarray:
        """Log-odds: (n_epochs,) for the second of two classes, and otherwise (n_epochs, n_classes)."""
        odds = self._log_odds(X)
        return odds[:, 1] - odds[:, 0] if odds.shape[1] == 2 else odds

    def predict_proba(self, X: Any) -> np.ndarray:
        """(n_epochs, n_classes). They are all equal where the engine would abstain."""
        return np.array([softmax(row) for row in self._log_odds(X).tolist()])

    def predict(self, X: Any) -> np.ndarray:
        """scikit-learn has no abstention, so an epoch of bad signal gets the first class. See ``predict_proba``."""
        best = self._log_odds(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def transform(self, X: Any) -> np.ndarray:
        """Each epoch's mean features (n_epochs, n_features), for a classifier of your own. NaN where they are bad."""
        hops = dict(enumerate(self._hops(X)))
        trials = Trials(np.arange(len(hops)), np.zeros(len(hops)), np.zeros(len(hops), int), ())
        rows = rows_of(self.branch_.span, hops, trials)
        features = np.full((len(hops), hops[0].features.shape[1]), np.nan)
        if len(rows.trials):
            features[np.unique(rows.trials)] = rows.by_trial().features
        return features

    def _within(
        self, window: tuple[float, float] | None, usual: tuple[float, float], end: float
    ) -> tuple[float, float]:
        start, stop = window or (max(usual[0], self.tmin), min(usual[1], end))
        if start < self.tmin or stop > end + 1e-6:
            raise DecoderError(
                f"window must lie within the epochs, {self.tmin:g} to {end:g} s, got {start:g} to {stop:g}."
            )
        return start, stop


class EegClassifier(_Decoder):
    """An EEG decoder for unfiltered epochs in µV or V, whose first sample is ``tmin`` seconds after the cue.

    The other arguments are the options of ``bci train`` (docs/decoders.md). ``ch_names`` are needed for those that name
    electrodes, and let ``auto`` find the motor areas.
    """

    def __init__(
        self,
        sfreq: float,
        *,
        decoder: str = "auto",
        ch_names: Sequence[str] | None = None,
        tmin: float = 0.0,
        window: tuple[float, float] | None = None,
        reference: Names | None = None,
        channels: Names | None = None,
        eog: Names | None = None,
        bands: Bands | str | None = None,
        reject: str = "channels",
    ) -> None:
        self.sfreq, self.decoder, self.ch_names, self.tmin, self.window = sfreq, decoder, ch_names, tmin, window
        self.reference, self.channels, self.eog, self.bands, self.reject = reference, channels, eog, bands, reject

    def _settings(self, end: float) -> Settings:
        return Settings(
            eeg_decoder=word_of(self.decoder),
            window=self._within(self.window, Settings.window, end),
            reference=_names(self.reference),
            channels=_names(self.channels),
            eog=_names(self.eog),
            bands=None if self.bands is None else bands_of(self.bands),
            reject=self.reject,
        )

    def _fitter(self, signals: list[Signal], trials: Trials, settings: Settings) -> Fitter:
        count = len(signals[0].picks)
        names = _names(self.ch_names) or [f"E{number}" for number in range(count)]
        if len(set(names)) != count:
            raise DecoderError(f"ch_names must hold {count} different names, one for each channel of X.")
        cap = Cap(names, ["eog" if "EOG" in name else "eeg" for name in names])
        kind = TangentFitter if settings.eeg.is_tangent else VarianceFitter
        return kind(signals, self.sfreq, names, cap, trials, settings)


class FnirsClassifier(_Decoder):
    """An fNIRS decoder for epochs of haemoglobin: each pair's HbO and then its HbR, pair after pair, as MNE has them.

    They start ``tmin`` seconds after the cue, which leaves at least 2 s of baseline. ``short`` lists the short pairs,
    counted from 0. The other arguments are the options of ``bci train`` (docs/decoders.md).
    """

    def __init__(
        self,
        sfreq: float,
        *,
        decoder: str = "auto",
        tmin: float = -BASELINE_SECONDS,
        window: tuple[float, float] | None = None,
        short: Sequence[int] = (),
        scalp: str | None = None,
        motion: bool = False,
        reject: str = "channels",
    ) -> None:
        self.sfreq, self.decoder, self.tmin, self.window = sfreq, decoder, tmin, window
        self.short, self.scalp, self.motion, self.reject = short, scalp, motion, reject

    def _settings(self, end: float) -> Settings:
        if self.tmin > -BASELINE_SECONDS:
            raise DecoderError(f"tmin must be {-BASELINE_SECONDS:g} or earlier, for the baseline; got {self.tmin:g}.")
        window = self._within(self.window, Settings.fnirs_window, end)
        return Settings(
            fnirs_decoder=word_of(self.decoder),
            fnirs_window=window,
            scalp=self.scalp,
            motion=self.motion,
            reject=self.reject,
        )

    def _fitter(self, signals: list[Signal], trials: Trials, settings: Settings) -> Fitter:
        n_pairs, odd = divmod(len(signals[0].picks), 2)
        shorts = np.atleast_1d(self.short).tolist()
        if odd or not set(shorts) <= set(range(n_pairs)):
            raise DecoderError("X must hold HbO and HbR of each pair, and short must count among those pairs.")
        pairs = [
            Pair(
                source=f"S{at}",
                detector=f"D{at}",
                wavelengths=(),
                distance=8.0 if at in shorts else None,
                position=None,
            )
            for at in range(n_pairs)
        ]
        names = [f"{pair.name} {what}" for pair in pairs for what in ("hbo", "hbr")]
        return FnirsFitter(signals, self.sfreq, names, trials, settings, pairs, False)
