"""The decoders as scikit-learn classifiers, for epochs that have been cut out already."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from decoders.core.evidence import Evidence
from decoders.core.fitter import Fitter, rows_of
from decoders.core.fusion import softmax
from decoders.core.hops import Hops
from decoders.core.method import refuse_unknown, settings_from
from decoders.core.option import Option, with_options
from decoders.core.settings import BASELINE_SECONDS, DECODER, OPTIONS, Settings
from decoders.core.spelling import SPELLING, as_keyword, option
from decoders.core.trials import Signal, Trials
from decoders.core.words import items_of, word_of
from decoders.designs import AUTO, EEG_DESIGNS, FNIRS_DESIGNS
from decoders.eeg.fit import VarianceFitter
from decoders.eeg.reference import Cap
from decoders.eeg.riemann.fit import TangentFitter
from decoders.errors import DecoderError
from decoders.fnirs.fit import FnirsFitter
from decoders.fnirs.probe import Pair
from decoders.training import BranchTrainer, fit_alone

_SI_BELOW = 1e-3  # a signal whose standard deviation is smaller is in volts or moles
_MOST_SCALE_RATIO = 100.0  # an epoch that is so much larger or smaller than the training's is in another unit
_SHORT_DISTANCE_MM = 8.0


def _channel_key(name: str) -> str:
    """A channel's name as it is compared. Names here meet only each other, so the drivers' fuller rule is spared."""
    return name.strip(".").upper().removeprefix("EEG ").removesuffix("-REF")


def _options_of(signal: str) -> list[Option]:
    """The options of ``bci train`` that the classifier of one kind of signal takes."""
    return [definition for definition in OPTIONS.values() if definition.on_epochs and definition.signal in ("", signal)]


class _Decoder(ClassifierMixin, TransformerMixin, BaseEstimator, ABC):
    """What the two classifiers share. Each epoch goes through the live kernels by itself, from its first sample on."""

    _signal: ClassVar[str]
    _designs: ClassVar[Mapping[str, object]]
    _window_keyword: ClassVar[str]  # what `bci train` calls this classifier's `window`

    sfreq: float
    tmin: float
    window: tuple[float, float] | None
    decoder: str

    def _store(self, options: dict[str, Any]) -> None:
        """Keep each option as an attribute, exactly as it is given, as scikit-learn requires."""
        defaults = {definition.keyword: definition.default for definition in _options_of(self._signal)}
        refuse_unknown(options, defaults)
        for keyword, value in (defaults | options).items():
            setattr(self, keyword, value)

    @contextmanager
    def _spelling(self) -> Iterator[None]:
        """Within the block, messages name options as this classifier's parameters."""
        parameters = {self._window_keyword: "window"}
        if self._signal == "eeg":
            parameters["montage"] = "ch_names"

        def as_parameter(keyword: str, value: object) -> str:
            if keyword in parameters:
                return as_keyword(parameters[keyword], None)
            return as_keyword(keyword, value)

        token = SPELLING.set(as_parameter)
        try:
            yield
        finally:
            SPELLING.reset(token)

    def _window_within(self, epoch_end: float) -> tuple[float, float]:
        """The window that was given, or else as much of the default one as the epochs hold."""
        definition = OPTIONS[self._window_keyword]
        if self.window:
            start, stop = definition.read(self.window)
        else:
            start = max(definition.default[0], self.tmin)
            stop = min(definition.default[1], epoch_end)
        if start < self.tmin or stop > epoch_end + 1e-6:
            raise DecoderError(
                f"window must lie within the epochs, {self.tmin:g} to {epoch_end:g} s, got {start:g} to {stop:g}."
            )
        return start, stop

    def _settings(self, epoch_end: float) -> Settings:
        options = {definition.keyword: getattr(self, definition.keyword) for definition in _options_of(self._signal)}
        options[self._window_keyword] = self._window_within(epoch_end)
        options["adapt"] = "none"  # each epoch stands alone, so there is no drift to follow
        options["decoder"] = self.decoder
        names = [word_of(name) for name in DECODER.read(self.decoder)]
        if len(names) != 1 or names[0] not in self._designs:  # a classifier has just one branch, of its own signal
            raise DecoderError(f"{option('decoder')} must be one of {', '.join(self._designs)}; got {self.decoder!r}.")
        return settings_from(options, _channel_key)

    @abstractmethod
    def _fitter(self, signals: list[Signal], trials: Trials, settings: Settings) -> Fitter: ...

    def _epochs(self, X: Any, shape: tuple[int, ...] | None) -> np.ndarray:
        """``X`` as an array (n_epochs, n_channels, n_times), whose epochs have ``shape`` if that is given."""
        epochs = np.asarray(X, np.float64)
        if epochs.ndim == 4 and epochs.shape[1] == 1:  # scikit-learn splits MNE's Epochs into a list of single ones
            epochs = epochs[:, 0]
        if not 0 < self.sfreq <= 1e6:
            raise DecoderError(f"sfreq must be above 0 and at most 1 MHz, got {self.sfreq}.")
        if epochs.ndim != 3 or not epochs.size or shape not in (None, epochs.shape[1:]):
            wanted = "n_channels, n_times" if shape is None else ", ".join(map(str, shape))
            raise DecoderError(f"X must have the shape (n_epochs, {wanted}), got {epochs.shape}.")
        return epochs

    def _signals(self, epochs: np.ndarray) -> list[Signal]:
        """Each epoch as a signal in µV or µM. One in another unit than the training's becomes NaN."""
        sizes = _sizes(epochs)
        is_in_scale = (sizes < self.size_ * _MOST_SCALE_RATIO) & (sizes > self.size_ / _MOST_SCALE_RATIO)
        to_micro = 1e6 if self.size_ < _SI_BELOW else 1
        scaled = epochs * np.where(is_in_scale, to_micro, np.nan)[:, None, None]
        timestamps = self.tmin + np.arange(epochs.shape[2]) / self.sfreq
        picks = np.arange(epochs.shape[1])
        return [Signal(np.ascontiguousarray(epoch.T), timestamps, picks) for epoch in scaled]

    def fit(self, X: Any, y: Any) -> Self:
        """Train on the epochs ``X`` (n_epochs, n_channels, n_times), with at least four clean ones of each class."""
        epochs = self._epochs(X, None)
        self.size_ = float(np.median(_sizes(epochs)))
        signals = self._signals(epochs)
        classes, labels = np.unique(y, return_inverse=True)
        if np.shape(y) != (len(signals),) or len(classes) < 2:
            raise DecoderError(f"y must hold one label for each of the {len(signals)} epochs, and two classes or more.")
        all_trials = np.arange(len(signals))
        trials = Trials(all_trials, np.zeros(len(signals)), labels, tuple(map(str, classes)))
        with self._spelling():
            settings = self._settings(epoch_end=signals[0].timestamps[-1] + 1 / self.sfreq)
            fitter = self._fitter(signals, trials, settings)
            self.notes_: list[str] = []
            trainer = BranchTrainer(fitter, trials, all_trials, settings, self.notes_)
            self.branch_ = fit_alone(trainer, trials, lambda: None).branch
        self.picks_ = np.array([list(fitter.names).index(name) for name in self.branch_.channels])
        self.classes_ = classes
        self.shape_ = epochs.shape[1:]
        return self

    def _hops(self, X: Any) -> list[Hops]:
        check_is_fitted(self, "branch_")
        front_end = self.branch_.front
        signals = self._signals(self._epochs(X, self.shape_))
        return [front_end.start(self.picks_).process(signal.samples, signal.timestamps) for signal in signals]

    def _log_odds(self, X: Any) -> np.ndarray:
        hops_by_epoch = self._hops(X)
        branch = self.branch_
        log_odds = np.zeros((len(hops_by_epoch), len(self.classes_)))
        for row, hops in zip(log_odds, hops_by_epoch, strict=True):
            evidence = Evidence(branch.span, 0.0)
            scores = branch.classifier.score(hops)
            for hop in zip(hops.times.tolist(), scores.tolist(), hops.flags.tolist(), strict=True):
                evidence.add(*hop)
            if evidence.scores is not None:
                row[:] = branch.reliability[evidence.step] * np.array(evidence.scores)
        return log_odds

    def decision_function(self, X: Any) -> np.ndarray:
        """The log-odds: (n_epochs,) for the second of two classes, and otherwise (n_epochs, n_classes)."""
        log_odds = self._log_odds(X)
        if log_odds.shape[1] == 2:
            return log_odds[:, 1] - log_odds[:, 0]
        return log_odds

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class (n_epochs, n_classes). They are all equal where the engine would abstain."""
        return np.array([softmax(row) for row in self._log_odds(X).tolist()])

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class of each epoch.

        scikit-learn has no abstention, so an epoch of bad signal gets the first class. See ``predict_proba``.
        """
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


def _sizes(epochs: np.ndarray) -> np.ndarray:
    """The standard deviation of each epoch's median channel (n_epochs,)."""
    return np.median(np.nan_to_num(epochs).std(axis=2), axis=1)


class EegClassifier(_Decoder):
    """An EEG decoder for unfiltered epochs in µV or V, whose first sample is ``tmin`` seconds after the cue.

    The other arguments are the options of ``bci train`` (docs/decoders.md). ``ch_names`` are needed for those that name
    electrodes, and let ``auto`` find the motor areas.
    """

    _signal = "eeg"
    _designs = EEG_DESIGNS
    _window_keyword = "window"

    @with_options(_options_of("eeg"))
    def __init__(
        self,
        sfreq: float,
        *,
        decoder: str = AUTO,
        ch_names: Sequence[str] | None = None,
        tmin: float = 0.0,
        window: tuple[float, float] | None = None,
        **options: Any,
    ) -> None:
        """``sfreq`` is the sampling rate in Hz, and ``window`` is what is decoded, in seconds after the cue.

        ``decoder`` names one of ``decoders.designs.EEG_DESIGNS``.
        """
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.tmin = tmin
        self.window = window
        self.decoder = decoder
        self._store(options)

    def _fitter(self, signals: list[Signal], trials: Trials, settings: Settings) -> Fitter:
        n_channels = len(signals[0].picks)
        names = [_channel_key(name) for name in items_of(self.ch_names)]
        if not names:
            names = [f"E{number}" for number in range(n_channels)]
        if len(set(names)) != n_channels:
            raise DecoderError(f"ch_names must hold {n_channels} different names, one for each channel of X.")
        cap = Cap(names, ["eog" if "EOG" in name else "eeg" for name in names])
        fitter_class = TangentFitter if settings.eeg.is_tangent else VarianceFitter
        return fitter_class(signals, self.sfreq, names, cap, trials, settings)


class FnirsClassifier(_Decoder):
    """An fNIRS decoder for epochs of haemoglobin: each pair's HbO and then its HbR, pair after pair, as MNE has them.

    They start ``tmin`` seconds after the cue, which leaves at least 2 s of baseline. ``short`` lists the short pairs,
    counted from 0. The other arguments are the options of ``bci train`` (docs/decoders.md).
    """

    _signal = "fnirs"
    _designs = FNIRS_DESIGNS
    _window_keyword = "fnirs_window"

    @with_options(_options_of("fnirs"))
    def __init__(
        self,
        sfreq: float,
        *,
        decoder: str = AUTO,
        tmin: float = -BASELINE_SECONDS,
        window: tuple[float, float] | None = None,
        short: Sequence[int] = (),
        **options: Any,
    ) -> None:
        """``sfreq`` is the sampling rate in Hz, and ``window`` is what is decoded, in seconds after the cue.

        ``decoder`` names one of ``decoders.designs.FNIRS_DESIGNS``.
        """
        self.sfreq = sfreq
        self.tmin = tmin
        self.window = window
        self.short = short
        self.decoder = decoder
        self._store(options)

    def _settings(self, epoch_end: float) -> Settings:
        if self.tmin > -BASELINE_SECONDS:
            raise DecoderError(f"tmin must be {-BASELINE_SECONDS:g} or earlier, for the baseline; got {self.tmin:g}.")
        return super()._settings(epoch_end)

    def _fitter(self, signals: list[Signal], trials: Trials, settings: Settings) -> Fitter:
        n_pairs, n_unpaired = divmod(len(signals[0].picks), 2)
        short_pairs = np.atleast_1d(self.short).tolist()
        if n_unpaired or not set(short_pairs) <= set(range(n_pairs)):
            raise DecoderError("X must hold HbO and HbR of each pair, and short must count among those pairs.")
        pairs = []
        for index in range(n_pairs):
            distance = _SHORT_DISTANCE_MM if index in short_pairs else None
            pairs.append(
                Pair(source=f"S{index}", detector=f"D{index}", wavelengths=(), distance=distance, position=None)
            )
        names = [f"{pair.name} {chromophore}" for pair in pairs for chromophore in ("hbo", "hbr")]
        return FnirsFitter(signals, self.sfreq, names, trials, settings, pairs, False)
