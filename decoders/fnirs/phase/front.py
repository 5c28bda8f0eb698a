"""The fNIRS front end that takes phases as well as amplitudes.

A pair's phases go through the same matrix and band-pass as its optical densities. What the amplitudes do not predict of
the result is called the residual. A phase that fails has none, so its pair is then decoded from the amplitude alone.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from decoders.core.hops import ABSENT, HopCounter, Hops
from decoders.core.linear import LinearClassifier
from decoders.errors import require, require_array
from decoders.fnirs.features import FeatureWindows, FnirsExtractor, FnirsFrontEnd
from decoders.fnirs.haemoglobin import Haemoglobin
from decoders.fnirs.mixing import AuxFilter, Mixing
from decoders.fnirs.phase.stream import DEGREES, RADIANS, PhaseStream, SlopeWatch
from decoders.kernels.jit import kernel


@dataclass(frozen=True, kw_only=True)
class Phases:
    """What a front end knows of its phases. The first axis of size 2 is for HbO and HbR, or for two wavelengths."""

    pairs: tuple[int, ...]  # the long pairs whose phases it takes
    turn: float  # a whole turn in the phases' unit
    usual_steps: np.ndarray  # (n_phases, n_wavelengths) the mean change from one sample to the next
    usual_slopes: np.ndarray  # (n_phases,) for ``SlopeWatch``
    # (2, n_phases, 1 + n_short) the regression of each phase on its pair's amplitude and on the short pairs'
    prediction: np.ndarray
    reliance: np.ndarray  # (n_phases,) the phase's share of what is decoded from its pair
    classifier: LinearClassifier  # of the amplitudes' features alone, for when the phases fail
    # Exactly one of these two is given.
    weights: np.ndarray | None = None  # (2, n_phases) how much of the residual is added to the amplitude
    filters: np.ndarray | None = None  # (2, n_outputs, n_phases) spatial filters, whose outputs get features

    def __post_init__(self) -> None:
        n_phases = len(self.pairs)
        require(all(type(pair) is int for pair in self.pairs) and len(set(self.pairs)) == n_phases, "phases")
        require(self.turn in (DEGREES, RADIANS), "unit of phase")
        require_array(self.usual_steps, (n_phases, None), "phase noise")
        require_array(self.usual_slopes, (n_phases,), "slopes of the phases")
        require_array(self.prediction, (2, n_phases, None), "prediction of the phases")
        require_array(self.reliance, (n_phases,), "reliance on the phases")
        require((self.reliance >= 0).all(), "reliance on the phases")
        if self.filters is None:
            require_array(self.weights, (2, n_phases), "weights of the phases")
        else:
            require_array(self.filters, (2, None, n_phases), "filters of the phases")
            require(self.weights is None, "weights of the phases")


@dataclass(frozen=True, kw_only=True)
class PhaseFrontEnd(FnirsFrontEnd):
    """An fNIRS front end with ``phases``, whose channels come by pair and wavelength ahead of the auxiliary signals.

    With their ``weights``, its features are those of the amplitudes plus the weighted residuals. With their
    ``filters``, the features of the amplitudes are followed by as many of the filtered phases.
    """

    kind: ClassVar[str] = "amplitude-phase"

    phases: Phases

    def __post_init__(self) -> None:
        super().__post_init__()
        phases = self.phases
        require(isinstance(phases, Phases) and all(0 <= pair < self.n_long for pair in phases.pairs), "phases")
        require(phases.usual_steps.shape[1] == self.unmix.shape[2] - self.n_phases, "phase noise")
        require(phases.prediction.shape[2] == 1 + self.n_short, "prediction of the phases")
        require(isinstance(phases.classifier, LinearClassifier), "classifier of the amplitudes")
        require(len(phases.classifier.centre) == super().n_features, "classifier of the amplitudes")
        if phases.filters is not None:
            require(self.mixing and phases.filters.shape[1] == len(self.shorts), "filters of the phases")

    @property
    def channel_types(self) -> tuple[str, ...]:
        """The types of the channels that it takes from a stream."""
        return tuple(dict.fromkeys((*super().channel_types, "phase")))

    @property
    def n_channels(self) -> int:
        """The number of channels that it takes."""
        return super().n_channels + self.phases.usual_steps.size

    @property
    def n_features(self) -> int:
        """The number of features in each hop."""
        return super().n_features * (1 if self.phases.filters is None else 2)

    def start(self, picks: np.ndarray) -> "PhaseExtractor":
        """Start on a stream, whose columns ``picks`` (n_channels,) hold this front end's channels."""
        return PhaseExtractor(self, picks)


class PhaseInput:
    """The phases of a front end on one stream. ``columns`` are those of its phase channels, or ``ABSENT``."""

    def __init__(self, front: PhaseFrontEnd, columns: np.ndarray) -> None:
        phases = front.phases
        columns = columns.reshape(phases.usual_steps.shape)
        self.pairs = np.array(phases.pairs)
        self.is_absent = np.asarray((columns == ABSENT).any(axis=1))
        self._columns = np.maximum(columns, 0)
        unmix = front.unmix[self.pairs][:, :, : phases.usual_steps.shape[1]]
        self._stream = PhaseStream(unmix, front.sos, front.sfreq, phases.turn, phases.usual_steps)
        self._watch = SlopeWatch(phases.usual_slopes, front.sfreq)

    def process(self, samples: np.ndarray, hb: Haemoglobin) -> tuple[np.ndarray, np.ndarray]:
        """The amplitudes' series ``hb`` with the phases' after them (n_samples, 2, n_pairs + n_phases), and faults.

        The faults (n_samples, n_phases) are keys of ``FAULT_NAMES``, or 0.
        """
        phases = np.array(samples[:, self._columns], np.float64)
        phases[:, self.is_absent] = np.nan
        series, faults = self._stream.process(phases, hb.restarts)
        works = np.ascontiguousarray(hb.usable[:, self.pairs])
        self._watch.mark(hb.values[:, 0, self.pairs], series[:, 0], works, faults)
        return np.concatenate((hb.values, series), axis=2), faults

    def forget(self, pairs: np.ndarray) -> None:
        """Start the phases of the pairs in the mask ``pairs`` (n_pairs,) afresh."""
        self._stream.forget(pairs[self.pairs])


class PhaseWindows(FeatureWindows):
    """The windows of a front end with phases. Its ``Haemoglobin`` holds the pairs, and then the phases."""

    def __init__(self, front: PhaseFrontEnd) -> None:
        super().__init__(front)
        self._phases = front.phases
        self._pairs = np.array(front.phases.pairs, np.int64)
        self._prediction = np.ascontiguousarray(front.phases.prediction)
        self._n_pairs = len(front.unmix)
        if front.phases.filters is not None:
            weights = np.zeros((2, len(front.shorts), self._n_pairs))
            weights[:, :, front.phases.pairs] = front.phases.filters
            self._phase_windows = FeatureWindows(replace(front, mixing=Mixing(weights=weights)))

    def process(
        self, hb: Haemoglobin, aux: np.ndarray, aux_usable: np.ndarray, timestamps: np.ndarray, hops: Hops
    ) -> None:
        """Take the next samples, with what ``AuxFilter`` makes of them, and fill in the ``hops`` that they complete."""
        amplitudes = hb.values[:, :, : self._n_pairs].copy()
        usable = np.ascontiguousarray(hb.usable[:, : self._n_pairs])
        residuals, predictions = np.empty((2, len(timestamps), 2, len(self._pairs)))
        _predict(hb.values, hb.usable, self._pairs, self._prediction, residuals, predictions)
        if self._phases.weights is not None:
            amplitudes[:, :, self._pairs] += self._phases.weights * residuals
            super().process(Haemoglobin(amplitudes, usable, hb.restarts), aux, aux_usable, timestamps, hops)
            return

        phases = np.zeros(amplitudes.shape)
        phases[:, :, self._pairs] = predictions + residuals
        of_amplitudes, of_phases = np.empty((2, len(hops.times), hops.features.shape[1] // 2))
        super().process(
            Haemoglobin(amplitudes, usable, hb.restarts),
            aux,
            aux_usable,
            timestamps,
            hops._replace(features=of_amplitudes),
        )
        self._phase_windows.process(
            Haemoglobin(phases, usable, hb.restarts),
            aux[:, :0],
            aux_usable[:, :0],
            timestamps,
            hops._replace(features=of_phases),
        )
        hops.features[:] = np.hstack((of_amplitudes, of_phases))


class PhaseExtractor(FnirsExtractor):
    """A front end with phases at work on one stream, without the guard of ``decoders.fnirs.guard``."""

    def __init__(self, front: PhaseFrontEnd, picks: np.ndarray) -> None:
        self._counter = HopCounter(picks, front.n_channels, front.hop, front.n_features)
        n_pairs, _, n_inputs = front.unmix.shape
        optical, phase_columns, self._aux_columns = np.split(picks, [n_pairs * n_inputs, len(picks) - front.n_aux])
        self._haemoglobin = front.haemoglobin_stream(optical.reshape(n_pairs, n_inputs))
        self._phases = PhaseInput(front, phase_columns)
        self._aux_filter = AuxFilter(front.n_aux, front.sos)
        self._windows = PhaseWindows(front)

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Take ``samples`` (n_samples, n_columns), and return the hops that they complete."""
        hops = self._counter.room_for(samples, timestamps)
        hb = self._haemoglobin.process(samples, timestamps)
        values, faults = self._phases.process(samples, hb)
        with_phases = Haemoglobin(values, np.hstack((hb.usable, faults == 0)), hb.restarts)
        aux, aux_usable = self._aux_filter.process(samples[:, self._aux_columns], hb.restarts)
        self._windows.process(with_phases, aux, aux_usable, timestamps, hops)
        return hops


@kernel
def _predict(
    values: np.ndarray,
    usable: np.ndarray,
    pairs: np.ndarray,
    prediction: np.ndarray,
    residuals: np.ndarray,
    predictions: np.ndarray,
) -> None:
    """Fill in ``residuals`` and ``predictions`` (n_samples, 2, n_phases). An unusable phase has no residual.

    It sums in a fixed order, since a matrix product would round differently in chunks of another size.
    """
    n_pairs = values.shape[2] - len(pairs)
    n_short = prediction.shape[2] - 1
    for i in range(len(values)):
        for c in range(2):
            for k in range(len(pairs)):
                total = prediction[c, k, 0] * values[i, c, pairs[k]]
                for s in range(n_short):
                    total += prediction[c, k, 1 + s] * values[i, c, n_pairs - n_short + s]
                predictions[i, c, k] = total
                works = usable[i, n_pairs + k] and usable[i, pairs[k]]
                residuals[i, c, k] = values[i, c, n_pairs + k] - total if works else 0.0
