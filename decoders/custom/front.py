"""The front end of a ``BranchDesign``: it cuts epochs, checks them, and hands them to the design's function."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from decoders.core.hops import GAP, HUGE, NON_FINITE, WARMUP, HopCounter, Hops, gap_seconds
from decoders.core.settings import LATEST_END
from decoders.custom.history import SampleHistory, channel_faults
from decoders.custom.registry import EARLIEST_START, blaming, find_design, plain_parameters
from decoders.designs import BranchDesign
from decoders.errors import require, require_counts

MAX_FEATURES = 1 << 16
_LATEST_MARKER = 60.0  # seconds after its epoch's end at which a marker may still arrive
_MOST_STRETCH = 0.08  # by which a locked epoch may last longer or shorter than its samples should
_TIME_MARGIN = 1e-6  # seconds, so that rounding does not choose between two samples that are equally near


def first_sample(timestamps: np.ndarray, time: float, sfreq: float) -> int | None:
    """The index of the sample nearest to ``time``, their number if it is still to come, or None if it is missing."""
    earlier = np.flatnonzero(timestamps < time - 0.5 / sfreq - _TIME_MARGIN)
    index = int(earlier[-1]) + 1 if len(earlier) else 0
    if index < len(timestamps) and not timestamps[index] <= time + 1.5 / sfreq:
        return None
    return index


@dataclass(frozen=True, kw_only=True)
class CustomFrontEnd:
    """Features that a design's function computes from epochs, which either slide or are locked to markers."""

    kind: ClassVar[str] = "custom"

    design: str  # its name
    parameters: dict[str, Any]
    stream_kind: str
    channel_types: tuple[str, ...]
    sfreq: float
    hop: int  # samples
    n_channels: int
    n_times: int  # samples in an epoch
    n_features: int
    epoch_start: float | None  # seconds from the marker to a locked epoch's first sample; None if epochs slide

    def __post_init__(self) -> None:
        require(isinstance(self.design, str) and find_design(self.design).modality == self.stream_kind, "design")
        object.__setattr__(self, "parameters", plain_parameters(self.parameters))
        require(self.channel_types and all(isinstance(name, str) for name in self.channel_types), "channel types")
        require(0 < self.sfreq <= 1e6, "rate")
        require_counts(1 << 18, hop=self.hop, n_channels=self.n_channels)
        require_counts((1 << 25) // self.n_channels, epoch=self.n_times)
        require_counts(MAX_FEATURES, n_features=self.n_features)
        require(self.epoch_start is None or EARLIEST_START <= self.epoch_start < LATEST_END, "epoch")

    @property
    def is_locked(self) -> bool:
        """Whether each trial has one epoch, locked to its marker."""
        return self.epoch_start is not None

    @property
    def window_hops(self) -> int:
        """The number of hops that an epoch covers."""
        return math.ceil(self.n_times / self.hop)

    def start(self, picks: np.ndarray) -> "CustomExtractor":
        """Start on a stream whose columns ``picks`` (n_channels,) hold its channels."""
        return CustomExtractor(self, picks)


def features_of(
    name: str, design: BranchDesign, samples: np.ndarray, sfreq: float, parameters: dict[str, Any]
) -> np.ndarray:
    """The design's features of one epoch's ``samples`` (n_times, n_channels).

    The design always gets a single epoch in an array of its own, so its result cannot depend on how the input was
    chunked, and it cannot change the signal.
    """
    with blaming(name):
        features = np.asarray(design.features(samples.T.copy(), sfreq, parameters), np.float64)
        if features.ndim != 1 or not 1 <= len(features) <= MAX_FEATURES:
            raise ValueError(f"its features must be a row of 1 to {MAX_FEATURES} values, not of shape {features.shape}")
    return features


class CustomExtractor:
    """A ``CustomFrontEnd`` at work on one stream."""

    def __init__(self, front: CustomFrontEnd, picks: np.ndarray) -> None:
        self._front = front
        self._design = find_design(front.design)
        self._picks = picks
        self._counter = HopCounter(picks, front.n_channels, front.hop, 0 if front.is_locked else front.n_features)
        self._n_reachable = front.n_times  # samples before the end of a hop that an epoch may use
        if front.is_locked:
            self._n_reachable += math.ceil(_LATEST_MARKER * front.sfreq)
        gap = gap_seconds(front.stream_kind, front.sfreq)
        self._history = SampleHistory(front.n_channels, self._n_reachable + front.hop, gap)

    def interrupt(self) -> None:
        """Note that the next sample does not carry on from the last one."""
        self._history.interrupt()

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        """Take samples without computing features."""
        self._take(samples, timestamps)

    def _take(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        hops = self._counter.room_for(samples, timestamps)
        self._history.append(samples[:, self._picks], timestamps)
        return hops

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Take the next ``samples`` (n_samples, n_columns), and give the hops that they complete."""
        front = self._front
        n_earlier_hops = self._history.n_samples // front.hop
        hops = self._take(samples, timestamps)
        for row in range(len(hops.times)):
            stop = (n_earlier_hops + row + 1) * front.hop
            hops.times[row] = self._history.timestamps(stop - 1, stop)[0]
            if front.is_locked:
                hops.flags[row] = 0
            elif stop < front.n_times:
                hops.features[row] = np.nan
                hops.flags[row] = WARMUP
            else:
                hops.flags[row] = self._fill(hops.features[row], stop - front.n_times)
        return hops

    def epoch(self, onset: float, n_hops: int) -> Hops | None:
        """One row for the epoch of the marker at ``onset``, or None if the first ``n_hops`` hops lack its end."""
        front = self._front
        assert front.epoch_start is not None
        n_seen = n_hops * front.hop
        oldest = self._history.since_clock_reset(max(n_seen - self._n_reachable, 0), n_seen)
        index = first_sample(self._history.timestamps(oldest, n_seen), onset + front.epoch_start, front.sfreq)
        row = Hops(np.full((1, front.n_features), np.nan), np.array([onset]), np.array([GAP]))
        if index is None:
            return row
        if oldest + index + front.n_times > n_seen:
            return None
        timestamps = self._history.timestamps(oldest + index, oldest + index + front.n_times)
        n_missing = (timestamps[-1] - timestamps[0]) * front.sfreq - (front.n_times - 1)
        if abs(n_missing) <= 2 + _MOST_STRETCH * front.n_times:
            row.flags[0] = self._fill(row.features[0], oldest + index)
        return row

    def _fill(self, features: np.ndarray, start: int) -> int:
        """Set ``features`` from the epoch that begins at sample ``start``, and give its flags."""
        front = self._front
        stop = start + front.n_times
        samples = self._history.samples(start, stop)
        flags = self._history.gap_flag(start, stop)
        flags |= int(np.bitwise_or.reduce(channel_faults(samples, front.sfreq, front.stream_kind)))
        features[:] = np.nan
        if flags:
            return flags
        computed = features_of(front.design, self._design, samples, front.sfreq, front.parameters)
        with blaming(front.design):
            if len(computed) != front.n_features:
                raise ValueError(f"it gave {len(computed)} features, and {front.n_features} in training")
        if not (np.abs(computed) < HUGE).all():
            return NON_FINITE
        features[:] = computed
        return 0
