"""Running a front end over recorded trials, as the engine would."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from decoders.core.evidence import Evidence, Span
from decoders.core.hops import UNUSABLE, Hops
from decoders.core.linear import LinearClassifier
from decoders.core.trials import Rows, Signal, Trials, positions
from decoders.errors import DecoderError
from decoders.model import FrontEnd

_ROW_SECONDS = 0.25  # closer windows add cost and no information
_BLOCK = 1 << 14  # samples


class Fitter(Protocol):
    """A modality's data, ready to give a front end and a classifier for any subset of the trials."""

    modality: str
    signals: Sequence[Signal]
    names: Sequence[str]
    span: Span
    extent: float  # seconds of signal that one trial uses

    @property
    def is_supervised(self) -> bool:
        """Whether the front end depends on the labels."""

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray: ...

    def n_extras(self, channels: np.ndarray) -> int: ...

    def usable(self, channels: np.ndarray) -> np.ndarray: ...

    def sizes(self, channels: np.ndarray) -> np.ndarray: ...

    def changes(self, train: np.ndarray, channels: np.ndarray) -> np.ndarray: ...

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> FrontEnd: ...

    def classify(self, front: FrontEnd, rows: Rows) -> LinearClassifier: ...


def hops_by_trial(
    fitter: Fitter, front: FrontEnd, channels: np.ndarray, trials: Trials, chosen: np.ndarray
) -> dict[int, Hops]:
    """Run the live kernels over each run from its start, and keep the hops around each trial."""
    span, result = fitter.span, {}
    for run in np.unique(trials.runs[chosen]):
        signal, members = fitter.signals[run], chosen[trials.runs[chosen] == run]
        limits = trials.onsets[members, None] + [span.first - span.hop, span.last]
        extractor, parts, done = front.start(signal.picks[channels]), [], 0
        for first, stop in positions(signal.timestamps, limits) + np.array([0, front.hop]):
            for at in range(done, first, _BLOCK):
                passed = slice(at, min(at + _BLOCK, first))
                extractor.pass_over(signal.samples[passed], signal.timestamps[passed])
            kept, done = slice(max(first, done), stop), max(stop, done)
            parts.append(extractor.process(signal.samples[kept], signal.timestamps[kept]))
        hops = Hops(*map(np.concatenate, zip(*parts, strict=True)))
        for trial, (first, stop) in zip(members.tolist(), positions(hops.times, limits), strict=True):
            result[trial] = Hops(*(column[first : stop + 1] for column in hops))
    return result


def rows_of(span: Span, hops: dict[int, Hops], trials: Trials) -> Rows:
    """The clean windows that count for each trial: several of the EEG's, and the last of the blood's."""
    features, owners = [], []
    for trial, (own, times, flags) in hops.items():
        evidence = Evidence(span, trials.onsets[trial])
        counted = [at for at, time in enumerate(times.tolist()) if evidence.add(time, [], 0)]
        if span.averages and counted:
            n_rows = min(round(len(counted) * span.hop / _ROW_SECONDS) + 1, len(counted))
            counted = np.linspace(counted[-1], counted[0], n_rows).round().astype(int).tolist()
        else:
            counted = counted[-1:]
        features.append(own[clean := [at for at in counted if not flags[at] & UNUSABLE]])
        owners += [trial] * len(clean)
    return Rows(np.concatenate(features), trials.labels[owners], np.array(owners, int))


def with_every_class(rows: Rows, trials: Trials, modality: str) -> Rows:
    if len(np.unique(rows.labels)) < len(trials.classes):
        raise DecoderError(
            f"Too few trials have a whole {modality} window to train on. Record more, or shorten the window."
        )
    return rows
