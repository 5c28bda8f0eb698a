"""What a front end gives for each hop, and the reasons it may give for not trusting one."""

from collections import deque
from collections.abc import Collection, Iterable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from decoders.errors import require

HUGE = 1e30  # beyond any signal in any unit; treated like infinity, so that no sum of squares can overflow

WARMUP = 1  # the window is not full yet
GAP = 2  # the timestamps jumped, so the window was started again
NON_FINITE = 4
FLAT = 8  # a channel has stopped changing
SATURATED = 16  # a channel keeps hitting the same extreme value
OUT_OF_RANGE = 32  # unlike anything in training
NO_LIGHT = 64  # too many pairs are unusable
BAD_PAIRS = 128  # a few are, and the others carry on
WRONG_RATE = 256  # the samples come at another rate than the filters are made for
BAD_CHANNELS = 512  # a few electrodes are estimated from the others
TOO_FEW_CHANNELS = 1024  # so many electrodes have failed that they cannot be estimated
UNUSABLE = (BAD_PAIRS - 1) | WRONG_RATE | TOO_FEW_CHANNELS

ABSENT = -1  # the column of a channel that the stream lacks

FLAG_NAMES = {
    WARMUP: "warm-up",
    GAP: "gap",
    NON_FINITE: "non-finite",
    FLAT: "flat",
    SATURATED: "saturated",
    OUT_OF_RANGE: "out-of-range",
    NO_LIGHT: "no-light",
    BAD_PAIRS: "bad-pairs",
    WRONG_RATE: "wrong-rate",
    BAD_CHANNELS: "bad-channels",
    TOO_FEW_CHANNELS: "too-few-channels",
}


class Hops(NamedTuple):
    """A front end's output for consecutive hops. A hop is the fixed number of samples between two outputs."""

    features: np.ndarray  # (n_hops, n_features)
    times: np.ndarray  # (n_hops,) timestamp of each hop's newest sample
    flags: np.ndarray  # (n_hops,) int64

    def part(self, start: int, stop: int | None) -> "Hops":
        """The hops from ``start`` up to ``stop``, as views."""
        return Hops(self.features[start:stop], self.times[start:stop], self.flags[start:stop])


def join_hops(parts: Iterable[Hops]) -> Hops:
    """The hops of several parts, one after another."""
    features, times, flags = zip(*parts, strict=True)
    return Hops(np.concatenate(features), np.concatenate(times), np.concatenate(flags))


class Extractor(Protocol):
    """A front end at work on one stream. Its output does not depend on how the samples are cut into chunks."""

    def process(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Take the next ``samples`` (n_samples, n_columns), and give the hops that they complete."""

    def pass_over(self, samples: np.ndarray, timestamps: np.ndarray) -> None:
        """Take samples whose features nobody needs. The state afterwards is that after ``process``."""

    def interrupt(self) -> None:
        """Note that the next sample does not carry on from the last one."""


@runtime_checkable
class EpochExtractor(Extractor, Protocol):
    """The extractor of a front end that locks epochs to markers. Its hops have times and flags, but no features."""

    def epoch(self, onset: float, n_hops: int) -> Hops | None:
        """One row for the epoch of the marker at ``onset``, or None if the first ``n_hops`` hops lack its end."""


@runtime_checkable
class GuardedExtractor(Extractor, Protocol):
    """An extractor that carries on without the electrodes or pairs that fail, and names them.

    Whenever they change, it appends to ``changes`` the number of the first hop concerned, counted from 0, and all
    that is left out from then on, each name with a word for the reason.
    """

    changes: deque[tuple[int, dict[str, str]]]

    def drop(self, names: Collection[str]) -> None:
        """Leave out these electrodes or pairs from the next hop on, in place of those dropped before."""


class HopCounter:
    """A count of a front end's input, which checks each chunk and makes room for the hops that it completes."""

    def __init__(self, picks: np.ndarray, n_channels: int, hop: int, n_features: int) -> None:
        require(len(picks) == n_channels and min(picks) >= 0, "channel picks")
        self._n_columns = int(max(picks)) + 1
        self._hop = hop
        self._n_features = n_features
        self._n_pending = 0  # samples of the hop that is not complete yet

    def room_for(self, samples: np.ndarray, timestamps: np.ndarray) -> Hops:
        """Empty arrays for the hops that this chunk completes."""
        if samples.ndim != 2 or len(samples) != len(timestamps) or samples.shape[1] < self._n_columns:
            raise ValueError(
                f"samples must have shape ({len(timestamps)}, {self._n_columns} or more), got {samples.shape}"
            )
        n_hops, self._n_pending = divmod(self._n_pending + len(timestamps), self._hop)
        return Hops(np.empty((n_hops, self._n_features)), np.empty(n_hops), np.empty(n_hops, np.int64))


def gap_seconds(modality: str, sfreq: float) -> float:
    """The step between timestamps beyond which a front end takes samples to be missing.

    This package cannot import the drivers' table of stream kinds, so a test keeps the two equal.
    """
    return max(0.5 if modality == "eeg" else 3.0, 5 / sfreq)
